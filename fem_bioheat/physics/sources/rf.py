"""RF heating: ∇·(σ∇V) = 0 and Q = σ|∇V|², with V in RMS volts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case import Case, Control, RFSource
from fem_bioheat.case.sources.rf import DRIVES
from fem_bioheat.case.units import TEMPERATURE
from fem_bioheat.case.values import evaluate
from fem_bioheat.parallel import smallest
from fem_bioheat.physics.coefficients import Coefficients
from fem_bioheat.physics.control import Sensor, Thermostat
from fem_bioheat.physics.domain import Domain
from fem_bioheat.physics.equation import Equation, Expr, Term, is_live, live
from fem_bioheat.physics.integrals import Integral
from fem_bioheat.physics.ledger import Ledger
from fem_bioheat.physics.sources.base import Steerable

# The power that a set value gives in a resistance R is the value and R to these powers.
POWERS = {"voltage_rms": (2, -1), "current_rms": (2, 1), "power": (1, 0)}
ROLL_OFF = 3.0  # times the first impedance
SHEET = 10.0  # S; an idle needle then has under 1 Ω from end to end


def current(sigma: Expr, V: Expr, v: Expr) -> Expr:
    return dot(sigma * grad(V), grad(v))


def surface_current(sheet: Expr, n: Expr, V: Expr, v: Expr) -> Expr:
    return sheet * (dot(grad(V), grad(v)) - dot(grad(V), n) * dot(grad(v), n))


class Generator(Steerable):
    """The potential is solved for 1 V and then scaled, so that every kind of drive and control costs one solve."""

    def __init__(self, name: str, given: RFSource, case: Case, values: Coefficients) -> None:
        domain = values.domain
        self._name, self._given, self._values = name, given, values
        self._drive, self._setting = next((key, value) for key in DRIVES if (value := getattr(given, key)) is not None)
        values.watch(f"sources.{name}.{self._drive}", self._setting, DRIVES[self._drive], domain.everywhere)

        sigma = values.tissue(case.tissues, "electrical_conductivity") * values.conducting
        groups = [[electrode] for electrode in given.electrodes] if given.in_turn else [given.electrodes]
        self.equations = [self._circuit(sigma, group) for group in groups]
        self._per_volt = V = fem.Function(domain.space) if given.in_turn else self.equations[0].unknown
        self._voltage, self._resistance = values.constant(0.0), values.constant(0.0)
        self.density = live(self._voltage) ** 2 * current(sigma, V, V)
        self.per_watt = live(self._resistance) * current(sigma, V, V)
        # With the quadrature of the heat equation's source, so that the tissue gets exactly the generator's power.
        self.conductance = domain.integral(current(sigma, V, V), domain.everywhere, rough=True)
        self._conductance = Integral(domain, self.conductance)
        self.strengths = [self._drive, *(key for key in ("max_power", "max_current_rms") if getattr(given, key))]
        self._limit = self._drive
        self._work: float | None = None  # the conductance, where the solver has just found it
        self._is_constant = not is_live(sigma) and not given.in_turn

        self.impedance, self._is_on = math.nan, False
        self._at_start: dict[int, float] = {}  # the impedance of each turn
        self._pauses, self._has_resumed = 0, True
        self.can_trip = given.pulsing is not None
        metal = _nodes(domain, given.electrodes)
        if given.control:
            values.watch(f"sources.{name}.control.temperature", given.control.temperature, TEMPERATURE, domain.solid)
            self.thermostat = Thermostat(given.control, _sensor(given.control, case, domain, metal))
        applicator = domain.outline.applicators.get(given.electrodes[0])
        self.axis = applicator["axis"] if applicator else _longest_axis(domain, metal)

    def _circuit(self, sigma: Expr, electrodes: Sequence[str]) -> Equation:
        """The other electrodes float: current may pass along their metal, but none leaves by it."""
        domain = self._values.domain
        V, v, metal = fem.Function(domain.space), ufl.TestFunction(domain.space), _nodes(domain, electrodes)
        V.x.array[metal] = 1.0
        terms = [Term(current(sigma, V, v), domain.everywhere)]
        for idle in (name for name in self._given.electrodes if name not in electrodes and domain.outline.dim > 1):
            along = surface_current(self._values.constant(SHEET), ufl.FacetNormal(domain.mesh), V, v)
            terms.append(Term(along, domain.boundaries[idle]))
        return Equation("electric", V, terms, metal | _nodes(domain, self._given.ground), is_linear=True)

    @property
    def _turn(self) -> int:
        return self._given.turn(self._values.time)

    def due(self) -> Sequence[Equation]:
        return [self.equations[self._turn]]

    def solved(self, work: float) -> None:
        self._work = None if self._given.in_turn else work  # an idle electrode's sheet is in it, but heats nothing

    def update(self, is_on: bool) -> None:
        self._is_on, self.ceiling, work, self._work = is_on, 0.0, self._work, None
        if is_on:
            self._per_volt.x.array[:] = self.equations[self._turn].unknown.x.array
            if math.isnan(self.impedance) or not self._is_constant:
                conductance = self._conductance() if work is None or self._is_constant else work
                self.impedance = self._resistance.value = 1 / conductance if conductance > 0 else math.nan
            self._at_start.setdefault(self._turn, self.impedance)
            setting = max(float(evaluate(self._setting, {"t": np.float64(self._values.time)})), 0.0)
            asked = {key: getattr(self._given, key) for key in self.strengths} | {self._drive: setting}
            offers = {key: math.prod(map(pow, (value, self.impedance), _powers(key))) for key, value in asked.items()}
            self._limit = min(offers, key=offers.__getitem__)
            self.ceiling, self.by_conductance = offers[self._limit], -1 - _powers(self._limit)[1]
            self._has_resumed |= self.tripping() < 0
        self.deliver(min(self.power, self.ceiling) if self.thermostat else self.ceiling)

    def powers(self) -> dict[str, float]:
        return {self._limit: _powers(self._limit)[0]}

    def deliver(self, power: float) -> None:
        self.power, self._voltage.value = power, math.sqrt(power * self.impedance) if power else 0.0

    def tripping(self) -> float:
        """In conductance, which falls steadily while the impedance soars."""
        if not (self._is_on and self._given.pulsing):
            return -math.inf
        start, rise = self._at_start[self._turn], self._given.pulsing.rise
        return (1 - (start + rise) / self.impedance) * start / rise

    def trip(self, time: float) -> None:
        assert self._given.pulsing
        self.paused_until = time + self._given.pulsing.pause
        self._pauses, self._has_resumed = self._pauses + self._has_resumed, False

    def keep(self, ledger: Ledger) -> None:
        self._at_start = ledger.mapping("impedance_at_start", self._at_start)
        self.paused_until = ledger.value("paused_until", self.paused_until)
        self._pauses, self._has_resumed = ledger.value("pauses", (int(self._pauses), bool(self._has_resumed)))
        self._is_on, self.impedance = ledger.value("circuit", (bool(self._is_on), float(self.impedance)))
        self.deliver(ledger.value("power", self.power))
        if self.thermostat:
            self.thermostat.gain = ledger.value("gain", self.thermostat.gain)

    def readings(self) -> dict[str, float]:
        voltage = float(self._voltage.value)
        amperes, impedance = (voltage / self.impedance, self.impedance) if self._is_on else (0.0, math.nan)
        readings = {"power": self.power, "voltage": voltage, "current": amperes, "impedance": impedance}
        return readings | ({"sensor": self.thermostat.sensor.read(self._values.temperature)} if self.thermostat else {})

    def fields(self) -> dict[str, Floats]:
        return {"potential": self._voltage.value * self._per_volt.x.array}

    def summary(self) -> dict[str, Any]:
        return {"pauses": self._pauses} if self.can_trip else {}

    def warnings(self) -> list[str]:
        start, is_forced = max(self._at_start.values(), default=math.inf), self._drive != "voltage_rms"
        if self.can_trip or self.thermostat or not (is_forced and self.impedance > ROLL_OFF * start):
            return []
        return [
            f"sources.{self._name} drives on through dried tissue, at {self.impedance / start:.0f} times its first "
            "impedance. A real generator would stop, and the tissue would char. Add pulsing = true, or drive it less."
        ]


def _powers(key: str) -> tuple[int, int]:
    return POWERS[key.removeprefix("max_")]


def _nodes(domain: Domain, boundaries: Sequence[str]) -> Mask:
    return domain.nodes(*(domain.boundaries[name] for name in boundaries))


def _sensor(given: Control, case: Case, domain: Domain, metal: Mask) -> Sensor:
    if given.sensor not in case.probes:
        nodes = np.flatnonzero(metal if given.sensor == "electrode" else domain.nodes(domain.solid))
        return Sensor(domain.comm, nodes[:, None], np.ones((len(nodes), 1)))
    point = domain.in_mesh_coordinates(case.probes[given.sensor])
    distance = smallest(domain.comm, np.linalg.norm(domain.points[metal] - point, axis=1))
    return Sensor(domain.comm, *domain.locate(point), distance)


def _longest_axis(domain: Domain, nodes: Mask) -> list[float] | None:
    """Of an electrode that came with a user's mesh; None if it is about as wide as it is long."""
    points = np.concat(domain.comm.allgather(domain.points[: domain.owned][nodes[: domain.owned]]))
    if domain.outline.dim == 1:
        return None
    spreads, axes = np.linalg.eigh(np.cov(points.T))
    return axes[:, -1].tolist() if spreads[-1] > 2 * spreads[-2] else None
