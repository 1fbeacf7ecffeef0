"""The lesion as a closed surface."""

from pathlib import Path

import numpy as np
import pyvista

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.simplex import VTK_TYPES, determinants, lattice
from fem_bioheat.results.result import Result, can_be_damaged, grid_of, run_at
from fem_bioheat.results.writing import replacing

TURNS = 96  # steps around the axis of an axisymmetric lesion; its polygon then has 99.9 % of the circle's area


def lesion_surface(result: Result, time: float | None = None, zone: str = "lesion") -> pyvista.PolyData:
    """The lesion's closed surface, in millimetres, with its triangles facing outward.

    It follows any needle, vessel or skin that it meets. The `zone` may be "injury" or "ice" instead.
    """
    result, time = run_at(result, time)
    grid, dim = grid_of(result), result.points.shape[1]
    if dim + result.summary["mesh"]["axisymmetric"] < 3:
        raise CaseError(f"{result.folder} is a section, whose lesion has no surface. Run it in 3D, or axisymmetric.")
    if zone not in result.field_names or (levels := result.field(zone, time)).max() <= 0:
        raise CaseError(f"{result.folder} has no {zone}. Heat it more, or give its tissues a damage table.")
    cells = grid.cells[can_be_damaged(result) & (levels[grid.cells].max(axis=1) > -1)]
    count = 1  # of parts along each edge of a cell
    if grid.simplex.degree != 1:
        count = 3 if len(cells) < 10_000 else 2
    places, parts = lattice(dim, count)
    table = grid.simplex.shapes(places) @ np.column_stack([grid.points / MM, levels])[cells]
    # A point that cells share is the same blend of the same vertices in each, so a blend of random numbers names it.
    names = np.random.default_rng(0).integers(2**60, size=len(grid.points))[cells[:, : dim + 1]]
    _, first, numbers = np.unique(
        names @ (places.T * count).round().astype(int), return_index=True, return_inverse=True
    )
    table, pieces = table.reshape(-1, dim + 1)[first], numbers[:, parts].reshape(-1, dim + 1)
    points = table[:, :dim] if dim == 3 else np.insert(table[:, :dim], 1, 0, axis=1)
    straight = pyvista.UnstructuredGrid({VTK_TYPES[dim, 1]: _positively_oriented(table[:, :dim], pieces)}, points)
    straight["lesion"] = table[:, dim]
    dead = straight.clip_scalar(scalars="lesion", value=0.0, invert=False)
    surface = dead.extract_surface(algorithm="dataset_surface")
    surface = _revolved(surface) if dim == 2 else _facing_out(surface.triangulate(), dead)
    surface.clear_data()
    return surface


def _positively_oriented(points: Floats, simplices: Indices) -> Indices:
    is_inverted = determinants(points[simplices[:, 1:]] - points[simplices[:, :1]]) < 0
    return np.where(is_inverted[:, None], simplices[:, [1, 0, *range(2, simplices.shape[1])]], simplices)


def _facing_out(surface: pyvista.PolyData, solid: pyvista.DataSet) -> pyvista.PolyData:
    """Turns each triangle away from its own cell, since VTK's clipped cells are not all of one hand."""
    faces, points = surface.regular_faces, np.array(surface.points, dtype=float)
    inner = solid.cell_centers().points[surface["vtkOriginalCellIds"]]
    is_inward = determinants(points[faces] - inner[:, None]) < 0
    return pyvista.PolyData.from_regular_faces(points, np.where(is_inward[:, None], faces[:, ::-1], faces))


def _revolved(section: pyvista.PolyData) -> pyvista.PolyData:
    """The surface that the outline of an (r, z) section sweeps out around the axis.

    Each edge of the outline keeps the sense of its polygon, so the triangles all face one way.
    """
    corners = np.array((flat := section.triangulate()).points, dtype=float)[:, ::2]
    edges = _positively_oriented(corners, flat.regular_faces)[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    _, first, counts = np.unique(np.sort(edges), axis=0, return_index=True, return_counts=True)
    edges = edges[first[counts == 1]]
    used, edges = np.unique(edges[corners[edges, 0].max(axis=1) > 1e-6], return_inverse=True)
    (r, z), angles = corners[used].T, 2 * np.pi * np.arange(TURNS)[:, None] / TURNS
    points = np.stack([r * np.cos(angles), r * np.sin(angles), z + 0 * angles], axis=-1).reshape(-1, 3)
    here, there = (edges + len(used) * ((np.arange(TURNS)[:, None, None] + turn) % TURNS) for turn in (0, 1))
    triangles = np.concat([here, there], axis=2)[:, :, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3)
    surface = pyvista.PolyData.from_regular_faces(points, triangles).clean(polys_to_lines=False, tolerance=1e-9)
    return surface.flip_faces() if _volume(surface) < 0 else surface


def _volume(surface: pyvista.PolyData) -> float:
    return float(determinants(np.array(surface.points, dtype=float)[surface.regular_faces]).sum() / 6)


def save_surface(surface: pyvista.PolyData, path: Path) -> None:
    with replacing(path) as partial:
        partial.touch()  # VTK does not raise where it cannot write
        surface.save(partial, recompute_normals=False)  # that would turn some surfaces inside out
