"""Bounded least squares from several starts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.parameters import Parameters
from fem_bioheat.errors import BioheatError, SolveError
from fem_bioheat.studies.core.study import Progress, parameters_of
from fem_bioheat.studies.estimate.predictions import Predictor

MAX_ITERATIONS = 40  # evaluations of the model from one start; a convention
CONVERGED_GAIN = 0.02  # a fit ends when χ² can fall by less than this. It rises by 1 at one standard deviation
SAME_MINIMUM = 0.03  # two fits agree if no unknown differs by this share of its range; a convention
FIT_LEVEL = 0.995  # of the χ² test of whether the noise explains a misfit; a convention
LEAST_NOISE = 1e-4  # K; the solver's own error


@dataclass(frozen=True)
class Fit:
    """One point of a least-squares fit, with its residuals and their Jacobian.

    The unknowns are scaled to `shares` of their ranges: 0 at the lower bound, and 1 at the upper.
    """

    shares: Floats
    residuals: Floats  # predicted less measured, in K
    jacobian: Floats
    is_converged: bool = False

    @property
    def squares(self) -> float:
        """The sum of the squared residuals, in K²."""
        return float(self.residuals @ self.residuals)


class _Stop(Exception):
    """Raised to end SciPy's iteration early."""

    pass


class Fitter:
    """Fits the `unknowns` of a case to `measured` temperatures, within `bounds`. All methods are collective.

    `noise` is the standard deviation of a reading in K, if it is known.
    """

    def __init__(
        self,
        predictor: Predictor,
        unknowns: Parameters,
        bounds: Floats,
        measured: Floats,
        noise: float | None,
        progress: Progress,
    ) -> None:
        self._predictor, self.unknowns, self._progress = predictor, unknowns, progress
        self._measured, self._noise = measured, noise
        self.low, self.span = bounds[0], bounds[1] - bounds[0]
        self._failure = ""

    def case_at(self, shares: Floats) -> Case:
        return self.unknowns.with_values(self.low + shares * self.span)

    def shares_of(self, values: Floats) -> Floats:
        """Values of the unknowns as shares of their ranges, kept just inside the bounds."""
        return np.clip((values - self.low) / self.span, 0.01, 0.99)

    def variance(self, fit: Fit) -> float:
        """The variance of one reading, in K²: as given, or else as the misfit shows it."""
        return max(self._noise or (fit.squares / max(len(fit.residuals) - len(fit.shares), 1)) ** 0.5, LEAST_NOISE) ** 2

    def explains(self, fit: Fit) -> bool:
        """Whether the noise explains a fit's misfit, by a χ² test."""
        return fit.squares / self.variance(fit) <= stats.chi2.ppf(
            FIT_LEVEL, max(len(fit.residuals) - len(fit.shares), 1)
        )

    def misfit(self, shares: Floats) -> float:
        """The sum of the squared residuals at a point, with no Jacobian. It is infinite if the run fails."""
        try:
            model = self._predictor.runner.model(self.case_at(shares))
            return float(np.sum((self._predictor.of(model).temperatures - self._measured) ** 2))
        except BioheatError:
            return np.inf

    def _fit_at(self, shares: Floats) -> Fit:
        here = parameters_of(self.case_at(shares), self.unknowns.paths, "estimate.unknowns")
        values = self.low + shares * self.span
        # A factor's slopes are in the formula as it now is. Differences go toward the middle of the range.
        scales = self.span / np.array([value if p.is_factor else 1 for p, value in zip(here, values, strict=True)])
        found = self._predictor.with_jacobian(here, scales * np.where(shares < 0.5, 1, -1))
        return Fit(shares.copy(), found.temperatures - self._measured, found.jacobian * scales)

    def _gain(self, fit: Fit) -> float:
        """By how much χ² could still fall, if the problem were linear."""
        step = optimize.lsq_linear(fit.jacobian, -fit.residuals, (-fit.shares, 1 - fit.shares), method="bvls").x
        return (fit.squares - np.sum((fit.residuals + fit.jacobian @ step) ** 2)) / self.variance(fit)

    def minimise_from(self, start: Floats, known: Fit | None = None) -> Fit | None:
        """The best fit that SciPy's trust-region method finds from one start, or None if the start fails.

        It ends early on coming to a minimum that is `known`.
        """
        fits: list[Fit] = []

        def residuals(shares: Floats) -> Floats:
            try:
                fits.append(fit := self._fit_at(shares))
            except BioheatError as error:
                self._failure = str(error)
                if not fits:
                    raise _Stop from None
                return np.full(len(self._measured), 1e6)  # the step is then shortened
            self._progress(f"run {self._predictor.runs}, misfit {(fit.squares / len(fit.residuals)) ** 0.5:.3g} K")
            if fit.squares <= min(each.squares for each in fits) and self._gain(fit) < CONVERGED_GAIN:
                fits[-1] = Fit(fit.shares, fit.residuals, fit.jacobian, is_converged=True)
                raise _Stop
            if known and fit.squares >= known.squares and np.abs(shares - known.shares).max() < SAME_MINIMUM:
                raise _Stop
            return fit.residuals

        status = 0
        with suppress(_Stop):
            options = {
                "bounds": (0, 1),
                "x_scale": 0.4,
                "max_nfev": MAX_ITERATIONS,
                "ftol": 1e-6,
                "xtol": 1e-5,
                "gtol": None,
            }
            status = optimize.least_squares(residuals, start, lambda _: fits[-1].jacobian, **options).status
        best = min(fits, key=lambda fit: fit.squares, default=None)
        return best and Fit(best.shares, best.residuals, best.jacobian, best.is_converged or status > 0)

    def search(self, hints: Sequence[Floats], starts: int, seed: int, enough: float = 0.0) -> tuple[Fit, int]:
        """The best fit, and how many starts it took. The case's own values and the `hints` are among the candidates.

        It goes on past two starts only while no fit is within the noise, or the first two disagree. Two that
        agree end it too if their rms misfit is below `enough`, in K.
        """
        candidates = [self.shares_of(self.unknowns.values), *hints]
        if starts > 1:
            count = 4 if hints else min(4 * len(self.unknowns), 16)
            candidates += list(0.05 + 0.9 * stats.qmc.Halton(len(self.unknowns), seed=seed).random(count))
            self._progress(f"trying {len(candidates)} starts")
            candidates = [candidates[index] for index in np.argsort([self.misfit(each) for each in candidates])]
        best, tried = None, 0
        for tried, start in enumerate(candidates[:starts], 1):
            fit, before = self.minimise_from(start, best), best
            best = fit if fit and (not best or fit.squares < best.squares) else best
            agrees = bool(fit and before and np.abs(fit.shares - before.shares).max() < SAME_MINIMUM)
            is_enough = best and agrees and (not self._noise or best.squares < len(best.residuals) * enough**2)
            if is_enough or (best and tried > 1 and self._noise and self.explains(best)):
                break
        if best is None:
            raise SolveError(f"No start of the fit could be solved. {self._failure}")
        return best, tried
