"""Running a treatment of several steps: one ordinary run after another, each from the end of the one before."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from fem_bioheat.accuracy.adapting import Resolution
from fem_bioheat.api.loading import checked_stages
from fem_bioheat.case import Case
from fem_bioheat.case.section import dotted
from fem_bioheat.case.stages import Stage
from fem_bioheat.errors import Interrupted, SolveError
from fem_bioheat.meshing.anatomy.reuse import keeping_anatomies
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.results.claiming import claim_folder
from fem_bioheat.results.folder import STEPS, identity_in, is_finished
from fem_bioheat.results.identity import case_digests, differences
from fem_bioheat.results.job import Job
from fem_bioheat.results.recording import Listener, record, require_other_start
from fem_bioheat.results.resolved_case import resolved, write_case
from fem_bioheat.results.result import Result
from fem_bioheat.results.start import Mesher, start_of
from fem_bioheat.results.treatment import join
from fem_bioheat.results.treatment_summary import SolvedStage

type Prepare = Callable[[Case, Resolution], Job]


@keeping_anatomies()
def record_treatment(
    case: Case, comm: Comm, mesher: Mesher, prepare: Prepare, path: Path, force: bool, resume: bool, listener: Listener
) -> None:
    """Collective. Solves each stage into a folder of its own, and joins them into the results folder at `path`.

    Earlier results stay until the geometry of every stage has been checked. With `resume`, finished stages are kept.
    """
    require_other_start(case, path)
    stages = on_root(comm, lambda: [stage for stage, _ in checked_stages(case)])
    identity = on_root(comm, lambda: case_digests(resolved(case)))
    goes_on = resume and on_root(comm, lambda: _has_run(path, identity))
    with claim_folder(comm, path, force, keep_runs=goes_on, resume=identity if resume else None) as folder:
        if on_root(comm, lambda: folder.found) == "finished":
            return
        on_root(comm, lambda: folder.write_identity(identity))
        on_root(comm, lambda: write_case(folder, case, {}))
        solved: list[SolvedStage] = []
        for number, stage in enumerate(stages, 1):
            own = path / (name := f"{STEPS}/{number:03}")
            if not (goes_on and on_root(comm, partial(is_finished, own))):
                continued, told = _continued(stage, solved), _on_one_clock(listener, stage)
                start = start_of(continued, comm, mesher, own if goes_on else None)
                try:
                    record(continued, start, partial(prepare, continued), own, False, told, (stage.end, stages[-1].end))
                except Interrupted as stop:
                    raise Interrupted(f"In {stage.name}: {stop}", stop.exit_status - 128) from None
                except SolveError as error:
                    raise SolveError(f"In {stage.name}: {error}") from None
                del start
            solved.append(SolvedStage(stage, on_root(comm, partial(Result, own)), name))
        on_root(comm, lambda: join(folder, solved))


def _has_run(path: Path, identity: dict[str, str]) -> bool:
    before = identity_in(path)
    return before is not None and not differences(before["values"], identity)


def _continued(stage: Stage, solved: list[SolvedStage]) -> Case:
    """The stage's case, starting where the last one ended.

    A generator keeps the resistance in series that its `initial_impedance` gave, since hot tissue would give another.
    """
    values: dict[str, object] = {"time.initial": str(solved[-1].result.folder)} if solved else {}
    for name, source in stage.case.sources.items():
        if impedance := getattr(source, "initial_impedance", None):
            known = [
                each.result.summary["sources"][name].get("series_resistance")
                for each in solved
                if getattr(each.stage.case.sources.get(name), "initial_impedance", None) == impedance
            ]
            if (series := next((ohms for ohms in known if ohms is not None), None)) is not None:
                key = dotted(("sources", name))
                values |= {f"{key}.initial_impedance": None, f"{key}.series_resistance": series}
    return stage.case.with_values(values)


def _on_one_clock(listener: Listener, stage: Stage) -> Listener:
    return Listener(
        lambda row: listener.on_row(row | {"time": row["time"] + stage.start, "step": stage.step + 1}),
        lambda text: listener.on_refining(f"In {stage.name}: {text}"),
    )
