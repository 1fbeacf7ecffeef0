"""What goes into summary.json."""

import platform
from collections.abc import Iterable
from typing import Any

import dolfinx
from petsc4py import PETSc

from fem_bioheat.case.plausibility import implausible
from fem_bioheat.measures.observer import Observer
from fem_bioheat.mesh.earlier_run import earlier_tracks
from fem_bioheat.mesh.tumours import tumours_of
from fem_bioheat.meshing.checks.case_fit import warnings_of
from fem_bioheat.meshing.gmsh_session import gmsh_version
from fem_bioheat.parallel import on_root
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.version import __version__


def merge(into: dict[str, Any], part: dict[str, Any]) -> None:
    """Adds `part` to a nested dictionary, key by key."""
    for key, value in part.items():
        if isinstance(value, dict):
            merge(into.setdefault(key, {}), value)
        else:
            into[key] = value


def merged_summary(observers: Iterable[Observer]) -> dict[str, Any]:
    """Collective. The observers' parts of the summary, merged into one."""
    summary: dict[str, Any] = {}
    for observer in observers:
        merge(summary, observer.summary())
    return summary


def summarise(coupling: Coupling, observers: list[Observer], steps: int) -> dict[str, Any]:
    """Collective. The summary of a run: what the observers measured, the warnings, the mesh and the solver's counts."""
    model, info = coupling.model, coupling.model.domain.info
    summary = {"title": model.case.title} | merged_summary(observers)
    for index, name in enumerate(info.regions):
        summary["regions"][name] |= {"id": index, "tumour": name in tumours_of(model.case, info)}
        summary["regions"][name] |= {key: getattr(model.case.tissues[name], key) for key in ("flowing", "preset")}
    for name, wall in model.vessels.items():
        summary["regions"][name]["wall"] = wall.summary()
    summary["applicators"] = info.applicators
    summary |= {"earlier_tracks": tracks} if (tracks := on_root(model.comm, lambda: earlier_tracks(model.case))) else {}
    unused = [key for system in coupling.systems for key in system.solver.unused_options()]
    summary["warnings"] = [*implausible(model.case), *warnings_of(model.case, info), *model.caveats]
    summary["warnings"] += [warning for observer in observers for warning in observer.warnings()]
    summary["warnings"] += [f"{key} was not used by PETSc. Check its spelling." for key in unused]
    summary["mesh"] = {
        "dimension": info.dim,
        "axisymmetric": info.axisymmetric,
        "cells": model.domain.cellwise.dofmap.index_map.size_global,
        "unknowns": model.domain.unknowns,
    }
    summary["mesh"] |= {"frame": info.frame} if info.frame else {}
    summary["mesh"] |= {"vessels_within": info.vessels_within} if info.vessels_within else {}
    summary["solver"] = {"ranks": model.comm.size, "steps": steps}
    summary["solver"]["unknowns_by_rank"] = model.comm.allgather(model.domain.owned)
    for system in coupling.systems:
        counts = summary["solver"].setdefault(system.equation.name, {"solves": 0, "iterations": 0})
        counts["solves"] += system.solver.solves
        counts["iterations"] += system.solver.iterations
        counts["method"] = system.solver.method
    return summary | {"versions": versions()}


def versions() -> dict[str, str]:
    return {
        "fem-bioheat": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "gmsh": gmsh_version(),
    }
