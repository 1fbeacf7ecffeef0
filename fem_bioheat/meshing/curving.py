"""Checking and mending curved cells."""

import numpy as np

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.meshing.cells import Simplex, determinants, lattice

LEAST_JACOBIAN = 0.1


def scaled_jacobians(points: Floats, cells: Indices) -> Floats:
    """Each cell's least Jacobian over that of its straight twin: 1 if straight, and below 0 if it folds over."""
    dim = points.shape[1]
    simplex, ratios = Simplex.of(dim, cells), np.ones(len(cells))
    if simplex.degree == 1:
        return ratios
    a, b = np.array(simplex.edges).T
    for start in range(0, len(cells), 20_000):
        nodes = points[cells[start : start + 20_000]]
        bulge = np.abs(nodes[:, dim + 1 :] - (nodes[:, a] + nodes[:, b]) / 2).max(axis=(1, 2))
        curved = np.flatnonzero(bulge > 1e-9 * np.abs(nodes[:, 1] - nodes[:, 0]).max(axis=1))
        nodes = nodes[curved]
        straight = determinants(nodes[:, 1 : dim + 1] - nodes[:, :1])
        ratios[start + curved] = (simplex.jacobians(nodes, lattice(dim, 4)[0]) / straight[:, None]).min(axis=1)
    return ratios


def mend(points: Floats, cells: Indices) -> None:
    """Straightens, in place and no more than it must, the cells that curving has folded or nearly folded."""
    dim = points.shape[1]
    suspects = cells
    for attempt in range(200):
        bad = suspects[scaled_jacobians(points, suspects) < LEAST_JACOBIAN]
        if not len(bad):
            return
        a, b = np.array(Simplex(dim, 2).edges).T
        middles, chords = bad[:, dim + 1 :], (points[bad[:, a]] + points[bad[:, b]]) / 2
        points[middles] = chords + (0.8 if attempt < 30 else 0.0) * (points[middles] - chords)
        moved = np.zeros(len(points), dtype=bool)
        moved[middles] = True
        suspects = cells[moved[cells].any(axis=1)]
    raise ArithmeticError("some curved cells stay folded over")
