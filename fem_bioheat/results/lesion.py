"""The lesion: its volume and axes, and how it covers each tumour."""

from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.meshing.hosts import tumours_of
from fem_bioheat.parallel import largest, total
from fem_bioheat.physics.model import Model
from fem_bioheat.results.extents import length_along, widths_across
from fem_bioheat.results.levelset import LevelSet
from fem_bioheat.results.margin import NO_MARGIN, margin_of
from fem_bioheat.results.observer import Observer
from fem_bioheat.solver.stepping import Step


class Lesion(Observer):
    """It measures the model's present state. Its volume at each step is worked out only `for_history`."""

    def __init__(self, model: Model, for_history: bool = False) -> None:
        self._model, self._comm, domain = model, model.comm, model.domain
        self._for_history = for_history
        self._measured: tuple[Floats, LevelSet, Floats] | None = None
        self._tumours = tumours_of(model.case, domain.outline)
        cells = slice(None) if len(model.damage.cells) == len(domain.cells) else model.damage.cells  # that copies none
        self._cells, self._volumes = domain.cells[cells], domain.volumes[cells]

    def observe(self, step: Step) -> dict[str, float]:
        if not self._for_history:
            return {}
        is_last = self._model.case.time and step.time >= self._model.case.time.duration * (1 - 1e-9)
        ablated = self._ablated if is_last else self._level_set(is_quick=True).shares() * self._volumes
        return {"lesion.volume": total(self._comm, ablated)}

    def _level_set(self, is_quick: bool) -> LevelSet:
        domain, damage = self._model.domain, self._model.damage
        levels = damage.by_cell(damage.levels)
        return LevelSet(domain.simplex, domain.points, self._cells, levels, domain.outline.axisymmetric, is_quick)

    def _measure(self) -> tuple[Floats, LevelSet, Floats]:
        if self._measured is None or self._measured[0] is not self._model.damage.levels:
            found = self._level_set(is_quick=False)
            self._measured = self._model.damage.levels, found, found.shares() * self._volumes
        return self._measured

    @property
    def _set(self) -> LevelSet:
        return self._measure()[1]

    @property
    def _ablated(self) -> Floats:
        return self._measure()[2]

    def summary(self) -> dict[str, Any]:
        model, volume = self._model, total(self._comm, self._ablated)
        regions: dict[str, Any] = {name: {"ablated_fraction": self.fraction(name)} for name in model.damage.laws}
        tumours = {}
        for name in (name for name in self._tumours if name in regions):
            gap, place = margin_of(model, self._set, self._within(name)) if volume else NO_MARGIN
            tumours[name] = regions[name] | {"margin": gap, "margin_at": place}
        margin = min((tumour["margin"] for tumour in tumours.values() if tumour["margin"] is not None), default=None)
        models = sorted(set(model.damage.models.values()))
        return {
            "lesion": {"volume": volume, **self._axes(volume), "margin": margin, "models": models},
            "tumours": tumours,
            "regions": regions,
        }

    def _within(self, region: str) -> Mask:
        return self._model.domain.in_regions([region])[self._model.damage.cells]

    def fraction(self, region: str) -> float:
        inside = self._within(region)
        return total(self._comm, self._ablated[inside]) / total(self._comm, self._volumes[inside])

    def _axes(self, volume: float) -> dict[str, Any]:
        """The length along the applicator, and the greatest and least width of its outline as seen along it."""
        outline, points = self._model.domain.outline, self._set.points(inside=True)
        if not volume:
            return {"length": 0.0, "diameter": 0.0, "min_diameter": 0.0, "centre": None, "axis": None}
        centres = sum(self._model.domain.points[nodes] for nodes in self._cells.T) / self._cells.shape[1]
        centre = self._comm.allreduce(self._ablated @ centres) / volume
        if outline.axisymmetric:
            axis, centre[0] = np.eye(outline.dim)[-1], 0.0
            widths = [2 * largest(self._comm, points[:, 0])]
        else:
            axis = self._axis(centres - centre)
            widths = widths_across(self._comm, points - centre, axis)
        sizes = {"length": length_along(self._comm, points, axis), "diameter": max(widths), "min_diameter": min(widths)}
        return sizes | {"centre": centre.tolist(), "axis": axis.tolist()}

    def _axis(self, offsets: Floats) -> Floats:
        """With no applicator to give one, the direction in which the lesion is longest."""
        axes = [source.axis for source in self._model.sources.values()]
        axes += [applicator["axis"] for applicator in self._model.domain.outline.applicators.values()]
        if axis := next(filter(None, axes), None):
            return np.array(axis)
        return np.linalg.eigh(self._comm.allreduce((offsets.T * self._ablated) @ offsets))[1][:, -1]

    def warnings(self) -> list[str]:
        case, found = self._model.case, []
        body = case.blood.temperature
        for name, law in self._model.damage.laws.items():
            if case.time and (omega := law.at_rest(body, case.time.duration)) >= 0.5:
                way = "an onset temperature" if law.given.model in ("arrhenius", "three-state") else "a higher limit"
                found.append(
                    f"tissues.{name}.damage reaches {omega:.2g} at {body:g} °C with no heating, and the lesion starts "
                    f"at 1. Give it {way}, so that resting tissue does not die."
                )
        if total(self._comm, self._ablated):
            for name in (name for name in self._tumours if name not in self._model.damage.laws):
                found.append(f"tissues.{name} has no damage table, so it is never counted as ablated.")
        return found


class Comparison(Observer):
    """The lesion by the models of output.damage."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def summary(self) -> dict[str, Any]:
        domain, volumes = self._model.domain, {}
        for name, damage in self._model.compared.items():
            cells, levels = domain.cells[damage.cells], damage.by_cell(damage.levels)
            shares = LevelSet(domain.simplex, domain.points, cells, levels, domain.outline.axisymmetric).shares()
            volumes[name] = {"volume": total(domain.comm, shares * domain.volumes[damage.cells])}
        return {"damage": volumes} if volumes else {}
