"""From a point to its barycentric coordinates in a cell, or to the nearest place on a facet. Both may be curved.

Each function takes the nodes of one element for each point, as (points, nodes, dim).
"""

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.mesh.simplex import EDGES, Simplex, determinants

MAX_ITERATIONS = 10


def bounds(simplex: Simplex, nodes: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest corner of a box around each element, which lies among its Bernstein control points."""
    controls = nodes.transpose(1, 0, 2).copy()
    for row, (a, b) in enumerate(simplex.edges, simplex.dim + 1):
        controls[row] = 2 * controls[row] - (controls[a] + controls[b]) / 2
    return controls.min(axis=0), controls.max(axis=0)


def places_of(simplex: Simplex, nodes: Floats, inside: Floats) -> Floats:
    """The coordinates of one barycentric place in each element."""
    return (simplex.shapes(inside)[:, None] @ nodes)[:, 0]


def _tangents(simplex: Simplex, nodes: Floats, inside: Floats) -> Floats:
    """The derivatives of `places_of` along each edge from vertex 0: (points, edges, dim)."""
    corners = simplex.dim + 1
    at_corners = simplex.gradients(np.eye(corners)).transpose(0, 2, 1)  # the gradients are linear
    return (inside @ at_corners.reshape(corners, -1)).reshape(-1, *at_corners.shape[1:]) @ nodes


def pull_back(simplex: Simplex, nodes: Floats, points: Floats, start: Floats | None = None) -> Floats:
    """The barycentric coordinates of each point by Newton's method, or −1 for all where that does not converge.

    The iterates may leave the cell, since the bulge of a flat one can be many times its thickness. They begin
    at the cell's centre, or at `start`.
    """
    inside = np.full((len(nodes), simplex.dim + 1), 1 / (simplex.dim + 1)) if start is None else start
    found, todo = np.full_like(inside, -1.0), np.arange(len(nodes))
    nodes = nodes - points[:, None]  # so that rounding is relative to the cell, and not to the body
    for _ in range(MAX_ITERATIONS):
        tangents = _tangents(simplex, nodes, inside)
        tangents[is_singular := determinants(tangents) == 0] = np.eye(simplex.dim)
        step = np.linalg.solve(tangents.transpose(0, 2, 1), -places_of(simplex, nodes, inside)[:, :, None])[:, :, 0]
        inside = inside + np.column_stack([-step.sum(axis=1), step])
        sizes = np.where(is_singular, np.inf, np.abs(step).max(axis=1))
        is_done = sizes < 1e-7
        found[todo[is_done]] = inside[is_done]
        # A point that is still far outside, by a step that was short beside that, is in another cell.
        goes_on = ~is_done & (sizes < 1e6) & (inside.min(axis=1) > -1 - 2 * sizes)
        if not goes_on.any():
            break
        todo, nodes, inside = todo[goes_on], nodes[goes_on], inside[goes_on]
    return found


def nearest_on_facets(facet: Simplex, nodes: Floats, points: Floats) -> Floats:
    """The barycentric coordinates of the place on each facet that is nearest to its point, by Gauss-Newton steps."""
    inside = np.full((len(nodes), facet.dim + 1), 1 / (facet.dim + 1))
    for _ in range(0 if not facet.dim else 1 if facet.degree == 1 else 3):
        tangents = _tangents(facet, nodes, inside)
        first = places_of(facet, nodes, inside) - points - (inside[:, None, 1:] @ tangents)[:, 0]
        inside = _nearest_to_origin(first[:, None] + np.pad(tangents, [(0, 0), (1, 0), (0, 0)]))
    return inside


def _nearest_to_origin(vertices: Floats) -> Floats:
    """The barycentric coordinates of the place nearest to the origin, in straight intervals or triangles."""
    best, least = np.zeros(vertices.shape[:2]), np.full(len(vertices), np.inf)
    for a, b in EDGES[vertices.shape[1] - 1]:
        start, along = vertices[:, a], vertices[:, b] - vertices[:, a]
        share = np.clip(-np.vecdot(start, along) / np.vecdot(along, along), 0, 1)
        gaps = np.vecdot(place := start + share[:, None] * along, place)
        is_nearer, least = gaps < least, np.minimum(gaps, least)
        best[is_nearer] = 0
        best[is_nearer, a], best[is_nearer, b] = 1 - share[is_nearer], share[is_nearer]
    if vertices.shape[1] == 3:
        areas = np.cross(vertices[:, [1, 2, 0]], vertices[:, [2, 0, 1]])
        shares = np.vecdot(areas, areas.sum(axis=1, keepdims=True))
        is_over = (shares > 0).all(axis=1)
        best[is_over] = shares[is_over] / shares[is_over].sum(axis=1, keepdims=True)
    return best
