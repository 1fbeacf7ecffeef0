"""How small cells must be to follow an anatomy's surfaces."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.meshing.anatomy.volumes import Anatomy

GROWTH = 0.45  # the rise in cell size per distance from a surface; a convention
NEGLIGIBLE_PIECE = 1e-3  # a piece of a region with less than this share of it gets no small cells
GRID_NODES = 500_000


@dataclass(frozen=True)
class _Grid:
    low: Floats
    spacing: float
    shape: tuple[int, ...]

    @property
    def points(self) -> Floats:
        return self.low + self.spacing * np.indices(self.shape).reshape(3, -1).T

    def nearest(self, points: Floats) -> tuple[Indices, ...]:
        return tuple(((points - self.low) / self.spacing).round().astype(int).T)


def sizes_of(anatomy: Anatomy) -> tuple[float, Floats]:
    """The spacing of a grid over the anatomy's block, and the cell size on it.

    A ball gets 0.45 of its radius, and a tube 0.7.
    """
    (low, high), largest = anatomy.block, anatomy.largest_cell
    spacing = float(np.prod(high - low) / GRID_NODES) ** (1 / 3)
    grid = _Grid(low, spacing, tuple(np.ceil((high - low) / spacing).astype(int) + 1))
    is_ignored, marks = _at_unmeshed_vessels(anatomy, grid), {}  # type: ignore[var-annotated]
    for name, shell in anatomy.shells.items():
        is_confined = bool(anatomy.zone and name in anatomy.zone.shells)
        wanted = np.maximum(1.35 * shell.volumes / shell.areas, largest / 40)
        levels = np.round(2 * np.log2(largest / wanted)) * (shell.volumes > NEGLIGIBLE_PIECE * shell.volume)
        for level in np.unique(levels).clip(min=0):
            size = largest * 2 ** (-level / 2)
            points, normals = shell.samples(min(spacing, size / 2), levels[shell.pieces].clip(min=0) == level)
            if not (kept := ~is_ignored[grid.nearest(points)]).any():
                continue
            points, normals = points[kept], normals[kept]
            for own, at in ((level, points), (level + 2, points[_is_sharp(points, normals, size)])):
                if own and len(at):
                    marks.setdefault((own, is_confined), np.ones(grid.shape, dtype=bool))[grid.nearest(at)] = False
    sizes = np.full(grid.shape, largest)
    coarser = anatomy.zone.coarsening(grid.points).reshape(grid.shape) if anatomy.zone else 1.0
    for (level, is_confined), is_clear in marks.items():
        gap = np.maximum(distance_transform_edt(is_clear) - 0.5, 0) * spacing
        sizes = np.minimum(
            sizes, (coarser if is_confined else 1) * largest * 2 ** (-level / 2) + coarser * GROWTH * gap
        )
    return spacing, sizes


def _at_unmeshed_vessels(anatomy: Anatomy, grid: _Grid) -> Mask:
    """The grid's nodes at the walls of vessels that get no cells. A wall that is the body's outside is not one."""
    marks = np.zeros(grid.shape, dtype=bool)
    if not anatomy.zone:
        return marks
    for shell in anatomy.zone.shells.values():
        marks[grid.nearest(shell.samples(grid.spacing)[0])] = True
    nodes = np.argwhere(marks := binary_dilation(marks))
    is_air = np.zeros_like(marks)
    is_air[tuple(nodes.T)] = ~anatomy.holds(points := grid.low + grid.spacing * nodes)
    marks[tuple(nodes[anatomy.zone.holds(points)].T)] = False
    return marks & ~binary_dilation(is_air)


def _is_sharp(points: Floats, normals: Floats, size: float) -> Mask:
    """Where the surface turns through a right angle or so within a cell, as at an edge or in a thin lobe."""
    is_sharp = np.zeros(len(points), dtype=bool)
    for shift in (0, 0.5):
        cubes = np.unique(
            ((points - points.min(axis=0)) / size + shift).astype(np.int64) @ [2**40, 2**20, 1], return_inverse=True
        )[1]
        net = np.linalg.norm([np.bincount(cubes, part) for part in normals.T], axis=0)
        is_sharp |= (net < 0.75 * np.bincount(cubes, np.linalg.norm(normals, axis=1)))[cubes]
    return is_sharp
