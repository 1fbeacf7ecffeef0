"""What every study does around its own work: reading its table, and writing its folder."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat import parallel
from fem_bioheat.api.loading import CaseLike, load_case
from fem_bioheat.api.result import Result
from fem_bioheat.api.running import finished, scratch_folder
from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.parameters import Parameters
from fem_bioheat.case.plans import Range
from fem_bioheat.case.section import Section, Tree, as_typed
from fem_bioheat.case.studies import table_of
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing import scripts
from fem_bioheat.meshing.anatomy.reuse import keeping_anatomies
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.results.claiming import claim_folder
from fem_bioheat.results.csv_files import write_rows
from fem_bioheat.results.folder import Folder, check_free
from fem_bioheat.results.resolved_case import write_case
from fem_bioheat.results.summary import versions

type Progress = Callable[[str], None]

WITH_STEPS = ("sweep", "uncertainty", "converge")  # the studies that take a treatment of several steps


@dataclass
class Findings:
    """What a study has found: its part of summary.json, its table, its accuracy and its warnings."""

    summary: dict[str, Any]
    rows: Sequence[dict[str, Any]]  # of the study's CSV
    accuracy: dict[str, Any]  # as in a run's summary
    warnings: Iterable[str] = field(default_factory=list)


@dataclass(frozen=True)
class StudyContext:
    """Where a study runs: its ranks, its results folder, and the function that takes its lines of progress."""

    comm: Comm
    path: Path
    progress: Progress


type Work = Callable[[StudyContext], Findings]


def finite_or_none(value: Any) -> float | None:
    """A number as JSON can hold it: None in place of NaN or an infinity."""
    return None if value is None or not np.isfinite(value) else float(value)


def parameters_of(case: Case, paths: Iterable[str], key: str) -> Parameters:
    """The values of a case at some dotted paths, a script's defaults among them. `key` is named in any error."""
    return Parameters(case, paths, key, lambda case: scripts.resolved(case.geometry))


def levels_of(case: Case, path: str, given: Any, key: str) -> list[Any]:
    """The values that a parameter is to take: a list as it is given, or the one that a range stands for."""
    if isinstance(given, list):
        return given
    parameters = parameters_of(case, [path], key)
    first, last = (parameters.read(0, given[end], f'{key}."{path}".{end}') for end in ("from", "to"))
    return [parameters[0].at(float(f"{value:.12g}")) for value in np.linspace(first, last, given["count"])]


def bounded_parameters(case: Case, ranges: Mapping[str, Range], key: str) -> tuple[Parameters, Floats]:
    """The parameters that have ranges, and rows of their lower and upper bounds.

    An item of a list whose two bounds are equal is held there, and is no parameter.
    """
    every, ends = parameters_of(case, ranges, key), {}
    for stem, given in ranges.items():
        indices = [index for index, path in enumerate(every.paths) if stem in (path, path.rpartition(".")[0])]
        sides = [side if isinstance(side, list) else [side] * len(indices) for side in (given.min, given.max)]
        if any(len(side) != len(indices) or None in side for side in sides):
            raise CaseError(f'{key}."{stem}" needs a min and a max, of {len(indices)} values each.').within(case._label)
        for index, *pair in zip(indices, *sides, strict=True):
            low, high = (every.read_near(index, end, f'{key}."{stem}"') for end in pair)
            if low > high or (low == high and len(indices) == 1):
                raise CaseError(f'{key}."{stem}" needs a min below its max.').within(case._label)
            ends[index] = low, high
    held = every.with_values({index: low for index, (low, high) in ends.items() if low == high})
    if not (free := {every[index].path: pair for index, pair in ends.items() if pair[0] < pair[1]}):
        raise CaseError(f"{key} leaves nothing free. Give a min below its max.").within(case._label)
    return parameters_of(held, free, key), np.transpose(list(free.values()))


def run_study[S: Section](
    kind: type[S],
    prepare: Callable[[Case, S, Comm], Work],
    case: CaseLike,
    output: str | Path | None,
    keys: Tree,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    comm: Comm | None = None,
    progress: Progress | None = None,
) -> Result:
    """Collective. Reads a study's table from the case, does its work, and writes its results folder.

    `kind` is the table's class, and `keys` replace its own. Earlier results stay until `prepare` has had its chance to
    refuse the case.
    """
    comm, name, start = comm or parallel.world(), kind.__name__.lower(), time.perf_counter()
    with parallel.supervised(comm), keeping_anatomies():
        loaded, table = table_of(load_case(case), kind, keys)
        if loaded.steps and name not in WITH_STEPS:
            raise CaseError(
                f"steps cannot be used by {name}. Remove them and give time.duration, or use run, "
                f"{', '.join(WITH_STEPS)}."
            ).within(loaded._label)
        if output is not None:
            on_root(comm, lambda: check_free(Path(output), force or resume))
        work = prepare(loaded, table, comm)
        path = on_root(comm, scratch_folder) if output is None else Path(output)
        with claim_folder(comm, path, force or resume, keep_runs=resume) as folder:
            own = as_typed(table) | {k: v for k, v in table if isinstance(v, Path)}
            on_root(comm, lambda: write_case(folder, loaded, {name: own}))
            found = work(StudyContext(comm, path, progress or (lambda _: None)))
            write_findings(comm, folder, name, loaded.title, found, start)
        return finished(comm, path, report, is_temporary=output is None)


def write_findings(comm: Comm, folder: Folder, study: str, title: str, found: Findings, start: float) -> None:
    """Collective. Writes a study's CSV file and summary. `start` is when the study began, by `time.perf_counter`."""
    summary = {"title": title, "study": study, **found.summary, "accuracy": found.accuracy}
    summary |= {"warnings": list(dict.fromkeys(found.warnings)), "versions": versions()}
    summary["timings"] = {"study": time.perf_counter() - start}
    on_root(comm, lambda: folder.lock.require_held())
    on_root(comm, lambda: write_rows(folder.path / f"{study}.csv", found.rows))
    on_root(comm, lambda: folder.write_summary("finished", summary))
