"""Fitting the values of a case to measured temperatures."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import stats
from scipy.spatial import KDTree

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.measurements import Measurements, read_measurements
from fem_bioheat.case.parameters import Parameters
from fem_bioheat.case.studies import Estimate
from fem_bioheat.meshing.hosts import healthy_regions, tumours_of, without_inclusions
from fem_bioheat.parallel import Comm, largest, on_root
from fem_bioheat.physics.inclusions import BLUR
from fem_bioheat.physics.model import Model
from fem_bioheat.studies import histories
from fem_bioheat.studies.fitting import Fit, Fitter
from fem_bioheat.studies.frame import Findings, Setting, Work, bounded, parameters_of
from fem_bioheat.studies.predictions import Predictor
from fem_bioheat.studies.runs import Runner

SHARED_ABOVE = 5000  # unknowns; a smaller problem is quicker on one rank


class HealthyRunner(Runner):
    """Of the same body without its tumours and inclusions."""

    def __init__(self, runner: Runner) -> None:
        self.comm, self._runner = runner.comm, runner

    def model(self, case: Case) -> Model:
        domain = self._runner.domain(case)
        domain = domain.with_regions(domain.from_whole(lambda mesh: healthy_regions(case, mesh)))
        return Model(without_inclusions(case), domain)


def _of_tumours(unknowns: Parameters, model: Model) -> list[int]:
    names = [*model.case.inclusions, *tumours_of(model.case, model.domain.outline)]
    stems = tuple(f"{group}.{name}." for name in names for group in ("inclusions", "tissues", "geometry.tumours"))
    return [place for place, path in enumerate(unknowns.paths) if path.startswith(stems)]


def _under_the_warm_spot(fitter: Fitter, data: Measurements, excess: Floats, model: Model) -> list[Floats]:
    """Starts with each inclusion at several depths under the place where the skin differs most from a healthy one."""
    places = [
        i for i, path in enumerate(fitter.unknowns.paths) if path.startswith("inclusions.") and ".centre." in path
    ]
    if data.probes or not places or model.domain.outline.axisymmetric:
        return []
    mean = np.bincount(data.places, excess) / np.bincount(data.places)
    near = KDTree(data.points).query(data.points, range(1, min(len(mean), 8) + 1))[1]
    spot = data.points[np.abs(mean[near].mean(axis=1) - np.median(mean)).argmax()]
    low, high = (np.pad(corner, (0, 3 - len(corner))) for corner in model.domain.outline.bounds)
    axes, starts = [int(fitter.unknowns.paths[place][-1]) for place in places], []
    for depth in (0.25, 0.5, 0.8):
        values = fitter.unknowns.values
        values[places] = (spot + depth * ((low + high) / 2 - spot))[axes]
        shares = fitter.shares_of(values)
        shares[[path.endswith(".radius") for path in fitter.unknowns.paths]] = 0.5
        starts.append(shares)
    return starts


def _widened_variance(fitter: Fitter, fit: Fit) -> float:
    """Of one reading: the noise's, or the misfit's where the noise does not explain that."""
    freedom = max(len(fit.residuals) - len(fit.shares), 1)
    return fitter.variance(fit) if fitter.explains(fit) else fit.squares / freedom


def _covariance(fitter: Fitter, fit: Fit) -> Floats:
    """In shares of the ranges, which keep it finite."""
    return np.linalg.inv(fit.slopes.T @ fit.slopes / _widened_variance(fitter, fit) + 1e-4 * np.eye(len(fit.shares)))


def _blurring(fitter: Fitter, fit: Fit, model: Model) -> Floats:
    """How far an inclusion's blurred edge may have moved the radius that was found, in shares of its range."""
    domain, errors, case = model.domain, np.zeros(len(fit.shares)), fitter.case_at(fit.shares)
    for name, inclusion in case.inclusions.items():
        if (path := f"inclusions.{name}.radius") in fitter.unknowns.paths:
            nodes, place = (
                domain.locate(domain.in_mesh_coordinates(inclusion.centre))[0],
                fitter.unknowns.paths.index(path),
            )
            size = max(largest(domain.comm, domain.simplex.sizes(domain.points[nodes])), 0)
            errors[place] = (BLUR * size) ** 2 / inclusion.radius / fitter.span[place]
    return errors


def _doubts(fitter: Fitter, fit: Fit, widths: Floats, correlation: Floats) -> Iterator[str]:
    paths, rms = fitter.unknowns.paths, (fit.squares / len(fit.residuals)) ** 0.5
    if not fitter.explains(fit):
        yield (
            f"The misfit, {rms:.3g} K, is larger than the noise of {fitter.variance(fit) ** 0.5:.3g} K explains. "
            "The model or the bounds are off, or the noise is more. The intervals are widened to match, and may "
            "still be too narrow."
        )
    if not fit.is_settled:
        yield "The fit had not settled when it was stopped. Start it nearer, or narrow the bounds."
    pairs = [
        (i, j)
        for i, j in combinations(range(len(paths)), 2)
        if abs(correlation[i, j]) > 0.95 and min(widths[[i, j]]) > 0.2
    ]
    for i, j in pairs:
        yield f"The data cannot tell {paths[i]} from {paths[j]}: their correlation is {correlation[i, j]:.3f}. Fix one."
    for place, path in enumerate(paths):
        if widths[place] > 0.5 and not any(place in pair for pair in pairs):
            yield f"The data say little about {path}: its interval is wider than its bounds."
        elif min(fit.shares[place], 1 - fit.shares[place]) < 2e-3:
            yield f"{path} sits on its bound, so the best fit may lie beyond it, and its interval does not hold."


