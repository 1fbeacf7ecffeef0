"""Deciding, after a run, whether to solve it again with a finer mesh or shorter steps, and with which."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fem_bioheat import limits
from fem_bioheat.accuracy.estimate import Estimate
from fem_bioheat.accuracy.marking import refined, size_factors
from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case import Case
from fem_bioheat.mesh.adaptive import AdaptiveMesh
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.meshing.fitting import fitted_mesh
from fem_bioheat.parallel import on_root
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.time.stepper import tolerance_of

# The default of mesh.max_unknowns is the first, or the second over the number of steps if that is less. Each makes
# a run of a minute or two on one core. A step among fronts of latent heat counts as several.
MAX_UNKNOWNS, MAX_WORK, FRONTS_WORK = 600_000, 12_000_000, 4
MAX_RUNS = 8
AIM = 0.6  # of the tolerance, so that the next run is likely to be the last
LEAST_GROWTH = 1.3  # a limit that leaves less room than this is not worth another run
_VESSELS_MISSING = "The heat has reached vessels that have no cells"


@dataclass(frozen=True)
class Attempt:
    """A run that was not accurate enough, as summary.json lists it."""

    unknowns: int
    steps: int
    temperature: float
    lesion: float | None
    seconds: float


@dataclass(frozen=True)
class Resolution:
    """The mesh and the steps that a case is solved with, and how they were come by. Only rank 0 has the `mesh`."""

    mesh: AdaptiveMesh | None
    time_tolerance: float | None = None  # in place of the default
    earlier: tuple[Attempt, ...] = ()
    is_final: bool = False  # whatever its error

    @property
    def data(self) -> MeshData | None:
        return self.mesh.data if self.mesh else None

    def applied_to(self, case: Case) -> Case:
        """The case with these steps, unless it has a say in them."""
        is_free = self.time_tolerance and _has_default_steps(case)
        return case.with_values({"time.tolerance": self.time_tolerance}) if is_free else case


def _has_default_steps(case: Case) -> bool:
    return bool(case.time and not (case.time.tolerance or case.time.step))


@dataclass(frozen=True)
class Verdict:
    """What follows from a run's error: a finer resolution to solve with, or else its summary and any warning."""

    finer: Resolution | None
    summary: dict[str, Any]
    warnings: list[str]
    reason: str = ""  # for the finer resolution, as the start of a sentence

    def added_to(self, summary: dict[str, Any]) -> dict[str, Any]:
        """A run's summary with this verdict in it."""
        return summary | {
            "accuracy": summary["accuracy"] | self.summary,
            "warnings": summary["warnings"] + self.warnings,
        }


def judge(case: Case, resolution: Resolution, model: Model, estimate: Estimate, steps: int, seconds: float) -> Verdict:
    """Collective. `model` is that of `case` at this resolution, and has been solved in so many steps and seconds."""
    tolerance, earlier = case.mesh.allowed_error, resolution.earlier
    summary = {"tolerance": tolerance, "is_met": estimate.share() <= tolerance, "earlier_runs": [*map(asdict, earlier)]}
    lesion = estimate.lesion.total if estimate.lesion else None
    attempts = (*earlier, Attempt(model.domain.unknowns, steps, estimate.temperature.total, lesion, seconds))
    if estimate.vessel_reach and not (case.mesh.vessel_reach or resolution.is_final or len(attempts) >= MAX_RUNS):
        wider = case.with_values({"mesh.vessel_reach": estimate.vessel_reach})
        mesh = on_root(model.comm, lambda: fitted_mesh(wider), share=False)
        return Verdict(replace(resolution, mesh=mesh, earlier=attempts), summary, [], _VESSELS_MISSING)
    summary["is_met"] = summary["is_met"] and not estimate.vessel_reach  # of which `FarVessels` warns
    if estimate.share() <= tolerance:
        return Verdict(None, summary, [])
    outcome = _obstacle(case, resolution, model, estimate) or _finer(case, resolution, model, estimate, steps)
    if isinstance(outcome, str):
        warning = f"{in_words(estimate)}, which is above mesh.tolerance = {tolerance:g}. {outcome}"
        return Verdict(None, summary, [warning])
    return Verdict(replace(outcome, earlier=attempts), summary, [], in_words(estimate))


