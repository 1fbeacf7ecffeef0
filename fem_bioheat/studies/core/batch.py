"""Many independent runs, spread over the ranks. Each is saved as it ends, so that a study can be resumed."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

from fem_bioheat.accuracy.adapting import Verdict, in_words
from fem_bioheat.accuracy.estimate import LEAST_RISE, Estimate
from fem_bioheat.case import Case
from fem_bioheat.case.responses import Name, prepared
from fem_bioheat.case.section import as_resolved, leaves
from fem_bioheat.errors import BioheatError, CaseError
from fem_bioheat.meshing import scripts
from fem_bioheat.parallel import Comm, on_root, wait_for_all
from fem_bioheat.physics.model import Model
from fem_bioheat.results.folder import RUNS
from fem_bioheat.results.resolved_case import resolved
from fem_bioheat.results.writing import write_atomically
from fem_bioheat.studies.core.central import Central, CentralRunner
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.runs import Run, SolvedRun
from fem_bioheat.studies.core.study import StudyContext
from fem_bioheat.studies.core.treatments import solve_treatment
from fem_bioheat.version import __version__

type Outcome = dict[str, Any]  # "values", "accuracy" and "warnings", or else "error"


def _fingerprint(cases: Sequence[Case], names: Sequence[Name]) -> str:
    """A digest of the cases that bear on an outcome, their files and its responses, under which it is saved."""
    trees = {str(n): as_resolved(case) | {"geometry": scripts.resolved(case.geometry)} for n, case in enumerate(cases)}
    trees |= {f"{n}.steps": {"steps": resolved(case)["steps"]} for n, case in enumerate(cases) if case.steps}
    digest = hashlib.sha256(json.dumps([trees, [name.text for name in names], __version__], default=str).encode())
    for _, value in leaves(trees):
        if isinstance(value, Path):
            with (value / "history.csv" if value.is_dir() else value).open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:24]


def _saved(path: Path) -> Outcome | None:
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return None


def _judge_only(model: Model, estimate: Estimate, steps: int, seconds: float) -> Verdict:
    """The verdict on a run that is not to be refined, whatever its error."""
    tolerance = model.case.mesh.allowed_error
    summary = {"tolerance": tolerance, "is_met": estimate.share() <= tolerance, "earlier_runs": []}
    warning = f"{in_words(estimate)}, which is above mesh.tolerance = {tolerance:g}. This study refines no run."
    return Verdict(None, summary, [] if summary["is_met"] else [warning])


def _solve_once(comm: Comm, case: Case, names: Sequence[Name]) -> SolvedRun:
    with closing(Run(Runner(comm).job(case), names, _judge_only)) as run:
        return run.solve()


def _outcome(values: dict[str, float | None], summary: dict[str, Any]) -> Outcome:
    return {"values": values, **{key: summary[key] for key in ("accuracy", "warnings")}}


def run_all(
    context: StudyContext,
    cases: Sequence[Callable[[], Case]],
    names_of: Callable[[int], Sequence[Name]],
    ranks_per_run: int,
    central: Central | None,
    more: Callable[[SolvedRun], dict[str, Any]] = lambda _: {},
) -> list[Outcome]:
    """Collective. Solves each case on a group of `ranks_per_run` ranks, and returns all the outcomes in order.

    A run that fails gives its error, and the others go on. `names_of` gives the responses of the case with an index.
    `more` adds to what is kept of each run. With a `central` case, whose responses all share, each run is adapted as
    by `CentralRunner`. With none, each is solved once, on the mesh that it starts on. A treatment of several
    steps is always solved as `run` solves it, and has nothing `more`.
    """
    world, folder = context.comm, context.path / RUNS
    groups = max(world.size // ranks_per_run, 1)
    group = min(world.rank // ranks_per_run, groups - 1)
    comm, mine = cast(Comm, world.Split(group)), {}
    on_root(world, lambda: folder.mkdir(exist_ok=True))
    runner, indices = central and CentralRunner(comm, central), range(group, len(cases), groups)
    for count, index in enumerate(indices, 1):
        try:
            case = prepared(cases[index](), names := names_of(index))
            bearing = [case, central.case] if central and central.may_serve(case) else [case]
            path = folder / f"{on_root(comm, partial(_fingerprint, bearing, names))}.json"
            if (outcome := on_root(comm, partial(_saved, path))) is None:
                if case.steps:
                    outcome = _outcome(*solve_treatment(comm, case, names))
                else:
                    solved = runner.solve(case) if runner else _solve_once(comm, case, names)
                    outcome = _outcome(solved.values, solved.summary) | more(solved)
                on_root(comm, partial(write_atomically, path, json.dumps(outcome)))
        except BioheatError as error:
            outcome = {"error": " ".join(str(error).splitlines()), "is_refused": isinstance(error, CaseError)}
        mine[index] = outcome
        context.progress(f"run {min(count * groups, len(cases))} of {len(cases)}")
    wait_for_all(world, is_done=True)
    outcomes = {index: outcome for theirs in world.allgather(mine) for index, outcome in theirs.items()}
    return [outcomes[index] for index in range(len(cases))]


def worst_accuracy(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The accuracy of the run whose error is largest beside its tolerance."""

    def excess(accuracy: dict[str, Any]) -> float:
        share = max(accuracy["temperature"] / max(accuracy["rise"], LEAST_RISE), accuracy["lesion"] or 0)
        return share / accuracy["tolerance"]

    return max((outcome["accuracy"] for outcome in outcomes if "accuracy" in outcome), key=excess)


def warnings_of(outcomes: Sequence[Outcome]) -> list[str]:
    """The first warning of each kind, with how many runs have it. Those of a kind differ only in their numbers."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for index, outcome in enumerate(outcomes, 1):
        for warning in outcome.get("warnings", ()):
            kinds.setdefault("".join(filter(str.isalpha, warning)), []).append((index, warning))
    return [
        f"In {len(each)} of {len(outcomes)} runs, first in run {each[0][0]}: {each[0][1]}" for each in kinds.values()
    ]
