"""Small cells at the rim of a wall that drives a thin front.

Flat cells follow a front only across the wall. Where the wall ends at a patch's edge, or meets another that has a
condition, the temperature changes as steeply along it.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Case
from fem_bioheat.mesh.bisection import Cells, CellTest
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.facet_geometry import Facets, search_tree
from fem_bioheat.mesh.facet_table import row_keys
from fem_bioheat.meshing.sizing.drives import Tissues, wall_drives
from fem_bioheat.meshing.sizing.fronts import visible_front

SIZE = {2: 1.0, 3: 2.2}  # by dimension, in depths of the front; chosen by trial, for about 1 % of its height
GROWTH = {2: 0.6, 3: 1.0}  # of the size with the distance from the rim
MOST_ALONG = 200  # cells along a rim in 3D. A long rim is a small part of its wall, and cannot afford more
IN_PLANE = 0.6  # the cosine above which a face continues the wall


def cells(case: Case, mesh: MeshData, factor: float) -> Iterator[CellTest]:
    """A test for the rim of each wall that has a front."""
    tissues, dim = Tissues(case, mesh), mesh.info.dim
    for drive in wall_drives(case, mesh, tissues) if dim > 1 else ():
        rows, depths = visible_front(case, drive, tissues)
        size = factor * SIZE[dim] * depths.min(initial=np.inf)
        if not (mesh.simplex.sizes(mesh.points[mesh.vertices[rows[:, 0]]]) > size).any():
            continue
        if len(rim := mesh.points[_rim(case, mesh, rows, drive.facets, tissues.solid)]):
            lengths = np.linalg.norm(rim[:, -1] - rim[:, 0], axis=1)
            size = max(size, factor * lengths.sum() / MOST_ALONG)
            shares = np.linspace(0, 1, int(2 * lengths.max() / size) + 2)[:, None, None]
            points = (rim[:, 0] + shares * (rim[:, -1] - rim[:, 0])).reshape(-1, dim)
            yield partial(_is_coarse, search_tree(points), size, GROWTH[dim])


def _is_coarse(rim: Any, size: float, growth: float, cells: Cells) -> Mask:
    return cells.sizes > np.maximum(size, growth * rim.query(cells.nodes.mean(axis=1))[0] + size / 2)


def _ridges(mesh: MeshData, rows: Indices) -> tuple[Indices, Floats]:
    """The vertices of each ridge of each facet, and that facet's normal."""
    dim = mesh.info.dim
    vertices = mesh.facet_vertices(rows)
    ridges = np.concat([np.delete(vertices, corner, axis=1) for corner in range(dim)])
    return ridges, np.tile(Facets.of(mesh, rows).normals, (dim, 1))


def _rim(case: Case, mesh: MeshData, driven: Indices, wall: Indices, solid: Mask) -> Indices:
    """The ridges between the `driven` facets and the outer ones beyond their `wall` that bend the front."""
    is_other, has_condition = (mesh.neighbours < 0) & solid[:, None], np.zeros(mesh.neighbours.shape, dtype=bool)
    is_other[tuple(wall.T)] = False
    for name in case.boundaries:
        has_condition[tuple(mesh.boundary(name).T)] = True
    (own, normals), (others, theirs) = _ridges(mesh, driven), _ridges(mesh, np.argwhere(is_other))
    keys = row_keys(np.concat([own, others]))
    _, mine, found = np.intersect1d(keys[: len(own)], keys[len(own) :], return_indices=True)
    is_in_plane = (normals[mine] * theirs[found]).sum(axis=1) > IN_PLANE
    return own[mine[is_in_plane | np.tile(has_condition[is_other], mesh.info.dim)[found]]]
