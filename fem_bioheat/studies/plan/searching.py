"""A search without derivatives, for the least cost within limits."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.errors import BioheatError
from fem_bioheat.studies.core.study import Progress

CLEARANCE = 0.2  # of a limit's scale, by which the search keeps clear of the limit; a convention

type Outcome = dict[str, float]
type Limits = dict[str, tuple[float, float]]


def _scale(key: str, ends: tuple[float, float]) -> float:
    """The scale of a limit: a miss that is small but plain. The sizes are conventions."""
    if key in ("margin", "clearance"):
        return 0.3 * MM
    if key.endswith("temperature"):
        return 1.0
    return 0.02 * max((abs(end) for end in ends if math.isfinite(end)), default=0) or 1e-3


def slacks(outcome: Outcome, limits: Limits) -> dict[str, float]:
    """How far an outcome is inside each limit, in units of that limit's scale. Below 0 the limit is violated."""
    return {
        key: min(outcome[key] - ends[0], ends[1] - outcome[key]) / _scale(key, ends) for key, ends in limits.items()
    }


class Search:
    """Minimises a cost within limits, by SciPy's COBYQA. Collective.

    It works in shares of each value's range, from 0 to 1, on a coarse mesh whose outcomes `offsets` correct.
    """

    def __init__(
        self, solve: Callable[[Floats], Outcome], limits: Limits, cost: Callable[[Outcome], float], progress: Progress
    ) -> None:
        self._solve, self._limits, self._cost, self._progress = solve, limits, cost, progress
        self.tried: dict[tuple[float, ...], Outcome | None] = {}
        self.offsets: Outcome = {}
        self.failure = ""

    def outcome(self, shares: Floats) -> Outcome | None:
        """The corrected outcome at a point, which is solved only once. None if its run fails."""
        if (key := tuple(np.round(shares, 4).tolist())) not in self.tried:
            self._progress(f"try {len(self.tried) + 1}")
            try:
                self.tried[key] = self._solve(np.array(key))
            except BioheatError as error:  # such as a needle that has left the organ
                self.tried[key], self.failure = None, str(error)
        found = self.tried[key]
        return found and {name: value + self.offsets.get(name, 0.0) for name, value in found.items()}

    def _constraints(self, shares: Floats) -> list[float]:
        """The constraints for the optimiser, which are zero or more where the limits are met."""
        if (found := self.outcome(shares)) is None:
            return [-100.0] * len(self._limits)
        # A try whose duration was set by its margin has met that exactly. A limit of no damage has no room either.
        return [s + 1e-6 if abs(s) < 1e-6 else s - CLEARANCE for s in slacks(found, self._limits).values()]

    def _rank(self, shares: Floats) -> tuple[float, float]:
        """A key by which the best try sorts first: its worst violation of a limit, and then its cost."""
        found = self.outcome(shares)
        return max(-min(self._constraints(shares), default=0) - CLEARANCE / 2, 0), self._cost(
            found
        ) if found else math.inf

    def best(self, start: Floats, tries: int, radius: float) -> Floats:
        """Searches from `start` with a trust region of this `radius`, and returns the best of all tries so far."""
        if len(start):
            scale = abs(self._rank(start)[1]) if 0 < abs(self._rank(start)[1]) < math.inf else 1.0
            optimize.minimize(
                lambda shares: min(self._rank(shares)[1] / scale, 1e3),
                start,
                method="COBYQA",
                bounds=[(0, 1)] * len(start),
                constraints=optimize.NonlinearConstraint(self._constraints, 0, np.inf),
                options={"maxfev": tries, "initial_tr_radius": radius, "final_tr_radius": 0.004},
            )
        self.outcome(start)
        return np.array(min(self.tried, key=lambda key: self._rank(np.array(key))))