def _by_given_path(given: list[str], paths: list[str], columns: dict[str, Floats]) -> dict[str, Any]:
    """A list that was given whole has a list of each."""
    found = {}
    for stem in given:
        places = [place for place, path in enumerate(paths) if path.rpartition(".")[0] == stem]
        found[stem] = {key: column[places or paths.index(stem)].tolist() for key, column in columns.items()}
        found[stem] |= {"axes": [int(paths[place][-1]) for place in places]} if places else {}
    return found


def rows_of(data: Measurements, fitted: Floats) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {} if data.times is None else {"time": data.times}
    if data.probes:
        columns["probe"] = np.array(data.probes)[data.places]
    else:
        columns |= dict(zip("xyz", data.points[data.places].T, strict=True))
    columns |= {"measured": data.temperatures, "fitted": fitted, "residual": data.temperatures - fitted}
    return [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def _healthy_squares(
    fitter: Fitter, fit: Fit, healthy: Predictor, rest: list[int], table: Estimate, data: Measurements
) -> float:
    """With the unknowns that are not a tumour's fitted again."""
    case = fitter.case_at(fit.shares)
    if not rest:
        return float(np.sum((healthy.of(healthy.runner.model(case)).temperatures - data.temperatures) ** 2))
    unknowns = parameters_of(
        fitter.unknowns.case, [fitter.unknowns.paths[place] for place in rest], "estimate.unknowns"
    )
    bounds = np.array([fitter.low, fitter.low + fitter.span])[:, rest]
    found = Fitter(healthy, unknowns, bounds, data.temperatures, table.noise, lambda _: None).descend(
        fit.shares[rest].clip(0.01, 0.99)
    )
    return found.squares if found else np.inf


def prepare(case: Case, table: Estimate, comm: Comm) -> Work:
    data = on_root(comm, lambda: read_measurements(case, table.data, "estimate.data"))
    runner = Runner(comm)
    if comm.size > 1 and runner.domain(case).space.dofmap.index_map.size_global < SHARED_ABOVE:
        runner = Runner(MPI.COMM_SELF)
    model, predictor = runner.model(case), Predictor(runner, data)
    predictor.sampler(model)
    if table.history:
        return histories.prepare(case, table, predictor, data, rows_of)
    unknowns, bounds = bounded(case, table.unknowns, "estimate.unknowns")
    of_tumours, healthy = _of_tumours(unknowns, model), Predictor(HealthyRunner(runner), data)
    well = healthy.runner.model(case) if of_tumours else None
    table.require_enough(len(data.temperatures), len(unknowns))

    def work(setting: Setting) -> Findings:
        fitter, hints = Fitter(predictor, unknowns, bounds, data.temperatures, table.noise, setting.tell), []
        if well and table.starts > 1:
            hints = _under_the_warm_spot(fitter, data, data.temperatures - healthy.of(well).temperatures, model)
        fit, starts = fitter.search(hints, table.starts, table.seed)
        covariance, freedom = _covariance(fitter, fit), len(fit.residuals) - len(unknowns)
        covariance += np.diag(_blurring(fitter, fit, model) ** 2)
        sds = np.sqrt(np.diag(covariance))
        widths = sds * (1.96 if table.noise else stats.t.ppf(0.975, freedom))
        correlation = covariance / np.outer(sds, sds)
        ends = {"value": fit.shares, "low": (fit.shares - widths).clip(0, 1), "high": (fit.shares + widths).clip(0, 1)}
        columns = {key: fitter.low + shares * fitter.span for key, shares in ends.items()} | {"sd": sds * fitter.span}
        quality = {"rms": (fit.squares / len(fit.residuals)) ** 0.5, "noise": fitter.variance(fit) ** 0.5}
        quality |= {
            "readings": len(fit.residuals),
            "starts": starts,
            "runs": predictor.runs,
            "methods": predictor.methods,
        }
        quality["correlation"] = {
            a: dict(zip(unknowns.paths, row.tolist(), strict=True))
            for a, row in zip(unknowns.paths, correlation, strict=True)
        }
        warnings = list(_doubts(fitter, fit, widths, correlation))
        if of_tumours:
            rest = [place for place in range(len(unknowns)) if place not in of_tumours]
            variance = _widened_variance(fitter, fit)
            gain = (_healthy_squares(fitter, fit, healthy, rest, table, data) - fit.squares) / variance
            # A strict level, since the fit has looked for a tumour everywhere.
            quality |= {
                "tumour_found": bool(gain > stats.chi2.ppf(0.999, len(of_tumours))),
                "tumour_gain": min(gain, 1e300),
            }
            if not quality["tumour_found"]:
                warnings = [
                    "The data give no evidence of a tumour: a healthy body fits as well. Its values mean nothing."
                ]
                warnings += [
                    doubt for doubt in _doubts(fitter, fit, widths, correlation) if doubt.startswith("The misfit")
                ]
        warnings += runner.solve(fitter.case_at(fit.shares), []).summary["warnings"]
        summary = {"estimate": _by_given_path(list(table.unknowns), unknowns.paths, columns), "fit": quality}
        return Findings(summary, rows_of(data, data.temperatures + fit.residuals), warnings)

    return work
