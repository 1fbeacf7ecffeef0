"""Where to look for a tumour, and whether a fit has found one."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.camera import OFFSET
from fem_bioheat.case.measurements import Measurements
from fem_bioheat.case.parameters import Parameters
from fem_bioheat.case.studies import Estimate
from fem_bioheat.mesh.tumours import healthy_regions, tumours_of, without_inclusions
from fem_bioheat.physics.model import Model
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.study import parameters_of
from fem_bioheat.studies.estimate.fitting import Fit, Fitter
from fem_bioheat.studies.estimate.intervals import widened_variance
from fem_bioheat.studies.estimate.predictions import Predictor


class HealthyRunner(Runner):
    """A runner whose models are of the same body without its tumours and inclusions."""

    def __init__(self, runner: Runner) -> None:
        self.comm, self._runner = runner.comm, runner

    def model(self, case: Case) -> Model:
        domain = self._runner.domain(case)
        domain = domain.with_regions(domain.on_whole_mesh(lambda mesh: healthy_regions(case, mesh)))
        return Model(without_inclusions(self._runner.resolution.applied_to(case)), domain)


def of_tumours(unknowns: Parameters, model: Model) -> list[int]:
    """The indices of the unknowns that belong to a tumour or an inclusion."""
    names = [*model.case.inclusions, *tumours_of(model.case, model.domain.info)]
    stems = tuple(f"{group}.{name}." for name in names for group in ("inclusions", "tissues", "geometry.tumours"))
    return [index for index, path in enumerate(unknowns.paths) if path.startswith(stems)]


def under_the_warm_spot(fitter: Fitter, data: Measurements, excess: Floats, model: Model) -> list[Floats]:
    """Starts for a fit, with each inclusion at several depths under where the skin differs most from a healthy one."""
    indices = [
        i for i, path in enumerate(fitter.unknowns.paths) if path.startswith("inclusions.") and ".centre." in path
    ]
    if data.probes or not indices or model.domain.info.axisymmetric:
        return []
    mean = np.bincount(data.places, excess) / np.bincount(data.places)
    near = KDTree(data.points).query(data.points, range(1, min(len(mean), 8) + 1))[1]
    spot = data.points[np.abs(mean[near].mean(axis=1) - np.median(mean)).argmax()]
    low, high = (np.pad(corner, (0, 3 - len(corner))) for corner in model.domain.info.bounds)
    axes, starts = [int(fitter.unknowns.paths[index][-1]) for index in indices], []
    for depth in (0.25, 0.5, 0.8):
        values = fitter.unknowns.values
        values[indices] = (spot + depth * ((low + high) / 2 - spot))[axes]
        values[[path == OFFSET for path in fitter.unknowns.paths]] += np.median(mean)
        shares = fitter.shares_of(values)
        shares[[path.endswith(".radius") for path in fitter.unknowns.paths]] = 0.5
        starts.append(shares)
    return starts


def _healthy_squares(
    fitter: Fitter, fit: Fit, healthy: Predictor, rest: list[int], table: Estimate, data: Measurements
) -> float:
    """The sum of the squared residuals of a healthy body, with the unknowns that are not a tumour's fitted again."""
    case = fitter.case_at(fit.shares)
    if not rest:
        return float(np.sum((healthy.of(healthy.runner.model(case)).temperatures - data.temperatures) ** 2))
    unknowns = parameters_of(
        fitter.unknowns.case, [fitter.unknowns.paths[index] for index in rest], "estimate.unknowns"
    )
    bounds = np.array([fitter.low, fitter.low + fitter.span])[:, rest]
    found = Fitter(healthy, unknowns, bounds, data.temperatures, table.noise, lambda _: None).minimise_from(
        fit.shares[rest].clip(0.01, 0.99)
    )
    return found.squares if found else np.inf


def evidence(
    fitter: Fitter, fit: Fit, healthy: Predictor, indices: list[int], table: Estimate, data: Measurements
) -> dict[str, Any]:
    """Whether the tumour fits better than a healthy body does, by a χ² test of the likelihood ratio.

    `indices` are those of the tumour's unknowns. The level, 99.9 %, is strict since the fit has looked everywhere.
    """
    rest = [index for index in range(len(fit.shares)) if index not in indices]
    gain = (_healthy_squares(fitter, fit, healthy, rest, table, data) - fit.squares) / widened_variance(fitter, fit)
    return {"tumour_found": bool(gain > stats.chi2.ppf(0.999, len(indices))), "tumour_gain": min(gain, 1e300)}
