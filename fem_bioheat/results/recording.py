"""Running a model and writing its results folder."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Case
from fem_bioheat.case.section import Tree, as_resolved, leaves
from fem_bioheat.errors import BioheatError
from fem_bioheat.meshing import scripts, store
from fem_bioheat.meshing.hosts import without_inclusions
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.physics.domain import Domain
from fem_bioheat.physics.model import Model
from fem_bioheat.results.energy import Energy
from fem_bioheat.results.fields import Fields
from fem_bioheat.results.folder import Folder
from fem_bioheat.results.lesion import Comparison, Lesion
from fem_bioheat.results.observer import Observer
from fem_bioheat.results.probes import Probes
from fem_bioheat.results.sources import Sources, Targets
from fem_bioheat.results.summary import summarise
from fem_bioheat.results.temperatures import Temperatures
from fem_bioheat.results.thermography import Skin
from fem_bioheat.solver import stepping
from fem_bioheat.solver.coupling import Coupling


@dataclass(frozen=True)
class Job:
    model: Model
    healthy: Domain | None  # the body without its tumours, if the case wants their contrast
    timings: dict[str, float]  # seconds spent on it so far


def observers_of(model: Model) -> list[Observer]:
    lesion = [Lesion(model)] if model.damage.laws else []
    return [
        Probes(model),
        Sources(model),
        Targets(model),
        *lesion,
        Comparison(model),
        Temperatures(model),
        Energy(model),
    ]


def record(job: Job, path: Path, force: bool, on_row: Callable[[dict[str, float]], None]) -> None:
    """Collective. Earlier results stay until everything that can be refused has been."""
    start, model, comm = time.perf_counter(), job.model, job.model.comm
    with closing(Coupling(model)) as coupling:
        skin = Skin(model, model.case.thermography) if model.case.thermography else None
        observers = observers_of(model) + ([skin] if skin else [])
        prepared = time.perf_counter()
        with claimed(comm, path, force) as folder:
            chosen = model.case.time and not model.case.time.step
            case = model.case.with_values({"time.tolerance": stepping.tolerance_of(model)}) if chosen else model.case
            on_root(comm, lambda: write_case(folder, case, {}))
            with saved_fields(model, path, skin) as fields:
                steps = _solve(coupling, [*observers, fields], folder, on_row)
                for frame, temperature in enumerate(healthy_frames(job, steps)):
                    assert skin
                    skin.observe_healthy(temperature)
                    fields.add("healthy_temperature", temperature, frame)
            if skin:
                on_root(comm, partial(Folder.write_table, folder, "thermogram.csv", skin.table()))
            summary = summarise(coupling, observers, len(steps) - 1)
            setup = job.timings["setup"] + prepared - start
            summary["timings"] = job.timings | {"setup": setup, "solve": time.perf_counter() - prepared}
            on_root(comm, lambda: folder.write_summary("finished", summary))


@contextmanager
def claimed(comm: Comm, path: Path, force: bool, keep_runs: bool = False) -> Iterator[Folder]:
    """The folder is None but on rank 0."""
    folder = on_root(comm, lambda: Folder(path, force, keep_runs), share=False)
    try:
        yield folder
    except BaseException as error:
        if folder:
            status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            with suppress(OSError):  # the disk may be what failed, and the first error is the one to report
                folder.write_summary(status, {"error": str(error)})
        raise
    finally:
        if folder:
            with suppress(OSError):
                folder.close()


@contextmanager
def saved_fields(model: Model, path: Path, skin: Skin | None) -> Iterator[Fields]:
    fields = Fields(model, path, skin.nodes if skin else None)
    try:
        yield fields
    except BaseException as error:
        if isinstance(error, BioheatError) or model.comm.size == 1:  # closing is collective
            fields.close()
        raise
    fields.close()


def _solve(
    coupling: Coupling, observers: list[Observer], folder: Folder, on_row: Callable[[dict[str, float]], None]
) -> list[stepping.Step]:
    steps = []
    for step in stepping.solve(coupling):
        row = {"time": step.time}
        for observer in observers:
            row |= observer.observe(step)
        on_root(coupling.model.comm, partial(Folder.add_row, folder, row))
        on_row(row)
        steps.append(replace(step, reactions={}, restart=None))
    return steps


def healthy_frames(job: Job, steps: list[stepping.Step]) -> Iterator[Floats]:
    """Collective. The temperature at each saved time, in the body without its tumours and inclusions."""
    if job.healthy:
        model = Model(without_inclusions(job.model.case), job.healthy)
        with closing(Coupling(model)) as coupling:
            yield from (model.temperature.x.array for step in stepping.solve(coupling, replay=steps) if step.is_frame)


def write_case(folder: Folder, case: Case, studies: Tree) -> None:
    tree = as_resolved(case) | {"geometry": scripts.resolved(case.geometry)} | studies
    for tissue in tree["tissues"].values():
        tissue.pop("preset", None)  # its values are filled in, and a later library must not add to them
    files = {value for _, value in leaves(tree) if isinstance(value, Path)}
    folder.write_case(tree, {file for file in files if file.suffix != ".py" and not store.reads_other_files(file)})
