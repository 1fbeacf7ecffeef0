"""Extremes and means of the temperature."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_bioheat.arrays import Mask
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.measures.observer import Observer
from fem_bioheat.parallel import largest, smallest, total
from fem_bioheat.physics.damage_laws import LAWS
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.step import Step

FROST = -0.1  # °C, below which tissue must be allowed to freeze. It leaves room for the ripples at a wall of 0 °C
SETTLING_TIME = 1800.0  # s; about as long as perfused tissue takes to become steady


class Temperatures(Observer):
    """The observer of the highest, lowest and mean temperatures, in the body and in each region.

    Extremes are over the whole run, at the nodes. A region's mean and minimum are those at the run's end.
    """

    checkpoint_group = "temperatures"

    def __init__(self, model: Model) -> None:
        self._model = model
        self._peaks = np.full(len(model.domain.points), -np.inf)
        self._troughs, self._lowest = -self._peaks, np.inf
        self._too_soon: list[str] = []

    def observe(self, step: Step) -> dict[str, float]:
        comm, temperature = self._model.comm, self._model.temperature.x.array
        np.maximum(self._peaks, temperature, out=self._peaks)
        np.minimum(self._troughs, temperature, out=self._troughs)
        self._lowest = min(self._lowest, lowest := smallest(comm, temperature))
        start, end = self._model.boundary_layers.unresolved if self._model.boundary_layers else (0, 0)
        if step.is_frame and start < step.time < end and not self._too_soon:
            self._too_soon.append(
                f"The fields at {step.time:g} s come too soon after a sudden change at a boundary: its cells need "
                f"{end - start:.2g} s to show the front. Refine the mesh there, as with mesh.scale."
            )
        return {"max_temperature": largest(comm, temperature)} | (
            {"min_temperature": lowest} if self._model.ice else {}
        )

    def serialize(self, serializer: Serializer) -> None:
        self._peaks = serializer.nodal("peaks", self._peaks)
        if serializer.optional("has_troughs", not serializer.is_loading):
            self._troughs = serializer.nodal("troughs", self._troughs)
        self._lowest, self._too_soon = (
            serializer.value("lowest", self._lowest),
            serializer.value("warnings", self._too_soon),
        )

    def summary(self) -> dict[str, Any]:
        regions = {name: self._region(name) for name in self._model.domain.info.regions}
        peak = largest(self._model.comm, self._peaks)
        points = self._model.domain.points[self._peaks >= peak - 1e-9]
        hottest = max(self._model.comm.allgather(max(points.tolist(), default=[])))
        return {"max_temperature": peak, "hottest": hottest, "min_temperature": self._lowest, "regions": regions}

    def _region(self, name: str) -> dict[str, float]:
        model, inside = self._model, self._model.domain.in_regions([name])
        weights, nodes = model.domain.node_volumes(inside), model.domain.local_nodes(model.domain.regions([name]))
        volume = total(model.comm, weights)
        mean = total(model.comm, weights * model.temperature.x.array) / volume
        peak = largest(model.comm, self._peaks[nodes])
        lowest = smallest(model.comm, model.temperature.x.array[nodes])
        if model.case.tissues[name].flowing:  # its outer nodes hold the wall's temperature
            mean = peak = lowest = model.case.blood.temperature
        volume += model.domain.unmeshed_volume(name)
        return {"volume": volume, "mean_temperature": mean, "max_temperature": peak, "min_temperature": lowest}

    def warnings(self) -> list[str]:
        model, found = self._model, list(self._too_soon)
        tissues = model.case.tissues  # metal in tissue that boils may well pass 100 °C
        wet = self._nodes_of([name for name, t in tissues.items() if not (t.boiling or (t.inert and model.drying))])
        if (peak := largest(model.comm, self._peaks[wet])) > 100.01:
            advice = "Add boiling = true to the tissue, or heat it less." if model.case.time else "Heat it less."
            found.append(
                f"The temperature reaches {peak:.1f} °C without boiling, which in tissue is not physical. {advice}"
            )
        unfrozen = self._nodes_of([name for name, t in tissues.items() if not (t.freezing or t.inert or t.flowing)])
        if (lowest := smallest(model.comm, self._troughs[unfrozen])) < FROST:
            found.append(
                f"The temperature falls to {lowest:.1f} °C without freezing, which in tissue is not physical. Add "
                "freezing = true to the tissue, or inert = true if it holds no water."
                + " If nothing is that cold, it is a ripple beside boiling tissue: lower mesh.scale."
                * bool(model.drying)
            )
        return found + ([] if model.case.time else list(self._steady_warnings()))

    def _nodes_of(self, tissues: list[str]) -> Mask:
        """Collective. The nodes of some regions and inclusions. An inclusion takes its nodes from its host."""
        case, domain = self._model.case, self._model.domain
        marks = domain.nodes(domain.regions([name for name in tissues if name in case.regions]))
        for name, ball in case.inclusions.items():
            marks[np.linalg.norm(domain.points - domain.in_mesh_coordinates(ball.centre), axis=1) < ball.radius] = (
                name in tissues
            )
        return marks

    def _steady_warnings(self) -> Iterator[str]:
        for name, tissue in self._model.case.regions.items():
            if (damage := tissue.damage) and damage.stops_perfusion and tissue.perfusion and not tissue.flowing:
                peak = self._region(name)["max_temperature"]
                if LAWS[damage.model](damage).at_rest(peak, SETTLING_TIME) >= 1:
                    yield (
                        f"tissues.{name} reaches {peak:.1f} °C, where it would coagulate and its flow would stop. A "
                        "steady case has no damage, so it is too cool. Add [time]."
                    )
