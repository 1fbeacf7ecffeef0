"""Running a model and writing its results folder."""

import platform
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import dolfinx
from petsc4py import PETSc

from fem_bioheat.case.section import as_resolved, leaves
from fem_bioheat.errors import BioheatError
from fem_bioheat.meshing import scripts, store
from fem_bioheat.meshing.library import gmsh
from fem_bioheat.parallel import on_root
from fem_bioheat.physics.model import Model
from fem_bioheat.results.energy import Energy
from fem_bioheat.results.fields import Fields
from fem_bioheat.results.folder import Folder
from fem_bioheat.results.lesion import Lesion, tumours_of
from fem_bioheat.results.observer import Observer
from fem_bioheat.results.probes import Probes
from fem_bioheat.results.sources import Sources
from fem_bioheat.results.temperatures import Temperatures
from fem_bioheat.solver import stepping
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.version import __version__


def observers_of(model: Model) -> list[Observer]:
    lesion = [Lesion(model)] if model.damage.models else []
    return [Probes(model), Sources(model), *lesion, Temperatures(model), Energy(model)]


def merge(into: dict[str, Any], part: dict[str, Any]) -> None:
    for key, value in part.items():
        if isinstance(value, dict):
            merge(into.setdefault(key, {}), value)
        else:
            into[key] = value


def record(
    model: Model, path: Path, force: bool, on_row: Callable[[dict[str, float]], None], timings: dict[str, float]
) -> None:
    """Collective. Earlier results stay until everything that can be refused has been."""
    start, comm = time.perf_counter(), model.comm
    with closing(Coupling(model)) as coupling:
        observers = observers_of(model)
        timings = timings | {"setup": timings["setup"] + time.perf_counter() - start}
        folder = on_root(comm, lambda: Folder(path, force), share=False)
        try:
            on_root(comm, lambda: _write_case(folder, model))
            start, steps = time.perf_counter(), _solve(coupling, observers, folder, path, on_row)
            summary = _summary(coupling, observers, steps)
            summary["timings"] = timings | {"solve": time.perf_counter() - start}
            on_root(comm, lambda: folder.write_summary("finished", summary))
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


def _solve(
    coupling: Coupling, observers: list[Observer], folder: Folder, path: Path, on_row: Callable[[dict], None]
) -> int:
    model, steps = coupling.model, 0
    fields = Fields(model, path)
    try:
        for steps, step in enumerate(stepping.solve(coupling)):  # noqa: B007
            row = {"time": step.time}
            for observer in (*observers, fields):
                row |= observer.observe(step)
            on_root(model.comm, lambda row=row: folder.add_row(row))  # type: ignore[misc]
            on_row(row)
    except BaseException as error:
        if isinstance(error, BioheatError) or model.comm.size == 1:  # closing is collective
            fields.close()
        raise
    fields.close()
    return steps


def _write_case(folder: Folder, model: Model) -> None:
    case = model.case
    tree = as_resolved(case) | {"geometry": scripts.resolved(case.geometry)}
    if case.time and not case.time.step:
        tree["time"]["tolerance"] = stepping.tolerance_of(model)
    files = {value for _, value in leaves(tree) if isinstance(value, Path)}
    folder.write_case(tree, {file for file in files if file.suffix != ".py" and not store.reads_other_files(file)})


def _summary(coupling: Coupling, observers: list[Observer], steps: int) -> dict[str, Any]:
    model, outline = coupling.model, coupling.model.domain.outline
    summary: dict[str, Any] = {"title": model.case.title}
    for observer in observers:
        merge(summary, observer.summary())
    for index, name in enumerate(outline.regions):
        summary["regions"][name] |= {"id": index, "tumour": name in tumours_of(model)}
        summary["regions"][name]["flowing"] = model.case.tissues[name].flowing
    summary["applicators"] = outline.applicators
    unused = [key for system in coupling.systems for key in system.solver.unused_options()]
    summary["warnings"] = [warning for observer in observers for warning in observer.warnings()]
    summary["warnings"] += [f"{key} was not used by PETSc. Check its spelling." for key in unused]
    summary["mesh"] = {
        "dimension": outline.dim,
        "axisymmetric": outline.axisymmetric,
        "cells": model.domain.cellwise.dofmap.index_map.size_global,
        "unknowns": model.domain.space.dofmap.index_map.size_global,
    }
    summary["solver"] = {"ranks": model.comm.size, "steps": steps}
    for system in coupling.systems:
        counts = summary["solver"].setdefault(system.equation.name, {"solves": 0, "iterations": 0})
        counts["solves"] += system.solver.solves
        counts["iterations"] += system.solver.iterations
        counts["method"] = system.solver.method
    summary["versions"] = {
        "fem-bioheat": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "gmsh": gmsh.__version__,
    }
    return summary
