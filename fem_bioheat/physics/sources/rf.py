"""RF heating: ∇·(σ∇V) = 0 and Q = σ|∇V|², with V in RMS volts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case import Case, RFSource
from fem_bioheat.case.formulas import Formula
from fem_bioheat.case.sources.base import whose_turn
from fem_bioheat.case.sources.rf import DRIVES
from fem_bioheat.case.values import evaluate
from fem_bioheat.errors import CaseError
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Equation, Expr, Term, is_live, live
from fem_bioheat.fem.integrals import Integral
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.physics.control import thermostat_of
from fem_bioheat.physics.sources.base import Controllable

# A set value x gives the power x^a R^b in a resistance R. These are a and b: P = V² / R = I² R.
EXPONENTS = {"voltage_rms": (2, -1), "current_rms": (2, 1), "power": (1, 0)}
ROLL_OFF = 3.0  # times the first impedance, above which a run warns of roll-off; a convention
SHEET_CONDUCTANCE = 10.0  # S, of an idle electrode's surface. A needle then has under 1 Ω from end to end
ENDING = 0.05  # of the event function, within which a pulse is about to end
MIN_PULSE = 10.0  # s; the usual rule of generators that pulse their current, unconfirmed
MIN_CONDUCTIVITY_SHARE = 0.1  # of the conductivity at 37 °C; a floor, so that cold tissue's stays positive


def current(sigma: Expr, V: Expr, v: Expr) -> Expr:
    """The weak form of −∇·(σ∇V). With V in place of v, it is the Joule heating σ|∇V|²."""
    return dot(sigma * grad(V), grad(v))


def surface_current(sheet: Expr, n: Expr, V: Expr, v: Expr) -> Expr:
    """The weak form of conduction along a surface with the normal n, whose sheet conductance is in siemens."""
    return sheet * (dot(grad(V), grad(v)) - dot(grad(V), n) * dot(grad(v), n))


def conductivity(case: Case, values: Coefficients) -> Expr:
    """The electrical conductivity σ (1 + α (min(T, 100) − 37)) in S/m, times what boiling has left of it."""
    sigma = values.tissue(case.tissues, "electrical_conductivity") * values.conducting
    if not any(tissue.electrical_temperature_coefficient for tissue in case.tissues.values()):
        return sigma
    for rise in filter(None, (tissue.electrical_temperature_coefficient for tissue in case.tissues.values())):
        values.built_in_laws.append(Formula(f"max(1 + {rise} * (min(T, 100) - 37), {MIN_CONDUCTIVITY_SHARE})"))
    alpha = values.tissue(case.tissues, "electrical_temperature_coefficient")
    return sigma * ufl.max_value(1 + alpha * (ufl.min_value(values.variable("T"), 100.0) - 37), MIN_CONDUCTIVITY_SHARE)


class Generator(Controllable):
    """An RF generator with its electrodes, driven at a set voltage, current or power, and perhaps pulsed.

    The potential is solved for 1 V and then scaled, so that every kind of drive and control costs one solve.
    `impedance` and `power` are those of the meshed body. The drive and the limits are of the whole circuit.
    """

    def __init__(self, name: str, given: RFSource, case: Case, values: Coefficients) -> None:
        domain = values.domain
        self._name, self._given, self._values = name, given, values
        self._drive, self._setting = next((key, value) for key in DRIVES if (value := getattr(given, key)) is not None)
        values.watch(f"sources.{name}.{self._drive}", self._setting, DRIVES[self._drive], domain.everywhere)

        sigma = conductivity(case, values)
        groups = [[electrode] for electrode in given.electrodes] if given.in_turn else [given.electrodes]
        self.equations = [self._potential_equation(sigma, group) for group in groups]
        self._per_volt = V = fem.Function(domain.space) if given.in_turn else self.equations[0].unknown
        self._voltage, self._resistance = values.constant(0.0), values.constant(0.0)
        self.density = live(self._voltage) ** 2 * current(sigma, V, V)
        self.per_watt = live(self._resistance) * current(sigma, V, V)
        # With the quadrature of the heat equation's source, so that the tissue gets exactly the generator's power.
        self.conductance = domain.integral(current(sigma, V, V), domain.everywhere, reduced=True)
        self._conductance = Integral(domain, self.conductance)
        self.strengths = [self._drive, *(key for key in ("max_power", "max_current_rms") if getattr(given, key))]
        self._limit = self._drive  # the key that sets the power now
        self._work: float | None = None  # the conductance, where the solver has just found it
        self._is_constant = not is_live(sigma) and not given.in_turn

        self.impedance, self._is_on = math.nan, False
        self._closed_impedance = 0.0  # with the dried layers that are too thin for the mesh, which end a pulse
        self._initial_impedances: dict[int, float] = {}  # the impedance of each turn
        self._pauses, self._has_resumed = 0, True
        self.has_events = given.pulsing is not None
        self.heats_in_pauses = bool(given.pulsing and given.pulsing.pause_power)
        self.is_in_series = bool(given.series_resistance or given.initial_impedance)
        self._series = math.nan if given.initial_impedance else given.series_resistance or 0.0  # Ω
        self._first_pause: float | None = None
        self._lowered = 0.0  # A, by which short pulses have lowered the set current
        metal = _nodes(domain, given.electrodes)
        if given.control:
            self.thermostat = thermostat_of(name, given.control, case, values, metal)
        applicator = domain.info.applicators.get(given.electrodes[0])
        self.axis = applicator["axis"] if applicator else _longest_axis(domain, metal)

    def _potential_equation(self, sigma: Expr, electrodes: Sequence[str]) -> Equation:
        """The equation of the potential, with these electrodes at 1 V and the ground at 0.

        The other electrodes float: current may pass along their metal, but none leaves by it.
        """
        domain = self._values.domain
        V, v, metal = fem.Function(domain.space), ufl.TestFunction(domain.space), _nodes(domain, electrodes)
        V.x.array[metal] = 1.0
        terms = [Term(current(sigma, V, v), domain.everywhere)]
        for idle in (name for name in self._given.electrodes if name not in electrodes and domain.info.dim > 1):
            along = surface_current(self._values.constant(SHEET_CONDUCTANCE), ufl.FacetNormal(domain.mesh), V, v)
            terms.append(Term(along, domain.boundaries[idle]))
        return Equation("electric", V, terms, metal | _nodes(domain, self._given.ground), is_linear=True)

    @property
    def _turn(self) -> int:
        """The index of the electrode that is live now, if they take turns; otherwise 0."""
        return whose_turn(self._given.in_turn, len(self._given.electrodes), self._values.time)

    def equations_to_solve(self) -> Sequence[Equation]:
        return [self.equations[self._turn]]

    def solved(self, work: float) -> None:
        self._work = None if self._given.in_turn else work  # an idle electrode's sheet is in it, but heats nothing

    def solved_with_thin_layers(self, work: float) -> None:
        self._closed_impedance = 1 / work

    def update(self, is_on: bool) -> None:
        self._closed_impedance = 0.0
        self._is_on, self.ceiling, work, self._work = is_on, 0.0, self._work, None
        if is_on:
            self._per_volt.x.array[:] = self.equations[self._turn].unknown.x.array
            if math.isnan(self.impedance) or not self._is_constant:
                conductance = self._conductance() if work is None or self._is_constant else work
                self.impedance = self._resistance.value = 1 / conductance if conductance > 0 else math.nan
            self._initial_impedances.setdefault(self._turn, self.impedance)
            if math.isnan(self._series):
                self._series = self._rest_of_circuit()
            allowed = self._allowed_powers()
            self._limit = min(allowed, key=allowed.__getitem__)
            self.ceiling = allowed[self._limit] * (self.impedance / self._load_impedance)
            self.by_conductance = -1 - _exponents(self._limit)[1]
            self._has_resumed |= self.event_function() < 0 and not self._is_paused
        self.deliver(min(self.power, self.ceiling) if self.thermostat else self.ceiling)

    @property
    def _load_impedance(self) -> float:
        """The impedance that the generator sees."""
        return self.impedance + self._series

    @property
    def _is_paused(self) -> bool:
        return self._values.time <= self.paused_until

    def _rest_of_circuit(self) -> float:
        """The resistance in series that brings the whole circuit to its `initial_impedance`."""
        if (whole := self._given.initial_impedance or 0.0) < self.impedance:
            raise CaseError(
                f"sources.{self._name}.initial_impedance = {whole:g} Ω is below the {self.impedance:.4g} Ω of the "
                "meshed body alone. Raise the tissue's electrical_conductivity, or remove this."
            )
        return whole - self.impedance

    def _allowed_powers(self) -> dict[str, float]:
        """The power into the whole circuit that the drive, and each limit, would give now."""
        given, time = self._given, self._values.time
        setting = max(float(evaluate(self._setting, {"t": np.float64(time)})), 0.0)
        if given.pulsing and given.pulsing.current_step:  # the last step is never taken, which would switch it off
            setting = max(setting - self._lowered, min(setting, given.pulsing.current_step))
        asked = {key: getattr(given, key) for key in self.strengths} | {self._drive: setting}
        asked["ramp"] = given.ramp_limit(time)
        if given.pulsing and self._is_paused:
            asked["pause_power"] = given.pulsing.pause_power
        elif given.pulsing and self._drive == "current_rms":
            # A pulse ends at this voltage. A step that ends a little late must not force the current on past it.
            asked["max_voltage_rms"] = setting * (
                self._initial_impedances[self._turn] + self._series + given.pulsing.rise
            )
        return {
            key: math.prod(map(pow, (value, self._load_impedance), _exponents(key))) for key, value in asked.items()
        }

    def exponents(self) -> dict[str, float]:
        return {self._limit: _exponents(self._limit)[0]} if self._limit in self.strengths else {}

    def deliver(self, power: float) -> None:
        self.power, self._voltage.value = power, math.sqrt(power * self.impedance) if power else 0.0

    def event_function(self) -> float:
        """Rises through zero when the impedance has risen by `pulsing.rise`, which ends a pulse.

        It is linear in the conductance, which falls steadily while the impedance soars, so its root is easier to find.
        """
        if not (self._is_on and self._given.pulsing) or self._is_paused:
            return -math.inf
        start, rise = self._initial_impedances[self._turn], self._given.pulsing.rise
        return (1 - (start + rise) / max(self.impedance, self._closed_impedance)) * start / rise

    def on_event(self, time: float) -> None:
        """Begins a pause, and lowers the set current if the pulse was too short."""
        pulsing = self._given.pulsing
        assert pulsing
        began = max(self.paused_until, self._given.on_since(math.nextafter(time, math.inf)) or 0.0)
        if pulsing.current_step and self._has_resumed and time - began < (pulsing.min_pulse or MIN_PULSE):
            self._lowered += pulsing.current_step
        self._first_pause = self._first_pause if self._pauses else time
        self.paused_until = time + pulsing.pause
        self._pauses, self._has_resumed = self._pauses + self._has_resumed, False

    def serialize(self, serializer: Serializer) -> None:
        self._initial_impedances = serializer.mapping("impedance_at_start", self._initial_impedances)
        self.paused_until = serializer.value("paused_until", self.paused_until)
        self._pauses, self._has_resumed = serializer.value("pauses", (int(self._pauses), bool(self._has_resumed)))
        self._is_on, self.impedance = serializer.value("circuit", (bool(self._is_on), float(self.impedance)))
        self._series, self._lowered = serializer.optional("series_and_lowered", (float(self._series), self._lowered))
        self._closed_impedance = serializer.optional("closed_impedance", self._closed_impedance)
        self._first_pause = serializer.optional("first_pause", self._first_pause)
        self.deliver(serializer.value("power", self.power))
        if self.thermostat:
            self.thermostat.gain = serializer.value("gain", self.thermostat.gain)

    def readings(self) -> dict[str, float]:
        amperes = float(self._voltage.value) / self.impedance if self._is_on else 0.0
        voltage, impedance = (amperes * self._load_impedance, self._load_impedance) if self._is_on else (0.0, math.nan)
        if self._given.pulsing and self._closed_impedance and self.event_function() > -ENDING:
            # The rise that ends the pulse, which comes too fast for the steps.
            impedance = max(impedance, self._initial_impedances[self._turn] + self._series + self._given.pulsing.rise)
        readings = {"power": self.power, "voltage": voltage, "current": amperes, "impedance": impedance}
        readings |= {"output_power": voltage * amperes} if self.is_in_series else {}
        return readings | ({"sensor": self.thermostat.sensor.read(self._values.temperature)} if self.thermostat else {})

    def fields(self) -> dict[str, Floats]:
        return {"potential": self._voltage.value * self._per_volt.x.array}

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {"pauses": self._pauses, "first_pause": self._first_pause} if self.has_events else {}
        return found | ({"series_resistance": self._series} if self.is_in_series and self._initial_impedances else {})

    def warnings(self) -> list[str]:
        start, is_forced = max(self._initial_impedances.values(), default=math.inf), self._drive != "voltage_rms"
        is_unchecked = self.heats_in_pauses or (is_forced and not (self.has_events or self.thermostat))
        if not (is_unchecked and self.impedance > ROLL_OFF * start):
            return []
        way = "Lower pulsing.pause_power." if self.heats_in_pauses else "Add pulsing = true, or drive it less."
        return [
            f"sources.{self._name} drives on through dried tissue, at {self.impedance / start:.0f} times its first "
            f"impedance. A real generator would stop, and the tissue would char. {way}"
        ]


def _exponents(key: str) -> tuple[int, int]:
    """The exponents of a drive or a limit. The ramp and the pause's limit are in watts."""
    return EXPONENTS.get(key.removeprefix("max_"), EXPONENTS["power"])


def _nodes(domain: Domain, boundaries: Sequence[str]) -> Mask:
    return domain.nodes(*(domain.boundaries[name] for name in boundaries))


def _longest_axis(domain: Domain, nodes: Mask) -> list[float] | None:
    """The direction of an electrode that came with a user's mesh; None if it is about as wide as it is long."""
    points = domain.all_points(nodes)
    if domain.info.dim == 1:
        return None
    spreads, axes = np.linalg.eigh(np.cov(points.T))
    return axes[:, -1].tolist() if spreads[-1] > 2 * spreads[-2] else None
