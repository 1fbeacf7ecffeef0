"""The lesion: its volume and axes, and how it covers each tumour."""

import math
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case.units import MM
from fem_bioheat.meshing.cells import lattice
from fem_bioheat.meshing.hosts import tumours_of
from fem_bioheat.parallel import largest, total
from fem_bioheat.physics.model import Model
from fem_bioheat.results.levelset import LevelSet
from fem_bioheat.results.observer import Observer
from fem_bioheat.solver.stepping import Step

NO_MARGIN = None, None
FILM = 1 * MM  # living tissue this close to a cooled electrode does not count against the margin


class Lesion(Observer):
    """It measures the model's present state. Its volume at each step is worked out only `for_history`."""

    def __init__(self, model: Model, for_history: bool = False) -> None:
        self._model, self._comm, domain = model, model.comm, model.domain
        self._for_history = for_history
        self._measured: tuple[Floats, LevelSet, Floats] | None = None
        self._tumours, cells = tumours_of(model.case, domain.outline), model.damage.cells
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
        tumours = {
            name: regions[name]
            | dict(zip(("margin", "margin_at"), self._margin(name) if volume else NO_MARGIN, strict=True))
            for name in self._tumours
            if name in regions
        }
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
            off_axis = np.linalg.norm(points - centre - np.outer((points - centre) @ axis, axis), axis=1)
            directions = _across(axis)
            # A few points show how near to the axis an outermost one can be.
            inner = np.min(self._reach(points[::50] - centre, directions), initial=np.inf)
            widths = self._extents(points[off_axis >= inner - 1e-12], directions) or [0.0]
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
        return self._reach(points, directions).sum(axis=1).tolist()

    def _reach(self, points: Floats, directions: list[Floats]) -> Floats:
        """Along each direction, and against it."""
        columns = np.ascontiguousarray(points.T)
        spans = (
            (along.max(initial=-np.inf), -along.min(initial=np.inf)) for along in (d @ columns for d in directions)
        )
        return np.max(self._comm.allgather(np.reshape(list(spans), (-1, 2))), axis=0)

    def _margin(self, name: str) -> tuple[float | None, list[float] | None]:
        """From the tumour to the nearest living tissue, and where on the tumour that is.

        If some of it lives: minus how far the farthest of that is from the lesion.
        """
        inside = self._within(name)
        living = self._gathered(self._living(among=inside))
        if len(living):
            distances = self._distances(living, self._set.points(inside=True))
            return -float(distances.max()), living[distances.argmax()].tolist()
        simplex, nodes = self._model.domain.simplex, self._model.domain.points[self._cells[inside]]
        tumour = self._gathered((simplex.shapes(lattice(simplex.dim, 3)[0]) @ nodes).reshape(-1, simplex.dim))
        gap, nearest = min(self._comm.allgather(_closest(tumour, self._living())))
        return (gap, nearest) if nearest else NO_MARGIN

    def _living(self, among: Mask | None = None) -> Floats:
        """But for the film that a cooled electrode spares, which would hide the margin that the user is after."""
        model, points = self._model, self._set.points(inside=False, among=among)
        electrodes = {name for source in model.case.sources.values() for name in getattr(source, "electrodes", ())}
        walls = [model.domain.walls[name] for name in sorted(electrodes & model.case.boundaries.keys())]
        metal = self._gathered(model.domain.points[model.domain.nodes(*walls)])
        return points[_nearest(points, metal, within=FILM) > FILM]

    def _gathered(self, points: Floats) -> Floats:
        return np.concat(self._comm.allgather(points))

    def _distances(self, shared: Floats, local: Floats) -> Floats:
        """From each point that all ranks share to the nearest of any rank's own."""
        return np.min(self._comm.allgather(_nearest(shared, local, math.inf)), axis=0)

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


def _nearest(points: Floats, others: Floats, within: float) -> Floats:
    """The distance from each point to the others; infinite if it is not within the given one."""
    from scipy.spatial import KDTree

    return KDTree(others, balanced_tree=False).query(points, distance_upper_bound=within + 1e-12)[0]


def _closest(body: Floats, around: Floats) -> tuple[float, list[float]]:
    """The gap between a body and the points around it, and where on the body that is."""
    from scipy.spatial import KDTree

    if not len(around):
        return math.inf, []
    # A search is slow from inside a shell or from afar. So it goes inward, and a few points first bound the gap.
    tree = KDTree(body, balanced_tree=False)
    bound = tree.query(around[:: len(around) // 200 + 1])[0].min()
    gaps, places = tree.query(around, distance_upper_bound=1.001 * bound + 1e-12)
    return float(gaps.min()), body[places[gaps.argmin()]].tolist()


def _across(axis: Floats) -> list[Floats]:
    """Directions at right angles to the axis, a degree apart."""
    others = np.linalg.svd(axis[None, :])[2][1:]
    if len(others) < 2:
        return list(others)
    return [math.cos(angle) * others[0] + math.sin(angle) * others[1] for angle in np.radians(np.arange(180))]
