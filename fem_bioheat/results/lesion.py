"""The lesion: its volume and axes, and how it covers each tumour."""

import math
import re
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.meshing.cells import lattice
from fem_bioheat.parallel import largest, total
from fem_bioheat.physics.damage import accrued
from fem_bioheat.physics.model import Model
from fem_bioheat.results.levelset import LevelSet
from fem_bioheat.results.observer import Observer
from fem_bioheat.solver.stepping import Step


def tumours_of(model: Model) -> list[str]:
    def is_tumour(name: str) -> bool:
        return name in model.domain.outline.tumours or re.search("tumou?r", name, re.IGNORECASE) is not None

    return [name for name, t in model.case.tissues.items() if (is_tumour(name) if t.tumour is None else t.tumour)]


class Lesion(Observer):
    def __init__(self, model: Model) -> None:
        self._model, self._comm, domain = model, model.comm, model.domain
        cells = model.damage.cells
        self._nodes, self._volumes = domain.points[domain.cells[cells]], domain.weights[cells].sum(axis=1)

    def observe(self, step: Step) -> dict[str, float]:
        domain, damage = self._model.domain, self._model.damage
        self._set = LevelSet(domain.simplex, self._nodes, damage.by_cell(damage.levels), domain.outline.axisymmetric)
        self._ablated = self._set.shares() * self._volumes
        return {"lesion.volume": total(self._comm, self._ablated)}

    def summary(self) -> dict[str, Any]:
        model, volume = self._model, total(self._comm, self._ablated)
        regions = {name: {"ablated_fraction": self._fraction(name)} for name in model.damage.models}
        tumours = {
            name: regions[name] | {"margin": self._margin(name) if volume else None}
            for name in tumours_of(model)
            if name in regions
        }
        margin = min((tumour["margin"] for tumour in tumours.values() if tumour["margin"] is not None), default=None)
        return {
            "lesion": {"volume": volume, **self._axes(volume), "margin": margin},
            "tumours": tumours,
            "regions": regions,
        }

    def _within(self, region: str) -> np.ndarray:
        return self._model.domain.in_regions([region])[self._model.damage.cells]

    def _fraction(self, region: str) -> float:
        inside = self._within(region)
        return total(self._comm, self._ablated[inside]) / total(self._comm, self._volumes[inside])

    def _axes(self, volume: float) -> dict[str, Any]:
        """The length along the applicator, and the greatest and least width of its outline as seen along it."""
        outline, points = self._model.domain.outline, self._set.points(inside=True)
        if not volume:
            return {"length": 0.0, "diameter": 0.0, "min_diameter": 0.0, "centre": None, "axis": None}
        centres = self._nodes.mean(axis=1)
        centre = self._comm.allreduce(self._ablated @ centres) / volume
        if outline.axisymmetric:
            axis, centre[0] = np.eye(outline.dim)[-1], 0.0
            widths = [2 * largest(self._comm, points[:, 0])]
        else:
            axis = self._axis(centres - centre)
            widths = self._extents(points, _across(axis)) or [0.0]
        sizes = {"length": self._extents(points, [axis])[0], "diameter": max(widths), "min_diameter": min(widths)}
        return sizes | {"centre": centre.tolist(), "axis": axis.tolist()}

    def _axis(self, offsets: Floats) -> Floats:
        """With no applicator to give one, the direction in which the lesion is longest."""
        axes = [source.axis for source in self._model.sources.values()]
        axes += [applicator["axis"] for applicator in self._model.domain.outline.applicators.values()]
        if axis := next(filter(None, axes), None):
            return np.array(axis)
        return np.linalg.eigh(self._comm.allreduce((offsets.T * self._ablated) @ offsets))[1][:, -1]

    def _extents(self, points: Floats, directions: list[Floats]) -> list[float]:
        columns = np.ascontiguousarray(points.T)
        spans = (
            (along.max(initial=-np.inf), -along.min(initial=np.inf)) for along in (d @ columns for d in directions)
        )
        return np.max(self._comm.allgather(np.reshape(list(spans), (-1, 2))), axis=0).sum(axis=1).tolist()

    def _margin(self, name: str) -> float | None:
        """From the tumour to the nearest living tissue. If some of it lives: minus how far that is from the lesion."""
        inside = self._within(name)
        living = np.concat(self._comm.allgather(self._set.points(inside=False, among=inside)))
        if len(living):
            return -float(self._distances(living, self._set.points(inside=True)).max())
        simplex = self._model.domain.simplex
        filling = simplex.shapes(lattice(simplex.dim, 3)[0]) @ self._nodes[inside]
        tumour = np.concat(self._comm.allgather(filling.reshape(-1, simplex.dim)))
        margin = float(self._distances(tumour, self._set.points(inside=False)).min())
        return margin if margin < math.inf else None

    def _distances(self, shared: Floats, local: Floats) -> Floats:
        """From each point that all ranks share to the nearest of any rank's own."""
        from scipy.spatial import KDTree

        tree = KDTree(local, balanced_tree=False, compact_nodes=True)
        return np.min(self._comm.allgather(tree.query(np.unique(shared.round(9), axis=0))[0]), axis=0)

    def warnings(self) -> list[str]:
        case, found = self._model.case, []
        body = np.array(case.blood.temperature)
        for name, damage in self._model.damage.models.items():
            if case.time and (omega := float(accrued(damage, body, body, case.time.duration))) >= 0.5:
                found.append(
                    f"tissues.{name}.damage reaches {omega:.2g} at {body:g} °C with no heating, and the lesion starts "
                    "at 1. Give it an onset temperature, so that resting tissue does not die."
                )
        for name in (name for name in tumours_of(self._model) if name not in self._model.damage.models):
            found.append(f"tissues.{name} has no damage table, so it is never counted as ablated.")
        return found


def _across(axis: Floats) -> list[Floats]:
    """Directions at right angles to the axis, a degree apart."""
    others = np.linalg.svd(axis[None, :])[2][1:]
    if len(others) < 2:
        return list(others)
    return [math.cos(angle) * others[0] + math.sin(angle) * others[1] for angle in np.radians(np.arange(180))]
