"""A case's mesh: its geometry's, checked against the case and fitted to its physics."""

from contextlib import suppress
from dataclasses import replace

from fem_bioheat import limits
from fem_bioheat.case import Case, Mesh
from fem_bioheat.errors import SolveError, blamed_on, refuse
from fem_bioheat.mesh.adaptive import AdaptiveMesh
from fem_bioheat.mesh.data import MeshData, MeshInfo
from fem_bioheat.meshing import beams, cache
from fem_bioheat.meshing.checks import case_fit
from fem_bioheat.meshing.generate import info_of
from fem_bioheat.meshing.needs import Needs
from fem_bioheat.meshing.sizing.reach import reached_boxes
from fem_bioheat.meshing.sizing.starting import starting_mesh

COARSEST = 2.0  # the most by which a loose tolerance enlarges a script's cells, so that they still follow its shapes


def fitted_mesh(case: Case) -> AdaptiveMesh:
    """The mesh that a run of the case starts on. Raises a CaseError if the case does not fit its geometry."""
    options, needs = _options(case), Needs.of(case)
    mesh = _geometry_mesh(case)
    adaptive = starting_mesh(case, mesh if case.geometry.kind == "mesh" else _meshed_again(case, mesh, options, needs))
    with blamed_on(f"mesh.refine = {case.mesh.refine} makes a mesh that"):
        limits.require_cells(len(adaptive.data.cells) * 2 ** (mesh.info.dim * case.mesh.refine))
    return adaptive


def checked_info(case: Case, follows_another: bool) -> MeshInfo:
    """The names and applicators of a case's geometry. Raises a CaseError if the case does not fit that.

    The mesh is made, and kept in the cache for the run, unless it depends on where an earlier run had its vessels.
    """
    if not (follows_another and Needs.of(case).vessels):
        return _geometry_mesh(case).info
    info = info_of(case.geometry)
    refuse([*case_fit.before_meshing(case, info), *case_fit.probes_in_applicators(case, info)])
    return info


def _geometry_mesh(case: Case) -> MeshData:
    """The geometry's own mesh, not yet fitted to the physics. Raises a CaseError if the case does not fit it."""
    mesh = cache.mesh_of(
        case.geometry, _options(case), lambda info: refuse(case_fit.before_meshing(case, info)), Needs.of(case)
    )
    refuse(case_fit.against_mesh(case, mesh))
    return mesh


def _may_coarsen(case: Case) -> bool:
    """The sizes in a .geo are the user's own, and those for an anatomy keep its shape."""
    return case.mesh.adapts and case.geometry.kind == "script"


def _options(case: Case) -> Mesh:
    """The table [mesh], with a scale that is larger for a tolerance that is looser than the default."""
    if not _may_coarsen(case) or (coarser := min(case.mesh.looseness ** (1 / 3), COARSEST)) <= 1:
        return case.mesh
    return case.mesh.model_copy(update={"scale": case.mesh.scale * coarser})


def _meshed_again(case: Case, mesh: MeshData, options: Mesh, needs: Needs) -> MeshData:
    """The mesh with small cells for beams, and large ones out of the heat's reach. Only a mesh can tell where."""
    zones = [zone for zone in beams.fine_zones(case, mesh) if not zone.is_met_by(mesh, options.scale)]
    needs = replace(needs, fine_zones=tuple(zones))
    if _may_coarsen(case) and (boxes := reached_boxes(case, mesh)):
        with suppress(SolveError):  # cells that large may be too much for some shape
            coarser = cache.mesh_of(case.geometry, options, needs=replace(needs, reached=boxes))
            if not any(case_fit.against_mesh(case, coarser)):
                return coarser
    return cache.mesh_of(case.geometry, options, needs=needs) if zones else mesh
