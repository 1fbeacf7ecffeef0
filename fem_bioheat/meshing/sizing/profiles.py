"""The values of a case that vary with position: formulas, tables and imported fields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Case, FieldSource, HeatSource
from fem_bioheat.case.fields import PLACE
from fem_bioheat.case.section import leaves
from fem_bioheat.case.separation import separated
from fem_bioheat.case.sources.base import Source
from fem_bioheat.case.states import sample_states
from fem_bioheat.case.timing import jumps
from fem_bioheat.case.values import Value, Varying, variables_of
from fem_bioheat.mesh.boxes import Simplices
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.integrands import Departure, Integrand, ValueIntegrand
from fem_bioheat.meshing.formats import fields
from fem_bioheat.meshing.grid_integrand import GridIntegrand
from fem_bioheat.meshing.sizing.drives import Tissues, shortest_time

_HEATS = ("power_density", "metabolism", "heat_flux", "evaporation")
_LOSSES = ("perfusion", "h", "emissivity")
_TEMPERATURES = ("temperature", "initial")
LEAST_TEMPERATURE = 0.1  # K: a given temperature is judged as if it varied by at least this; a convention


@dataclass(frozen=True)
class Profile:
    """A function of position on some cells, or on rows of (cell, facet).

    Only its departure from `level` counts, and it is judged as if that were at least `least_range`. The temperature
    smooths it over about `depth`, the distance that heat gets. `states` are samples of its other variables.
    """

    function: Varying | Integrand
    entities: Indices
    depth: float
    is_heat: bool = True
    level: float = 0.0
    least_range: float = 0.0
    states: Sequence[Mapping[str, float]] = ({},)
    shifts: Floats | None = None  # for each facet: from it to where the function is taken

    @property
    def is_on_facets(self) -> bool:
        return self.entities.ndim == 2

    def simplices(self, mesh: MeshData) -> Simplices:
        """Where it is, as if a ring were its section: the rise near a ring is that in a plane."""
        if not self.is_on_facets:
            return Simplices(mesh.simplex, mesh.points[mesh.cells[self.entities]])
        nodes = mesh.points[mesh.cells[self.entities[:, 0]]] + (0 if self.shifts is None else self.shifts[:, None])
        return Simplices.facets(mesh.simplex, nodes, self.entities[:, 1])

    def integrand(self, mesh: MeshData, states: Indices) -> Integrand:
        """Its departure on some simplices, each of which is in one of the `states`."""
        function = self.function
        if variables_of(function):
            others = {name: np.array([state[name] for state in self.states])[states] for name in self.states[0]}
            function = ValueIntegrand(function, mesh.info.axisymmetric, others)  # type: ignore[arg-type]
        return Departure(function, self.level)  # type: ignore[arg-type]


def profiles(case: Case, mesh: MeshData) -> Iterator[Profile]:
    """A profile for each value of the heat equation that varies with position."""
    for key, value in leaves(case):
        if variables_of(value) & set(PLACE) and (entities := _entities(case, mesh, key)) is not None and len(entities):
            yield _of_value(case, mesh, key, value, entities)
    for name, source in case.sources.items():
        if isinstance(source, FieldSource):
            field = GridIntegrand(fields.read(source, f"sources.{name}", mesh.info.frame), mesh.info)
            cells, setting = np.flatnonzero(Tissues(case, mesh).solid), source.power or source.factor or 1.0
            yield Profile(field, cells, heated_depth(case, mesh, cells, setting, source))


def _entities(case: Case, mesh: MeshData, key: tuple[str | int, ...]) -> Indices | None:
    """The cells or facets on which the value at a key acts. None if its variation asks nothing of the mesh."""
    solid, name = Tissues(case, mesh).solid, str(key[1])
    inside: Mask | bool = True
    if key[0] == "boundaries":
        return mesh.wall(name, solid) if mesh.info.dim > 1 else None
    if key[0] == "tissues" and name in mesh.info.regions:
        inside = mesh.in_regions([name])
    elif key[0] == "sources" and isinstance(source := case.sources[name], HeatSource):
        inside = mesh.in_regions(list(source.regions or mesh.info.regions))
    elif key[0] != "time":
        return None
    return np.flatnonzero(solid & inside)


def _of_value(case: Case, mesh: MeshData, key: tuple[str | int, ...], value: Varying, entities: Indices) -> Profile:
    name, source = key[-1], case.sources[str(key[1])] if key[0] == "sources" else None
    depth = heated_depth(case, mesh, entities.reshape(len(entities), -1)[:, 0], value, source)
    products = separated(value) or []
    function = products[0][0] if len(products) == 1 and name not in _TEMPERATURES else value
    profile = Profile(function, entities, depth, states=sample_states(case, function))
    if name in _HEATS:
        return profile
    points, volumes, _ = profile.simplices(mesh).rule(1)
    values = profile.integrand(mesh, np.zeros(len(entities), dtype=int)).at(points, np.arange(len(entities)))
    level = float(np.quantile(np.nan_to_num(values), 0.5, weights=volumes, method="inverted_cdf"))
    least = LEAST_TEMPERATURE if name in _TEMPERATURES else abs(level)
    return replace(profile, is_heat=False, level=level, least_range=least, depth=depth if name in _LOSSES else 0.0)


def heated_depth(case: Case, mesh: MeshData, cells: Indices, value: Value, source: Source | None) -> float:
    """How far heat gets in some cells, in the shortest time for which a value or its source stays as it is."""
    switches = [
        0.0,
        *(jumps(value, case.time.duration) if case.time else ()),
        *(source.switches(case.time.duration) if source and case.time else ()),
    ]
    depths = Tissues(case, mesh).depths(cells, shortest_time(case, switches))
    return float(min(depths.min(initial=np.inf), np.ptp(mesh.points, axis=0).max()))
