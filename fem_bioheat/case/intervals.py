"""Interval arithmetic: bounds on a formula or a table over whole boxes of its variables.

The bounds may be wider than the true range, but never narrower. So they show a peak that lies between all samples.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fem_bioheat.case.formulas import NUMPY, Backend
from fem_bioheat.case.values import Table, Varying


@dataclass(frozen=True)
class Interval:
    """All the numbers from `low` to `high`, which are numbers or arrays."""

    low: Any
    high: Any

    @classmethod
    def of(cls, value: Any) -> "Interval":
        return value if isinstance(value, Interval) else cls(np.float64(value), np.float64(value))

    @classmethod
    def around(cls, *values: Any) -> "Interval":
        """The least interval that holds all the values that are numbers."""
        return cls(reduce(np.fmin, values), reduce(np.fmax, values))

    def holds(self, value: Any) -> Any:
        return (self.low <= value) & (value <= self.high)

    def unless(self, is_wrong: Any, low: float = -math.inf, high: float = math.inf) -> "Interval":
        """This interval, or another where it `is_wrong`."""
        return Interval(np.where(is_wrong, low, self.low), np.where(is_wrong, high, self.high))

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(-self.low, self.high))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        return Interval.around(*(a * b for a in (self.low, self.high) for b in (other.low, other.high)))

    def __truediv__(self, other: "Interval") -> "Interval":
        has_pole = (other.low < 0) & (other.high >= 0)
        return self * Interval(1 / other.high, 1 / (other.low + 0.0)).unless(has_pole)  # the sum turns −0 into 0

    def __pow__(self, power: "Interval | int") -> "Interval":
        exponent = Interval.of(power)
        if np.ndim(exponent.low) or exponent.low != exponent.high or exponent.low % 1:
            bases = np.maximum(self.low, 0), np.maximum(self.high, 0)
            found = Interval.around(*(base**end for base in bases for end in (exponent.low, exponent.high)))
            return found.unless((self.low < 0) & (exponent.low % 1 == 0))
        if exponent.low < 0:
            return Interval.of(1) / self**-exponent
        base = self if exponent.low % 2 else abs(self)
        return Interval(base.low**exponent.low, base.high**exponent.low)


def _monotonic(name: str, least: float = -math.inf, most: float = math.inf) -> Callable[[Interval], Interval]:
    """The bounds of a function that only rises or only falls, and is defined from `least` to `most`."""
    return lambda x: Interval.around(*(NUMPY[name](np.clip(end, least, most)) for end in (x.low, x.high)))


def _meets(x: Interval, phase: float, period: float) -> Any:
    """Whether the interval holds the phase plus any whole number of periods."""
    return np.floor((x.high - phase) / period) >= np.ceil((x.low - phase) / period)


def _cos(x: Interval) -> Interval:
    ends = Interval.around(np.cos(x.low), np.cos(x.high))
    return Interval(
        np.where(_meets(x, math.pi, math.tau), -1, ends.low), np.where(_meets(x, 0, math.tau), 1, ends.high)
    )


def _atan2(y: Interval, x: Interval) -> Interval:
    corners = Interval.around(*(np.atan2(a, b) for a in (y.low, y.high) for b in (x.low, x.high)))
    return corners.unless(y.holds(0) & (x.low <= 0), -math.pi, math.pi)


def _where(test: Interval, *branches: Interval | float) -> Interval:
    then, otherwise = map(Interval.of, branches)
    then = then.unless((test.low == 0) & (test.high == 0), math.nan, math.nan)
    otherwise = otherwise.unless(~test.holds(0), math.nan, math.nan)
    return Interval(np.fmin(then.low, otherwise.low), np.fmax(then.high, otherwise.high))


def _comparison(name: str) -> Callable[[Interval, Interval], Interval]:
    return lambda a, b: Interval.around(NUMPY[name](a.low, b.high), NUMPY[name](a.high, b.low))


INTERVALS: Backend = {
    **{name: _monotonic(name) for name in ("atan", "sinh", "tanh", "exp", "erf", "floor")},
    **{name: _monotonic(name, least=0) for name in ("log", "ln", "log10", "sqrt")},
    **{name: _monotonic(name, -1, 1) for name in ("asin", "acos")},
    **{name: _comparison(name) for name in ("lt", "le", "gt", "ge")},
    "number": Interval.of,
    "abs": abs,
    "cos": _cos,
    "sin": lambda x: _cos(x - Interval.of(math.pi / 2)),
    "tan": lambda x: _monotonic("tan")(x).unless(_meets(x, math.pi / 2, math.pi)),
    "cosh": lambda x: _monotonic("cosh")(abs(x)),
    "atan2": _atan2,
    "min": lambda a, b: Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    "max": lambda a, b: Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    "where": _where,
}


def hypot(x: Interval, y: Interval | float) -> Interval:
    x, y = abs(x), abs(Interval.of(y))
    return Interval(np.hypot(x.low, y.low), np.hypot(x.high, y.high))


def bounds(value: Varying, variables: Mapping[str, Any]) -> Interval:
    """Bounds on a formula or a table, whose variables are intervals, numbers or arrays."""
    intervals = {name: Interval.of(variables[name]) for name in value.variables}
    if not isinstance(value, Table):
        return value.evaluate(intervals, INTERVALS)
    x = intervals[value.of]
    rows = (np.where(x.holds(at), entry, math.nan) for at, entry in value.table)
    return Interval.around(value.evaluate({value.of: x.low}), value.evaluate({value.of: x.high}), *rows)
