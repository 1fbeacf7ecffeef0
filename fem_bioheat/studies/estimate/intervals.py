"""The confidence intervals of a fit, and warnings of where they cannot be trusted."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from fem_bioheat.arrays import Floats
from fem_bioheat.fem.inclusions import BLUR
from fem_bioheat.parallel import largest
from fem_bioheat.physics.model import Model
from fem_bioheat.studies.estimate.fitting import Fit, Fitter


def widened_variance(fitter: Fitter, fit: Fit) -> float:
    """The variance of one reading: the noise's, or the misfit's where the noise does not explain that."""
    freedom = max(len(fit.residuals) - len(fit.shares), 1)
    return fitter.variance(fit) if fitter.explains(fit) else fit.squares / freedom


def _covariance(fitter: Fitter, fit: Fit) -> Floats:
    """The covariance (JᵀJ / σ²)⁻¹ of the unknowns, in shares of their ranges.

    A weak prior, with a standard deviation of 100 ranges, keeps it finite.
    """
    return np.linalg.inv(fit.jacobian.T @ fit.jacobian / widened_variance(fitter, fit) + 1e-4 * np.eye(len(fit.shares)))


def _blurring(fitter: Fitter, fit: Fit, model: Model) -> Floats:
    """How far an inclusion's blurred edge may have moved the radius that was found, in shares of its range."""
    domain, errors, case = model.domain, np.zeros(len(fit.shares)), fitter.case_at(fit.shares)
    for name, inclusion in case.inclusions.items():
        if (path := f"inclusions.{name}.radius") in fitter.unknowns.paths:
            nodes, index = (
                domain.locate(domain.in_mesh_coordinates(inclusion.centre))[0],
                fitter.unknowns.paths.index(path),
            )
            size = max(largest(domain.comm, domain.simplex.sizes(domain.points[nodes])), 0)
            errors[index] = (BLUR * size) ** 2 / inclusion.radius / fitter.span[index]
    return errors


def fit_warnings(fitter: Fitter, fit: Fit, widths: Floats, correlation: Floats) -> Iterator[str]:
    """Reasons to doubt a fit. `widths` are the half-widths of its intervals, in shares of the ranges."""
    paths, rms = fitter.unknowns.paths, (fit.squares / len(fit.residuals)) ** 0.5
    if not fitter.explains(fit):
        yield (
            f"The misfit, {rms:.3g} K, is larger than the noise of {fitter.variance(fit) ** 0.5:.3g} K explains. "
            "The model or the bounds are off, or the noise is more. The intervals are widened to match, and may "
            "still be too narrow."
        )
    if not fit.is_converged:
        yield "The fit had not settled when it was stopped. Start it nearer, or narrow the bounds."
    pairs = [
        (i, j)
        for i, j in combinations(range(len(paths)), 2)
        if abs(correlation[i, j]) > 0.95 and min(widths[[i, j]]) > 0.2
    ]
    for i, j in pairs:
        yield f"The data cannot tell {paths[i]} from {paths[j]}: their correlation is {correlation[i, j]:.3f}. Fix one."
    for index, path in enumerate(paths):
        if widths[index] > 0.5 and not any(index in pair for pair in pairs):
            yield f"The data say little about {path}: its interval is wider than its bounds."
        else:
            yield from on_its_bound(path, fit.shares[index])


def on_its_bound(path: str, share: float) -> Iterator[str]:
    """A warning if an unknown has ended at either end of its range."""
    if min(share, 1 - share) < 2e-3:
        yield f"{path} sits on its bound, so the best fit may lie beyond it, and its interval does not hold."


def interval_columns(shares: Floats, sds: Floats, widths: Floats, low: Floats, span: Floats) -> dict[str, Floats]:
    """Each unknown's value, ends and sd in SI, from shares of the ranges that start at `low`."""
    ends = {"value": shares, "low": (shares - widths).clip(0, 1), "high": (shares + widths).clip(0, 1)}
    return {key: low + each * span for key, each in ends.items()} | {"sd": sds * span}


def by_given_path(given: list[str], paths: list[str], columns: dict[str, Floats]) -> dict[str, Any]:
    """The columns of the estimate, by path as the case gave it. A list that was given whole has a list of each."""
    found = {}
    for stem in given:
        indices = [index for index, path in enumerate(paths) if path.rpartition(".")[0] == stem]
        found[stem] = {key: column[indices or paths.index(stem)].tolist() for key, column in columns.items()}
        found[stem] |= {"axes": [int(paths[index][-1]) for index in indices]} if indices else {}
    return found


def intervals(
    fitter: Fitter, fit: Fit, model: Model, knows_noise: bool, biases: Sequence[Floats] = ()
) -> tuple[dict[str, Floats], Floats, Floats]:
    """The 95 % intervals of a fit: by the normal distribution if the noise is known, and else by Student's t.

    Each of the `biases` is an error that all the readings share, at one standard deviation.
    Returns each unknown's value, ends and sd; the half-widths in shares of the ranges; and the correlations.
    """
    covariance = _covariance(fitter, fit)
    moves = [covariance @ fit.jacobian.T @ bias / widened_variance(fitter, fit) for bias in biases]
    covariance = covariance + sum(np.outer(move, move) for move in moves) + np.diag(_blurring(fitter, fit, model) ** 2)
    sds = np.sqrt(np.diag(covariance))
    widths = sds * (1.96 if knows_noise else stats.t.ppf(0.975, len(fit.residuals) - len(fit.shares)))
    columns = interval_columns(fit.shares, sds, widths, fitter.low, fitter.span)
    return columns, widths, covariance / np.outer(sds, sds)
