"""RF heating: ∇·(σ∇V) = 0 and Q = σ|∇V|², with V in RMS volts."""

import math

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case, RFSource
from fem_bioheat.case.sources import DRIVES
from fem_bioheat.case.values import evaluate
from fem_bioheat.physics.coefficients import Coefficients
from fem_bioheat.physics.equation import Equation, Expr, Term, is_live, live
from fem_bioheat.physics.integrals import Integral
from fem_bioheat.physics.sources.base import Source

# The voltage that gives a set value across a resistance R.
VOLTAGE = {
    "voltage_rms": lambda volts, R: volts,
    "current_rms": lambda amperes, R: amperes * R,
    "power": lambda watts, R: math.sqrt(watts * R),
}


def current(sigma: Expr, V: Expr, v: Expr) -> Expr:
    return dot(sigma * grad(V), grad(v))


class Generator(Source):
    """The potential is solved for 1 V and then scaled, so that every kind of drive costs one solve."""

    def __init__(self, name: str, given: RFSource, case: Case, values: Coefficients) -> None:
        domain = values.domain
        self._values = values
        self._drive, self._setting = next((key, value) for key in DRIVES if (value := getattr(given, key)) is not None)
        values.watch(f"sources.{name}.{self._drive}", self._setting, DRIVES[self._drive], domain.everywhere)

        self._per_volt = V = fem.Function(domain.space)
        live_metal = domain.nodes(*(domain.boundaries[electrode] for electrode in given.electrodes))
        ground = domain.nodes(*(domain.boundaries[pad] for pad in given.ground))
        V.x.array[live_metal] = 1.0
        sigma = values.tissue(case.tissues, "electrical_conductivity")
        term = Term(current(sigma, V, ufl.TestFunction(domain.space)), domain.everywhere)
        self.equations = [Equation("electric", V, [term], live_metal | ground)]

        self._voltage, self._impedance = values.constant(0.0), math.nan
        self.density = live(self._voltage) ** 2 * current(sigma, V, V)
        # With the quadrature of the heat equation's source, so that the tissue gets exactly the generator's power.
        self._conductance = Integral(domain, domain.integral(current(sigma, V, V), domain.everywhere, rough=True))
        self._is_constant = not is_live(sigma)
        self._is_on = False
        applicator = domain.outline.applicators.get(given.electrodes[0])
        self.axis = applicator["axis"] if applicator else _longest_axis(values, live_metal)

    def update(self, is_on: bool) -> None:
        self._is_on, self._voltage.value = is_on, 0.0
        if is_on:
            if math.isnan(self._impedance) or not self._is_constant:
                conductance = self._conductance()
                self._impedance = 1 / conductance if conductance > 0 else math.nan
            setting = max(float(evaluate(self._setting, {"t": np.float64(self._values.time)})), 0.0)
            self._voltage.value = VOLTAGE[self._drive](setting, self._impedance)

    def readings(self) -> dict[str, float]:
        voltage = float(self._voltage.value)
        amperes, impedance = (voltage / self._impedance, self._impedance) if self._is_on else (0.0, math.nan)
        return {"power": voltage * amperes, "voltage": voltage, "current": amperes, "impedance": impedance}

    def fields(self) -> dict[str, Floats]:
        return {"potential": self._voltage.value * self._per_volt.x.array}


def _longest_axis(values: Coefficients, nodes: np.ndarray) -> list[float] | None:
    """Of an electrode that came with a user's mesh; None if it is about as wide as it is long."""
    domain = values.domain
    points = np.concat(domain.comm.allgather(domain.points[: domain.owned][nodes[: domain.owned]]))
    if domain.outline.dim == 1:
        return None
    spreads, axes = np.linalg.eigh(np.cov(points.T))
    return axes[:, -1].tolist() if spreads[-1] > 2 * spreads[-2] else None
