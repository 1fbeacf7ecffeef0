"""The base classes of sources: what the solver and the results need of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import ufl

from fem_bioheat.arrays import Floats
from fem_bioheat.fem.domain import Domain, Part
from fem_bioheat.fem.equation import Equation, Expr
from fem_bioheat.fem.integrals import Integral
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.physics.control import Thermostat


class Source(ABC):
    """A source of heat. A subclass sets `density`, and defines `update` and `readings`; the rest is optional.

    It is made from its name, its table in the case, the Case and the Coefficients. All methods are collective.
    """

    density: Expr  # the heating Q, in W/m³
    equations: Sequence[Equation] = ()  # linear equations of its own, such as that of a potential
    axis: Sequence[float] | None = None  # the direction along which the lesion's length is measured
    is_smooth = True  # whether four quadrature points a cell are enough to integrate `density`
    fine_power: Callable[[], float] | None = None  # the power by other means, to tell whether the mesh resolves it
    max_step = math.inf  # s, the longest time step that can follow it
    paused_until = -math.inf  # s; it pauses until then, and a time step lands on that time
    heats_in_pauses = False
    has_events = False  # whether it uses `event_function` and `on_event`
    is_differentiable = True  # whether the forms show all that `density` depends on, so that adjoints hold
    peaks_as_it_dries = False  # whether its heating soars for a moment in a thin layer that has just boiled dry
    reads_density = False  # whether it uses the tissues' mass density outside the forms, where derivatives miss it

    # For derivatives: `density` is in proportion to a power of each of some of its keys, and of its conductance.
    strengths: Sequence[str] = ()  # those keys
    conductance: ufl.Form | None = None
    by_conductance = 0.0  # the exponent of the conductance
    impedance = math.nan  # Ω, the inverse of the conductance
    is_in_series = False  # with a resistance, which spoils that proportion

    def exponents(self) -> dict[str, float]:
        """The exponent with which `density` now depends on each of `strengths`."""
        return dict.fromkeys(self.strengths, 1.0)

    def measure_finely(self, domain: Domain, part: Part) -> None:
        """Sets `fine_power` to the integral of `density` by a quadrature of far higher degree than the equation's."""
        self.fine_power = Integral(domain, domain.integral(self.density, part, degree=14))

    def equations_to_solve(self) -> Sequence[Equation]:
        """Readies and returns the equations that must be solved before `update`, while the source is on."""
        return self.equations

    def solved(self, work: float) -> None:  # noqa: B027 (most have no use for it)
        """Receives u·F(u) of an equation that has been solved, just before `update`: for a potential, its power."""

    def solved_with_thin_layers(self, work: float) -> None:  # noqa: B027 (only events have a use for it)
        """As `solved`, after a step, with the dried layers that the mesh cannot resolve. It holds until `update`."""

    @abstractmethod
    def update(self, is_on: bool) -> None:
        """Brings `density` in line with the time, the temperature and the solved equations."""

    @abstractmethod
    def readings(self) -> dict[str, float]:
        """The columns of history.csv, in SI. "power" is one. NaN leaves a cell empty."""

    def fields(self) -> dict[str, Floats]:
        """Nodal fields by name, to be saved beside the temperature."""
        return {}

    def summary(self) -> dict[str, Any]:
        """The source's own entries in summary.json."""
        return {}

    def warnings(self) -> list[str]:
        """Messages for the user, at the end of the run."""
        return []

    def serialize(self, serializer: Serializer) -> None:  # noqa: B027 (most follow from the time and the temperature)
        """Saves to a checkpoint, or loads, whatever the source remembers of earlier steps."""

    def event_function(self) -> float:
        """A function of the state, on a scale of about 1, that rises through zero when `on_event` is due."""
        return -math.inf

    def on_event(self, time: float) -> None:  # noqa: B027 (most sources have no events)
        """Responds to the event at `time`, as by pausing."""


class Controllable(Source):
    """A source whose power a thermostat may set, up to `ceiling`."""

    thermostat: Thermostat | None = None
    per_watt: Expr  # `density` for a power of 1 W
    power = ceiling = 0.0  # W

    @abstractmethod
    def deliver(self, power: float) -> None:
        """Sets `power`, and `density` with it."""
