"""The loop that solves a job, shows each step to the observers, and writes the results folder."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fem_bioheat.accuracy.adapting import Resolution, Verdict, judge
from fem_bioheat.accuracy.observer import Accuracy
from fem_bioheat.case import Case
from fem_bioheat.errors import Interrupted, refuse
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.interrupts import held_signals
from fem_bioheat.measures.lesion import Lesion
from fem_bioheat.measures.selection import observers_of, skin_observer_of
from fem_bioheat.parallel import on_root
from fem_bioheat.results import checkpoint_mesh
from fem_bioheat.results.checkpoint import Checkpoints
from fem_bioheat.results.claiming import claim_folder
from fem_bioheat.results.csv_files import write_columns
from fem_bioheat.results.fields import FieldWriter
from fem_bioheat.results.folder import STEPS, Folder
from fem_bioheat.results.job import Job, healthy_frames
from fem_bioheat.results.margin_maps import save_margin_maps
from fem_bioheat.results.resolved_case import write_case
from fem_bioheat.results.result import Result
from fem_bioheat.results.start import Start, with_step_tolerance
from fem_bioheat.results.summary import summarise
from fem_bioheat.results.writing import flush_to_disk, write_atomically
from fem_bioheat.solver import driver
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.solver.step import Step

type OnRow = Callable[[dict[str, float]], None]


@dataclass(frozen=True)
class Listener:
    """What is told of a run as it goes."""

    on_row: OnRow = lambda _: None  # each row of history.csv
    on_refining: Callable[[str], None] = lambda _: None  # a sentence, before the case is solved again more finely


def record(
    case: Case,
    start: Start,
    prepare: Callable[[Resolution], Job],
    path: Path,
    force: bool,
    listener: Listener,
    ends: tuple[float, float] | None = None,
) -> None:
    """Collective. Solves a case into the results folder at `path`, again and more finely until it is accurate enough.

    Earlier results stay until everything that can be refused has been. If the case is a stage of a treatment,
    `ends` has the times at which it and the whole treatment end.
    """
    require_other_start(case, path)
    with ExitStack() as stack:
        recording = stack.enter_context(closing(_Recording(case, start.resolution, prepare, path)))
        comm = recording.model.comm
        run_identity = recording.model.domain.on_whole_mesh(partial(start.identity, case))
        folder = stack.enter_context(claim_folder(comm, path, force, resume=run_identity if start.resumes else None))
        if (found := on_root(comm, lambda: folder.found)) == "finished":
            return
        if found is None:
            recording.write_case(folder)
            on_root(comm, lambda: folder.write_identity(run_identity))
        verdict = recording.run(folder, found == "checkpoint", listener.on_row)
        while verdict.finer:
            listener.on_refining(f"{verdict.reason}. Refining, to solve again.")
            recording.close()
            recording = stack.enter_context(closing(_Recording(case, verdict.finer, prepare, path)))
            on_root(comm, lambda: folder.start_again())
            recording.write_case(folder)
            verdict = recording.run(folder, False, listener.on_row)
        summary = recording.finish(folder, verdict, ends)
        summary["timings"]["mesh"] += start.seconds
        on_root(comm, lambda: folder.write_paraview_script())
        on_root(comm, lambda: folder.finish(summary))


def require_other_start(case: Case, path: Path) -> None:
    """Raises a CaseError if the case starts from results that a run into `path` would replace."""
    initial = case.time.initial if case.time else None
    if isinstance(initial, Path) and (initial == path.resolve() or initial.parent == path.resolve() / STEPS):
        refuse([f"time.initial is {path}, which this run would replace. Choose another folder with -o."])


class _Recording:
    """One run as it is being recorded: its time loop, observers and saved fields. All methods are collective."""

    def __init__(self, case: Case, resolution: Resolution, prepare: Callable[[Resolution], Job], path: Path) -> None:
        self._case, self._resolution, self._path, self._job = case, resolution, path, prepare(resolution)
        start, job = time.perf_counter(), self._job
        self.model = model = job.model
        self._coupling = coupling = Coupling(model)
        self.accuracy = Accuracy(coupling)
        self._skin = skin_observer_of(model)
        self._observers = observers_of(model, for_history=True) + ([self._skin] if self._skin else [])
        self._observers.append(self.accuracy)
        later = ["healthy_temperature"] if job.healthy else []
        self._fields = FieldWriter(model, path, self._skin.nodes if self._skin else None, later)
        self._loop = driver.loop_for(coupling)
        self._steps: list[Step] = []  # for the healthy body to take too
        self._rows, self._has_saved_mesh = 0, False
        self._prepared = time.perf_counter()
        self._timings = job.timings | {"setup": job.timings["setup"] + self._prepared - start}

    def close(self) -> None:
        """Frees the run's memory, which the next one needs."""
        if vars(self):
            self._coupling.close()
            vars(self).clear()

    def write_case(self, folder: Folder) -> None:
        model = self.model
        on_root(
            model.comm, lambda: write_case(folder, with_step_tolerance(model.case, model.domain.info), {}, self._case)
        )

    def run(self, folder: Folder, resumes: bool, on_row: OnRow) -> Verdict:
        """Solves to the end, from the checkpoint if it `resumes`, and judges whether that was accurate enough."""
        model, comm = self.model, self.model.comm
        checkpoints = Checkpoints(
            model.domain, self._fields.orders, self._path, self._serialize, model.case.output.checkpoint_every
        )
        if resumes:
            checkpoints.load()
            on_root(comm, lambda: folder.history.cut(self._rows))
        self._solve(folder, checkpoints, on_row)
        seconds = sum(self._timings.values()) + time.perf_counter() - self._prepared
        return judge(self._case, self._resolution, model, self.accuracy.estimate, self._rows - 1, seconds)

    def finish(self, folder: Folder, verdict: Verdict, ends: tuple[float, float] | None) -> dict:
        """Writes what is left of the results, and returns the summary."""
        model, comm, skin = self.model, self.model.comm, self._skin
        lesion = next((each for each in self._observers if isinstance(each, Lesion)), None)
        if lesion and ends:
            lesion.in_treatment = ends
        for frame, temperature in enumerate(healthy_frames(self._job, self._steps)):
            assert skin
            on_root(comm, lambda: folder.lock.require_held())
            skin.observe_healthy(temperature)
            self._fields.add("healthy_temperature", temperature, frame)
        self._fields.finish()
        if skin:
            on_root(comm, partial(write_columns, self._path / "thermogram.csv", skin.table()))
            if images := skin.camera_file():
                on_root(comm, partial(write_atomically, self._path / "camera.csv", images))
        if model.case.geometry.kind == "labels" and (not ends or ends[0] == ends[1]):
            from fem_bioheat.results.image import save_on_image

            on_root(comm, lambda: save_on_image(Result(self._path), model.case.geometry))
        if (frame_name := model.domain.info.frame) and model.domain.info.applicators:
            from fem_bioheat.results.image import save_markups

            on_root(comm, lambda: save_markups(self._path, model.domain.info.applicators, frame_name))
        summary = verdict.added_to(summarise(self._coupling, self._observers, self._rows - 1))
        on_root(comm, lambda: save_margin_maps(self._path, lesion.margin_maps if lesion else {}))
        summary["timings"] = self._timings | {"solve": time.perf_counter() - self._prepared}
        if earlier := self._resolution.earlier:
            summary["timings"]["earlier_runs"] = sum(attempt.seconds for attempt in earlier)
        return summary

    def _add_row(self, folder: Folder, row: dict[str, float]) -> None:
        on_root(self.model.comm, lambda: folder.history.add(row))
        self._rows += 1

    def _solve(self, folder: Folder, checkpoints: Checkpoints, on_row: OnRow) -> None:
        """Takes the steps, with a row of history.csv after each, and a checkpoint when one is due or a signal comes."""
        model, comm = self._job.model, self._job.model.comm
        with held_signals() if model.case.time else nullcontext(int) as signalled:
            for step in self._loop.steps():
                on_root(comm, lambda: folder.lock.require_held())
                row = {"time": step.time}
                for observer in (*self._observers, self._fields):
                    row |= observer.observe(step)
                self._add_row(folder, row)
                if self._job.healthy:
                    self._steps.append(step.for_replay())
                on_row(row)
                stop, is_due = map(max, zip(*comm.allgather((signalled(), checkpoints.is_due)), strict=True))
                if step.time and (stop or is_due):
                    on_root(comm, lambda: flush_to_disk(self._path / "history.csv"))
                    if not self._has_saved_mesh:
                        on_root(comm, lambda: checkpoint_mesh.save(self._resolution, self._path))
                        self._has_saved_mesh = True
                    checkpoints.save()
                    if stop:
                        raise Interrupted(f"Interrupted at {step.time:.6g} s. Add --resume to go on from there.", stop)

    def _serialize(self, serializer: Serializer) -> None:
        """Passes the whole state of the run to or from a checkpoint."""
        self._loop.serialize(serializer.under("solver"))
        for observer in (*self._observers, self._fields):
            observer.serialize(serializer.under(observer.checkpoint_group))
        self._rows = serializer.value("rows", self._rows)
        steps = serializer.value("steps", [(step.time, step.is_frame, step.is_damping_step) for step in self._steps])
        if serializer.is_loading:
            self._steps = [Step(time, is_frame, {}, None, is_damping_step) for time, is_frame, is_damping_step in steps]
            if self._skin:
                for frame in self._fields.temperatures():
                    self._skin.add_frame(*frame)
