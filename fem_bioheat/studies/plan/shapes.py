"""The shapes of zones of damage, as depths: how far a point is inside one, which is negative outside it.

They only guide the search for the places of burns. No plan is judged by them.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.ndimage import distance_transform_edt

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.mesh.capsules import Capsule, within
from fem_bioheat.mesh.facet_geometry import search_tree
from fem_bioheat.mesh.locate import in_mesh_coordinates
from fem_bioheat.mesh.simplex import lattice
from fem_bioheat.results.predicted_zone import FILM
from fem_bioheat.results.result import Result, can_be_damaged, grid_of
from fem_bioheat.studies.plan.tracks import Track, in_space

PIXEL = 0.1 * MM  # of the table of a burn's depths
BEYOND = 10 * MM  # how far that table reaches outside the zone
SECTORS = 8  # around an applicator, in each of which the zone's radius is found


def _edge(result: Result, zone: str) -> Floats:
    """Points on the edge of a zone, where its level changes sign within tissue."""
    grid, levels = grid_of(result), result.field(zone)
    cells = grid.cells[can_be_damaged(result)]
    cells = cells[(levels[cells].min(axis=1) < 0) & (levels[cells].max(axis=1) >= 0)]
    places, pieces = lattice(grid.simplex.dim, 3)
    pairs = np.unique(np.sort([pair for piece in pieces for pair in combinations(piece, 2)]), axis=0)
    table = grid.simplex.shapes(places) @ np.column_stack([grid.points, levels])[cells]
    first, second = (table[:, ends].reshape(-1, table.shape[2]) for ends in pairs.T)
    first, second = (ends[(first[:, -1] < 0) != (second[:, -1] < 0)] for ends in (first, second))
    return in_space((first + first[:, -1:] / (first[:, -1:] - second[:, -1:]) * (second - first))[:, :-1])


def _about(track: Track, points: Floats) -> tuple[Floats, Floats]:
    """How far each point is along a track from the middle of its active part, and how far from its axis."""
    offsets = points - track.centre
    along = offsets @ track.along
    return along, np.sqrt(np.maximum(np.vecdot(offsets, offsets) - along**2, 0))


class Burn:
    """The zone of one burn as a body of revolution about its track, which can be moved to any other track.

    Its radius is the median of the sectors', so that a vessel beside the solved burn dents no other.
    """

    def __init__(self, result: Result, zone: str, track: Track) -> None:
        along, away = _about(track, edge := _edge(result, zone))
        self._first = (along.min(initial=0) - BEYOND).round(4)
        heights = np.arange(self._first, along.max(initial=0) + BEYOND, PIXEL)
        x, y = np.linalg.svd(track.along[None])[2][1:] @ (edge - track.centre).T
        sectors = 1 if result.summary["mesh"]["axisymmetric"] else SECTORS
        slabs = ((along - self._first) / MM).astype(int)
        radii = np.zeros((slabs.max(initial=0) + 2, sectors))
        np.maximum.at(radii, (slabs, np.floor(np.arctan2(y, x) / (2 * np.pi) * sectors).astype(int) % sectors), away)
        profile = np.interp(heights, self._first + MM * (np.arange(len(radii)) + 0.5), np.median(radii, axis=1))
        is_inside = np.arange(0, profile.max() + BEYOND, PIXEL) < profile[:, None]
        self.is_empty = not is_inside.any()
        depths = distance_transform_edt(is_inside) - distance_transform_edt(~is_inside)
        self._depths = np.full(is_inside.shape, -BEYOND) if self.is_empty else PIXEL * depths

    def depths(self, track: Track, points: Floats) -> Floats:
        along, away = _about(track, points)
        rows, columns = (along - self._first) / PIXEL, away / PIXEL
        row, column = rows.clip(0, len(self._depths) - 1), columns.clip(0, self._depths.shape[1] - 1)
        beyond = PIXEL * np.hypot(rows - row, columns - column)
        return self._depths[(row + 0.5).astype(int), (column + 0.5).astype(int)] - beyond


def solved_depths(result: Result, zone: str, burn: Burn, tracks: Sequence[Track], points: Floats) -> Floats:
    """The depths of some points in a zone of a solved treatment. They are NaN in the film on an applicator.

    The film's own edge is told from the zone's by lying near a track, and well within the `burn` on it.
    """
    films = [Capsule.of(track.tip, track.tip + track.length * track.along, track.radius + FILM) for track in tracks]

    def in_film(places: Floats) -> np.ndarray:
        return within(films, places) & (np.max([burn.depths(track, places) for track in tracks], axis=0) > 1.5 * MM)

    edge = _edge(result, zone)
    if not len(edge := edge[~in_film(edge)]) or not len(points):
        return np.full(len(points), np.nan)
    mesh = result.summary["mesh"]
    is_dead = result.sample(in_mesh_coordinates(points, mesh["axisymmetric"], mesh["dimension"]), zone)
    return np.where(in_film(points), np.nan, np.sign(is_dead) * search_tree(edge).query(points)[0])
