"""The lesion as a closed surface."""

from pathlib import Path

import numpy as np
import pyvista

from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.cells import VTK_TYPES, lattice
from fem_bioheat.results.folder import replacing
from fem_bioheat.results.result import Result, can_be_damaged, grid_of

TURNS = 96  # of an axisymmetric lesion


def lesion_surface(result: Result, time: float | None = None) -> pyvista.PolyData:
    """In millimetres, with its triangles facing outward. It follows needles, vessels and the skin where it meets them."""
    grid, dim = grid_of(result), result.points.shape[1]
    if dim + result.summary["mesh"]["axisymmetric"] < 3:
        raise CaseError(f"{result.folder} is a section, whose lesion has no surface. Run it in 3D, or axisymmetric.")
    if "lesion" not in result.field_names or (levels := result.field("lesion", time)).max() <= 0:
        raise CaseError(f"{result.folder} has no lesion. Heat it more, or give its tissues a damage table.")
    cells = grid.cells[can_be_damaged(result) & (levels[grid.cells].max(axis=1) > -1)]
    places, parts = lattice(dim, 3 if grid.simplex.degree == 2 else 1)
    table = grid.simplex.shapes(places) @ np.column_stack([grid.points / MM, levels])[cells]
    points = table[:, :, :dim].reshape(-1, dim)
    pieces = (parts + len(places) * np.arange(len(cells))[:, None, None]).reshape(-1, dim + 1)
    straight = pyvista.UnstructuredGrid(
        {VTK_TYPES[dim, 1]: pieces}, points if dim == 3 else np.insert(points, 1, 0, axis=1)
    )
    straight["lesion"] = table[:, :, dim].ravel()
    dead = straight.clean(tolerance=1e-7).clip_scalar(scalars="lesion", value=0.0, invert=False)
    surface = dead.extract_surface(algorithm="dataset_surface")
    surface = _revolved(surface) if dim == 2 else surface.triangulate()
    surface.clear_data()
    return surface.flip_faces() if _volume(surface) < 0 else surface


def _revolved(section: pyvista.PolyData) -> pyvista.PolyData:
    """Each edge of the outline keeps the sense of its polygon, so the triangles all face one way."""
    corners = np.array((flat := section.triangulate()).points, dtype=float)[:, ::2]
    faces = flat.regular_faces
    faces = np.where(np.linalg.det(corners[faces[:, 1:]] - corners[faces[:, :1]])[:, None] < 0, faces[:, ::-1], faces)
    edges = faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    _, first, counts = np.unique(np.sort(edges), axis=0, return_index=True, return_counts=True)
    edges = edges[first[counts == 1]]
    used, edges = np.unique(edges[corners[edges, 0].max(axis=1) > 1e-6], return_inverse=True)
    (r, z), angles = corners[used].T, 2 * np.pi * np.arange(TURNS)[:, None] / TURNS
    points = np.stack([r * np.cos(angles), r * np.sin(angles), z + 0 * angles], axis=-1).reshape(-1, 3)
    here, there = (edges + len(used) * ((np.arange(TURNS)[:, None, None] + turn) % TURNS) for turn in (0, 1))
    triangles = np.concat([here, there], axis=2)[:, :, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3)
    return pyvista.PolyData.from_regular_faces(points, triangles).clean(polys_to_lines=False, tolerance=1e-9)


def _volume(surface: pyvista.PolyData) -> float:
    return float(np.linalg.det(np.array(surface.points, dtype=float)[surface.regular_faces]).sum() / 6)


def save_surface(surface: pyvista.PolyData, path: Path) -> None:
    with replacing(path) as partial:
        partial.touch()  # VTK does not raise where it cannot write
        surface.save(partial)
