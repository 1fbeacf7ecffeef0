"""The straight tetrahedron that holds each node of a regular grid. For many points, it is far quicker than a search."""

import numpy as np

from fem_bioheat.arrays import Floats, Indices, repeat_indices
from fem_bioheat.mesh.simplex import Simplex, in_chunks


def holding_cells(vertices: Floats, shape: tuple[int, ...]) -> Indices:
    """The cell at each node of a grid, or −1. `vertices` are those of each cell, in the grid's indices.

    Each line of the grid along its first axis meets a cell in one run of nodes.
    """
    found = np.full(shape, -1, dtype=np.int32)
    for cells in in_chunks(np.arange(len(vertices))):
        own, slopes = vertices[cells], Simplex(3, 1).barycentric_gradients(vertices[cells])
        low = np.ceil(own.min(axis=1)).clip(min=0).astype(np.int64)
        spans = (np.minimum(np.floor(own.max(axis=1)) + 1, shape).astype(np.int64) - low).clip(min=0)
        owners, places = repeat_indices(spans[:, 1] * spans[:, 2])
        starts = low[owners] + np.column_stack([0 * places, *np.divmod(places, spans[owners, 2])])
        at_start, rates = barycentric(own[owners, 0], slopes[owners], starts) + 1e-9, slopes[owners, :, 0]
        roots = -at_start / np.where(rates == 0, 1e-100, rates)
        first = np.ceil(np.where(rates >= 0, roots, 0).max(axis=1).clip(0, shape[0])).astype(np.int64)
        last = np.minimum(np.floor(np.where(rates < 0, roots, np.inf).min(axis=1)), spans[owners, 0] - 1).clip(min=-1)
        lines, steps = repeat_indices((last.astype(np.int64) - first + 1).clip(min=0))
        found[(starts[:, 0] + first)[lines] + steps, starts[lines, 1], starts[lines, 2]] = cells[owners[lines]]
    return found


def barycentric(origins: Floats, slopes: Floats, points: Floats | Indices) -> Floats:
    """The barycentric coordinates of points, each in a cell with this first vertex and these gradients of them."""
    return np.einsum("pvd,pd->pv", slopes, points - origins) + np.eye(slopes.shape[1])[0]
