"""The solution at one time, and the state of the time loop. The functions are collective."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from typing import Literal

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.physics import saved_content
from fem_bioheat.physics.control import ThermostatState
from fem_bioheat.physics.heat_content import ContentState
from fem_bioheat.physics.model import Conditions
from fem_bioheat.solver.coupling import Coupling

# How a solution came about: from the case's initial values, a steady solve, a switch, or a time step.
type Origin = Literal["given", "steady", "switch", "step"]


@dataclass(frozen=True)
class Solution:
    """A copy of all that the model holds at one time."""

    time: float
    fields: list[Floats]  # the unknown of each system; the temperature is first
    damages: list[Floats]
    content: ContentState | None
    thermostats: list[ThermostatState]
    conditions: Conditions
    origin: Origin
    order: int  # of the formula, if a step made it
    powers: dict[str, float] = field(default_factory=dict)  # W of each source, within a first step only

    @property
    def temperature(self) -> Floats:
        return self.fields[0]

    @property
    def excess(self) -> Floats:
        """That of the heat content; empty if there is none."""
        return self.content.excess if self.content else np.zeros(0)


@dataclass(frozen=True)
class LocalError:
    """The estimated error of one step."""

    temperature: Floats  # K at each node
    excess: Floats  # J/m³ at each point of the heat content
    misplaced: float  # J that the sources put amiss


@dataclass
class LoopState:
    """All that the time loop carries from one step to the next. With the model's own, it is what a checkpoint holds."""

    initial_temperature: Floats
    history: list[Solution] = field(default_factory=list)  # up to three since the last switch, oldest first
    step_count: int = 0
    step_size: float = math.inf  # s, to try next

    is_at_switch: bool = False  # the last step ended on one
    first_interval: tuple[float, float] = (0.0, 0.0)  # from the last switch to the stop after it
    damping_step: float = 0.0  # s, of a backward Euler step that is due after a switch
    first_steps: dict[tuple[bool, ...], float] = field(default_factory=dict)  # that worked, by which sources were on
    event_levels: tuple[float, float] = (-math.inf, -math.inf)  # of the event function, after the last two steps

    largest_change: float = 1.0  # K, of the temperature since the start
    has_fronts: bool = False  # of latent heat, now or earlier
    heat_moved: float = 0.0  # J, since the last switch
    heat_moved_earlier: float = 0.0  # J, between earlier switches
    heat_at_switch: tuple[Floats, Floats] | None = None  # the temperature, and the heat content's excess

    @property
    def time(self) -> float:
        return self.history[-1].time

    @property
    def is_first_step(self) -> bool:
        """Whether the next step has only one solution to start from."""
        return len(self.history) == 1


def capture(coupling: Coupling, time: float, origin: Origin, order: int = 0) -> Solution:
    """What the model holds now."""
    fields = [system.equation.unknown.x.array.copy() for system in coupling.systems]
    model = coupling.model
    content = model.content.state if model.content else None
    damages, thermostats = [damage.state for damage in model.damages], coupling.thermostats.states(time)
    return Solution(time, fields, damages, content, thermostats, model.conditions, origin, order)


# The names and the order of what follows are those of format 1 of checkpoints.
_LOOP_NUMBERS = ("step_count", "is_at_switch", "step_size", "damping_step", "first_interval")
_NORM_NUMBERS = ("largest_change", "has_fronts", "heat_moved", "heat_moved_earlier")


def serialize(state: LoopState, coupling: Coupling, serializer: Serializer) -> None:
    """Saves the state to a checkpoint, or loads it in place."""
    count = serializer.value("states", len(state.history))
    given = [capture(coupling, 0.0, "given")] * count if serializer.is_loading else state.history
    history = [_serialized(solution, coupling, serializer.under(f"state{n}")) for n, solution in enumerate(given)]
    state.history = history if serializer.is_loading else state.history
    state.first_steps = serializer.mapping("openings", state.first_steps)
    state.event_levels = serializer.value("trips/levels", state.event_levels)
    state.initial_temperature = serializer.nodal("scale/initial", state.initial_temperature)
    if content := coupling.model.content:
        temperature, excess = state.heat_at_switch or (history[-1].temperature, history[-1].excess)
        state.heat_at_switch = saved_content.serialized_start(content, serializer.under("scale"), temperature, excess)
    _serialize_numbers(state, _LOOP_NUMBERS, serializer)
    _serialize_numbers(state, _NORM_NUMBERS, serializer.under("scale"))


def _serialize_numbers(state: LoopState, names: Iterable[str], serializer: Serializer) -> None:
    numbers = serializer.value("numbers", [getattr(state, name) for name in names])
    vars(state).update(zip(names, numbers, strict=False))  # the first release kept more


def _serialized(solution: Solution, coupling: Coupling, serializer: Serializer) -> Solution:
    """The solution as saved or loaded. While loading, the one that is given only says which parts there are."""
    model, layers = coupling.model, solution.conditions.boundary_layers
    header = solution.time, solution.origin, solution.order, solution.conditions.time
    time, origin, order, clock = serializer.value("step", header)
    fields = [serializer.nodal(f"field{n}", values) for n, values in enumerate(solution.fields)]
    damages, content = enumerate(model.damages), solution.content
    if model.content and content:
        content = saved_content.serialized(model.content, serializer, fields[0], content)
    return Solution(
        time,
        fields,
        [damage.serialized(serializer.under(f"damage{n}"), solution.damages[n]) for n, damage in damages],
        content,
        [ThermostatState(*row) for row in serializer.value("thermostats", list(map(astuple, solution.thermostats)))],
        Conditions(clock, False, None if layers is None else serializer.cellwise("shocks", layers)),
        origin,
        order,
    )
