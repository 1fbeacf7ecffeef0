"""When a formula or a table of time jumps or bends, and samples of it that miss nothing."""

import ast
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.formulas import Formula, stepwise_parts, variables_in
from fem_bioheat.case.intervals import Interval, bounds
from fem_bioheat.case.values import Table, Varying

MAX_JUMPS = 200_000  # that are looked for in one part of a formula; a convention
MAX_SAMPLES = 4_000_000  # values of one input, at all its places and times; a convention that bounds the memory
FINEST = 1e-10  # of the run, below which the time between samples is not halved


def rows_of(value: object) -> list[float]:
    """The times of the rows of a table of time. Any other value has none."""
    return [at for at, _ in value.table] if isinstance(value, Table) and value.of == "t" else []


def jumps(value: object, duration: float) -> list[float]:
    """The times from 0 to `duration` at which a value may jump. One that has too many to list has none."""
    if isinstance(value, Formula):
        return list(_formula_jumps(value, duration))
    return [a for a, b in pairwise(rows_of(value)) if a == b and 0 <= a <= duration]


def knots(value: object, duration: float) -> list[float]:
    """The times at which a value's slope may change. Of a formula, only the jumps are known."""
    return rows_of(value) or jumps(value, duration)


@lru_cache(maxsize=64)
def _formula_jumps(formula: Formula, duration: float) -> tuple[float, ...]:
    parts = {ast.unparse(part) for part in stepwise_parts(formula.tree) if variables_in(part) == {"t"}}
    return tuple(sorted({moment for text in parts for moment in _steps_of(Formula(text), duration).tolist()}))


def _steps_of(stepwise: Formula, duration: float) -> Floats:
    """Where a function that is constant but for jumps changes, by halving every interval on which it may."""
    low, high, found = np.array([-1e-300, 1e-300]), np.array([1e-300, duration]), [np.empty(0)]
    for _ in range(1100):  # enough to halve any interval down to neighbouring numbers
        reach = bounds(stepwise, {"t": Interval(low, high)})
        low, high = (end[reach.low < reach.high] for end in (low, high))
        middle = low + (high - low) / 2
        is_done = (middle <= low) | (middle >= high) | (high < 1e-15 * duration)
        before, after = (stepwise.evaluate({"t": end[is_done]}) for end in (low, high))
        found.append(_rounder(low[is_done], high[is_done], duration)[before != after])
        low, high = (np.concat([a[~is_done], b[~is_done]]) for a, b in ((low, middle), (middle, high)))
        if not 0 < len(low) <= 8 * MAX_JUMPS:
            break
    return np.empty(0) if len(low) or sum(map(len, found)) > MAX_JUMPS else np.concat(found)


def _rounder(low: Floats, high: Floats, duration: float) -> Floats:
    """Of each pair of neighbouring numbers, the one with fewer digits, which is likely to be the one that was typed."""
    digits = [np.array([len(repr(number)) for number in end.tolist()]) for end in (low, high)]
    return np.where(high < 1e-15 * duration, 0.0, np.where(digits[0] <= digits[1], low, high))


def sampled(value: Varying, others: Mapping[str, Any], times: Floats, detail: float) -> tuple[Floats, Floats, bool]:
    """Samples of a value at `times`, and at more wherever it may stray between those by `detail` of its range.

    `others` has its other variables, as columns with a row for each of some places. Returns the times, a row of values
    for each place, and whether that has caught everything. Interval arithmetic shows a pulse however short it is.
    """
    known, finest = np.array(jumps(value, times[-1])), FINEST * times[-1]
    while True:
        signals = np.nan_to_num(np.atleast_2d(value.evaluate({**others, "t": times})))
        if isinstance(value, Table):
            return times, signals, True
        with np.errstate(all="ignore"):
            reach = bounds(value, {**others, "t": Interval(times[:-1], times[1:])})
            sides = signals[:, :-1], signals[:, 1:]
            strays = np.fmax(reach.high - np.maximum(*sides), np.minimum(*sides) - reach.low)
        allowed = max(detail * np.ptp(signals, axis=1).max(initial=0), 1e-4 * np.abs(signals).max(initial=0))
        is_coarse = (strays > allowed).any(axis=0)
        if value.variables == {"t"}:  # a flank needs samples too, unless it is a jump that the steps land on
            has_jump = known.searchsorted(times[1:], "right") > known.searchsorted(times[:-1])
            is_coarse |= (np.abs(np.diff(signals[0])) > 5 * allowed) & ~has_jump
        is_coarse &= np.diff(times) > finest
        if not is_coarse.any() or signals.size > MAX_SAMPLES / 2:
            return times, signals, not is_coarse.any()
        times = np.union1d(times, (times[:-1] + times[1:])[is_coarse] / 2)