def in_words(estimate: Estimate) -> str:
    """The start of a sentence that gives the errors."""
    kelvin = f"{estimate.temperature.total:.2g} K in a change of {estimate.rise:.3g} K"
    lesion = f" and {estimate.lesion.total:.1%} of the lesion" if estimate.lesion and estimate.lesion.total else ""
    return f"The numerical error is about {kelvin}{lesion}"


def _can_shorten_steps(case: Case, model: Model) -> bool:
    return case.mesh.adapts and _has_default_steps(case) and tolerance_of(model) > 1e-8


def _obstacle(case: Case, resolution: Resolution, model: Model, estimate: Estimate) -> str | None:
    """Why the run is not to be made again, if it is not, and what the user can do."""
    is_from_steps = estimate.share("steps") > max(0.7 * case.mesh.allowed_error, estimate.share("mesh"))
    if is_from_steps and not _can_shorten_steps(case, model):
        advice = "Shorten time.step." if case.time and case.time.step else "Lower time.tolerance."
        return f"Most of it is from the time steps. {advice}"
    if not case.mesh.adapts:
        return "Remove mesh.adapt = false, or refine the mesh."
    if estimate.share() <= case.mesh.refined_to:
        return f"mesh.scale = {case.mesh.scale:g} keeps the cells large. Remove it, or set mesh.tolerance."
    if estimate.has_dried and not case.mesh.tolerance:
        return "Tissue has dried, where finer cells gain little at great cost. Set mesh.tolerance to refine anyway."
    if resolution.is_final:
        return "The run went on with its checkpoint's mesh. Run it again with --force, to adapt that."
    if len(resolution.earlier) + 1 >= MAX_RUNS:
        return f"It has not fallen enough in {MAX_RUNS} runs, as where the exact answer has a singularity."
    return None


def _finer(case: Case, resolution: Resolution, model: Model, estimate: Estimate, steps: int) -> Resolution | str:
    """The resolution to try next, or else the message that it would be too large."""
    tolerance, of_steps, domain = case.mesh.refined_to, estimate.share("steps"), model.domain
    if _can_shorten_steps(case, model) and of_steps > (0.6 if estimate.has_fronts else 0.3) * tolerance:
        order, aim = (
            (1 / 2, 0.3) if estimate.has_fronts else (2 / 3, 0.1)
        )  # a run's error goes as this power of a step's
        factor = max((aim * tolerance / of_steps) ** (1 / order), 0.01)
        resolution = replace(resolution, time_tolerance=max(float(f"{tolerance_of(model) * factor:.1g}"), 1e-9))
        of_steps, steps = of_steps * factor**order, round(steps / factor ** (1 / 3))
        if estimate.share("mesh") + of_steps < 0.85 * tolerance:
            return resolution
    limit = _max_unknowns(case, steps * (FRONTS_WORK if estimate.has_fronts else 1))
    growth = min(limit / domain.unknowns, limits.CELLS.value / domain.total(len(domain.cells)))
    if growth >= LEAST_GROWTH:
        factors = size_factors(domain, estimate, AIM * max(tolerance - of_steps, tolerance / 2))
        marked = domain.comm.gather((domain.parents[factors < 1], factors[factors < 1]))
        finer = on_root(domain.comm, lambda: _refined(resolution, marked or [], growth), share=False)
        if domain.comm.bcast(finer is not None):
            return replace(resolution, mesh=finer)
    return f"With {domain.unknowns:,} unknowns, a finer mesh would pass mesh.max_unknowns = {limit:,}. Raise that."


def _refined(resolution: Resolution, marked: list[tuple[Indices, Floats]], growth: float) -> AdaptiveMesh | None:
    assert resolution.mesh
    cells, factors = map(np.concat, zip(*marked, strict=True))
    return refined(resolution.mesh, cells, factors, growth)


def _max_unknowns(case: Case, steps: int) -> int:
    return case.mesh.max_unknowns or int(float(f"{min(MAX_UNKNOWNS, MAX_WORK / max(steps, 1)):.2g}"))
