"""Derivatives by central differences, for what has no adjoint."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.parameters import Parameters
from fem_bioheat.case.responses import Name
from fem_bioheat.errors import CaseError
from fem_bioheat.studies.core.runner import MESHED_ANEW, Runner
from fem_bioheat.studies.core.runs import SolvedRun


def _timing(case: Case) -> object:
    """All that sets the times on which a run's steps must land."""
    return case.time and (
        case.time.duration,
        case.output,
        [s.switches(case.time.duration) for s in case.sources.values()],
    )


class Differences:
    """Finite differences of responses in parameters, around the run `base`. Collective.

    Every run that can takes the time steps of `base`, so that their errors cancel. It takes the runner's mesh too.
    In a difference across geometries none can, so all its runs are on meshes that have not been adapted.
    """

    def __init__(
        self,
        runner: Runner,
        parameters: Parameters,
        names: Sequence[Name],
        base: SolvedRun,
        progress: Callable[[str], None],
    ) -> None:
        self._runner, self._parameters, self._names, self._base, self._progress = (
            runner,
            parameters,
            names,
            base,
            progress,
        )
        self._pauses = any(source.has_events for source in base.model.sources.values())
        self._at = cache(self._solve)
        self.runs = 0

    def method(self, index: int) -> str:
        """The name of the method for a parameter. Where pauses or switches may move, the steps must be free to."""
        moved = self._parameters.with_values({index: self._parameters[index].value + self._stencil(index)[0]})
        is_frozen = not self._pauses and _timing(moved) == _timing(self._parameters.case)
        return "central differences" + ("" if is_frozen else " with free steps")

    def _stencil(self, index: int) -> tuple[float, float]:
        """Two changes of a parameter, one to each side if the value is allowed there.

        They are a tenth of its typical change, or half where runs are noisy. Pulses need nearly twice it, since one
        pulse more or less moves a lesion by about 1 %; but a temperature changes too fast with position for that.
        All are conventions, which trade truncation for noise.
        """
        parameter = self._parameters[index]
        is_noisy = self._base.model.drying or self._base.model.ice or self._pauses or self._moves_mesh(index)
        step = parameter.typical * (1.8 if self._pauses and not parameter.is_position else 0.5 if is_noisy else 0.1)
        for side in (-1, 1):
            try:
                self._parameters.with_values({index: parameter.value + side * step})
            except CaseError:
                return -side * step, -2 * side * step
        return step, -step

    def _moves_mesh(self, *indices: int) -> bool:
        return any(self._parameters[index].path.startswith(MESHED_ANEW) for index in indices)

    def _case(self, changes: Iterable[tuple[int, float]]) -> Case:
        return self._parameters.with_values({index: self._parameters[index].value + step for index, step in changes})

    def _around(self, *indices: int) -> Callable[..., Floats]:
        """The responses as a function of changes in these parameters, each of which is an index and a step."""
        return partial(self._at, self._moves_mesh(*indices) and bool(self._runner.resolution.earlier))

    def _solve(self, is_unadapted: bool, *changes: tuple[int, float]) -> Floats:
        self.runs += 1
        self._progress(f"run {self.runs} of the differences")
        case, runner = self._case(changes), self._runner
        if (moves := [change for change in changes if self._moves_mesh(change[0])]) or is_unadapted:
            (runner := Runner(runner.comm)).renew(self._case(moves))
        replay = self._base.steps if _timing(case) == _timing(self._parameters.case) else ()
        return np.array(list(runner.solve(case, self._names, replay).values.values()), dtype=float)

    def first_and_second(self, index: int) -> tuple[Floats, Floats]:
        """The first and second derivatives of each response in a parameter, from the parabola through three runs."""
        (a, b), at = self._stencil(index), self._around(index)
        slopes = [(at((index, step)) - at()) / step for step in (a, b)]
        return (b * slopes[0] - a * slopes[1]) / (b - a), 2 * (slopes[0] - slopes[1]) / (a - b)

    def mixed(self, first: int, second: int) -> Floats:
        """The mixed second derivative of each response in two parameters."""
        at = self._around(first, second)
        estimates = [
            (at((first, a), (second, b)) - at((first, a)) - at((second, b)) + at()) / (a * b)
            for a, b in zip(self._stencil(first), self._stencil(second), strict=True)
        ]
        return (estimates[0] + estimates[1]) / 2
