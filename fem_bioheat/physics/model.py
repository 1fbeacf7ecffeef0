"""A case's coupled equations and their state."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Case
from fem_bioheat.case.units import TEMPERATURE
from fem_bioheat.case.values import Value, evaluate
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Equation, Term
from fem_bioheat.fem.inclusions import unresolved_inclusions
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.mesh.earlier_run import EarlierRun
from fem_bioheat.physics import pennes, saved_content, sources
from fem_bioheat.physics.boundaries import boundary_terms
from fem_bioheat.physics.boundary_layers import BoundaryLayers
from fem_bioheat.physics.damage import DamageField, ice_laws, injury_laws, laws_of, peak_laws, stasis_laws
from fem_bioheat.physics.heat_content import HeatContent
from fem_bioheat.physics.sources.base import Controllable
from fem_bioheat.physics.vessels import VesselWall, vessel_walls


@dataclass(frozen=True)
class Conditions:
    """What the equations depend on besides their unknowns."""

    time: float
    is_resting: bool  # every source is held off
    boundary_layers: Floats | None  # when the damping began in each cell


class Model:
    """The equations of one case on one mesh, with their present state. All methods are collective.

    `heat` is the equation for `temperature`, and `rate` is ∂T/∂t. Each of `sources` may have equations of its own.
    `damage` defines the lesion, `injury` the wider zone in which cells may die, and `stasis` the stopping of blood
    flow. `ice` has the lowest temperatures. `compared` are the other models of damage that the output asks for.
    `content` is the heat content, where that is not linear. The model solves nothing: the solver sets its state.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        domain.make_room_for_a_model()
        self.case, self.domain, self.comm = case, domain, domain.comm
        self.temperature, self.rate = T, rate = fem.Function(domain.space), fem.Function(domain.space)
        self.damage = DamageField(domain, laws_of(case))
        self.compared = {model: DamageField(domain, laws_of(case, model)) for model in case.output.damage}
        self.injury, self.stasis, self.ice, self._peaks = (
            DamageField(domain, laws) if laws else None
            for laws in (injury_laws(case), stasis_laws(case), ice_laws(case), peak_laws(case))
        )
        named = {"damage": self.damage, "injury": self.injury or self.damage, "stasis": self.stasis}
        self._variables = {name: damage for name, damage in named.items() if damage}
        self.values = values = Coefficients(domain, T, self._variables)
        values.highest_temperature = self._highest_temperature
        for name, inclusion in case.inclusions.items():
            values.include(name, inclusion)
        curved = {name: tissue for name, tissue in case.tissues.items() if tissue.has_enthalpy_curve}
        self.content = HeatContent(curved, values) if case.time and curved else None
        self.drying = self.content.drying if self.content else None
        values.conducting = self.drying.conducting if self.drying else 1.0
        self.is_resting = False  # holds every source off

        v = ufl.TestFunction(domain.space)
        self.sources = {name: sources.KINDS[s.kind](name, s, case, values) for name, s in case.sources.items()}
        terms = [*pennes.tissue_terms(case, values, T, rate, v), *boundary_terms(case.boundaries, values, T, v)]
        self.vessels: dict[str, VesselWall] = vessel_walls(case, values)
        terms += [wall.term(T, v) for wall in self.vessels.values()]
        for name, source in self.sources.items():
            # Heating enters the Jacobian only through the iteration, which keeps the matrix symmetric.
            heating = pennes.heating(source.density, v)
            terms.append(
                Term(heating, domain.solid, ("sources", name), full_quadrature=not source.is_smooth, explicit=True)
            )

        self.lumen = ~domain.nodes(domain.solid)  # nodes in flowing blood, which keep its temperature
        self._dirichlet_nodes = self._fixed_boundaries()
        fixed = np.logical_or.reduce([self.lumen, *self._dirichlet_nodes.values()])
        self.caveats = list(unresolved_inclusions(case, domain))  # and on what an earlier run has handed on
        self._unchanged: set[str] = set()  # the boundaries that go on from an earlier run as they were
        self._set_initial_state(fixed)
        self.boundary_layers = BoundaryLayers(case, values, T.x.array, self._unchanged) if case.time else None
        if self.boundary_layers and self.boundary_layers.may_be_needed:
            terms += self.boundary_layers.terms(rate, v)
        terms += self.content.terms(rate, v) if self.content else ()
        if self.drying:
            self.drying.follow(source.density for source in self.sources.values())
        self.heat = Equation(
            "heat",
            T,
            terms,
            fixed,
            rate=rate if case.time else None,
            symmetric=self._is_symmetric(),
            watched=self._dirichlet_nodes,
            active_set=self.content,
        )
        self.controlled = {name: s for name, s in self.sources.items() if isinstance(s, Controllable) and s.thermostat}

    def _highest_temperature(self) -> Floats:
        """So far, at each node. It is the present one unless a source has asked for it."""
        highest = self.temperature.x.array.copy()
        if self._peaks:
            highest[self._peaks.nodes] = np.maximum(highest[self._peaks.nodes], self._peaks.measure)
        return highest

    def _fixed_boundaries(self) -> dict[str, Mask]:
        """The nodes of each boundary that has a fixed temperature. Where two meet, the later one holds."""
        fixed: dict[str, Mask] = {}
        for name, boundary in self.case.boundaries.items():
            if boundary.temperature is not None:
                wall = self.domain.walls[name]
                self.values.watch(f"boundaries.{name}.temperature", boundary.temperature, TEMPERATURE, wall)
                nodes = self.domain.nodes(wall)
                fixed = {other: theirs & ~nodes for other, theirs in fixed.items()} | {name: nodes}
        return fixed

    def _is_symmetric(self) -> bool:
        """Whether the Jacobian is symmetric and positive definite, which a thermal value of T can spoil."""
        curves = self.content.curves if self.content else ()
        lumped = {f"tissues.{name}.{key}" for name in curves for key in ("density", "specific_heat")}
        of_sources = "electrical_conductivity", "microwave.conductivity", "microwave.permittivity"
        thermal = (w for w in self.values.watched if not (w.key.endswith(of_sources) or w.key in lumped))
        return not any("T" in watched.value.variables for watched in thermal)

    def _set_initial_state(self, fixed: Mask) -> None:
        """Sets the initial temperature, and the damage too if the run goes on from an earlier one."""
        initial = self.case.time.initial if self.case.time else "steady"
        excess = None
        if isinstance(initial, Path):
            earlier = self.domain.on_every_rank(lambda: EarlierRun(initial))
            self.temperature.x.array[:] = earlier.temperature(self.domain.points)
            for damage in self.damages:
                damage.continue_from(earlier, self.case, self.domain.points)
            excess = saved_content.carried_over(self.content, self.case, earlier) if self.content else None
            self.caveats += earlier.caveats(self.case)
            self._unchanged = earlier.unchanged_boundaries(self.case, self.domain.info)
        else:
            value: Value = self.case.blood.temperature if isinstance(initial, str) else initial
            self.values.watch("time.initial", value, TEMPERATURE, self.domain.solid)
            self.temperature.x.array[:] = evaluate(value, self.domain.place_of(slice(None)))
        self.temperature.x.array[self.lumen] = self.case.blood.temperature
        if self.content:
            self.content.start(self.temperature.x.array, fixed, excess)

    @cached_property
    def probe_places(self) -> list[tuple[Indices, Floats]]:
        """The nodes and weights of each of the case's probes, as from `Domain.locate`."""
        return [self.domain.locate(self.domain.in_mesh_coordinates(point)) for point in self.case.probes.values()]

    @property
    def is_linear(self) -> bool:
        """Whether no coefficient depends on the temperature or the damage, and at most one thermostat acts."""
        return not self.values.used & {"T", *self._variables} and len(self.controlled) < 2

    @property
    def damages(self) -> list[DamageField]:
        """Every field of damage that has a law. Their order is part of the format of checkpoints."""
        every = self.damage, *self.compared.values(), self.injury, self.stasis, self.ice if self.case.time else None
        return [damage for damage in (*every, self._peaks) if damage and damage.laws]

    @property
    def injury_levels(self) -> Floats:
        """The levels of the injury, as `damage.levels`. It takes in the lesion, which some heating makes the wider."""
        return np.maximum(self.injury.levels, self.damage.levels) if self.injury else self.damage.levels

    @property
    def ice_levels(self) -> Floats:
        """By how many kelvin each node of `ice` has been below its freezing temperature, or is in a steady state."""
        assert self.ice
        return self.ice.levels_after([self.temperature.x.array] * 2, 0.0)

    @property
    def coupled_damages(self) -> list[DamageField]:
        """The fields of damage that the equations depend on."""
        used = [damage for name, damage in self._variables.items() if name in self.values.used]
        return used + ([self._peaks] if self._peaks else [])

    @property
    def conditions(self) -> Conditions:
        return Conditions(
            self.values.time, self.is_resting, self.boundary_layers.start_times if self.boundary_layers else None
        )

    @conditions.setter
    def conditions(self, conditions: Conditions) -> None:
        self.values.set_time(conditions.time)
        self.is_resting = conditions.is_resting
        if self.boundary_layers and conditions.boundary_layers is not None:
            self.boundary_layers.recall(conditions.boundary_layers)

    def serialize(self, serializer: Serializer) -> None:
        """Saves or loads what the model remembers beyond its solutions, such as a generator's pauses."""
        for place, source in enumerate(self.sources.values()):
            source.serialize(serializer.under(f"sources/{place}"))
        if self.boundary_layers:
            self.boundary_layers.unresolved = serializer.value("unresolved", self.boundary_layers.unresolved)

    def is_paused(self, source: str) -> bool:
        """Whether a source has paused itself, as a pulsing generator does."""
        return self.values.time <= self.sources[source].paused_until

    def is_on(self, source: str) -> bool:
        """Whether a source heats at the present time."""
        if self.is_resting or (self.is_paused(source) and not self.sources[source].heats_in_pauses):
            return False
        return not self.case.time or self.case.sources[source].is_on(self.values.time)

    def set_time(self, time: float) -> None:
        """Sets the time, and puts the fixed temperatures of that time into the state."""
        self.values.set_time(time)
        self.apply_fixed_temperatures(self.temperature.x.array)

    def apply_fixed_temperatures(self, temperature: Floats) -> None:
        """Writes the boundaries' fixed temperatures at the present time into a nodal array."""
        for name, nodes in self._dirichlet_nodes.items():
            variables = self.domain.place_of(nodes) | {"t": np.float64(self.values.time)}
            temperature[nodes] = evaluate(self.case.boundaries[name].temperature, variables)  # type: ignore[arg-type]

    def switch(self, time: float, earlier: float | None, spare: float) -> float:
        """As `set_time`, just after an input has jumped. The arguments and result are as for `BoundaryLayers.begin`."""
        layers = self.boundary_layers
        step = layers.begin(time, earlier, spare) if layers and layers.may_be_needed else 0.0
        self.set_time(time)
        if self.content:
            self.content.restart(self.temperature.x.array)
        return step
