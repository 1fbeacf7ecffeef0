"""The ablation margin: how far a lesion reaches beyond each piece of a tumour, and what keeps that from being more."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case.display import BORDERS, border_in_words, length
from fem_bioheat.case.units import MM
from fem_bioheat.measures.film import Film
from fem_bioheat.measures.levelset import LevelSet
from fem_bioheat.measures.margin_map import MarginMap
from fem_bioheat.measures.surroundings import Border, Surroundings
from fem_bioheat.mesh.facet_geometry import Facets, search_tree
from fem_bioheat.mesh.locate import Locator
from fem_bioheat.mesh.simplex import lattice
from fem_bioheat.parallel import Comm

# The share of a tumour that may live in the film on a cooled applicator. With more, the tumour counts as living. This
# share and the next are the project's own choice (docs/lesions.md).
MAX_FILM_SHARE = 0.15
WARNED_FILM_SHARE = 0.05  # a film that holds more than this is warned of
NEARBY = 2 * MM  # living tissue this close to a vessel or to the outside is put down to that; a convention
MAX_SPLIT_FACETS = 3000  # a surface with more is mapped at its vertices alone; it trades detail for time


@dataclass(frozen=True)
class Margin:
    """The margin of one piece of a tumour.

    `distance` is from the tumour to the nearest living tissue or border, in m. It is negative if tumour lives.
    """

    distance: float = math.nan  # NaN where there is no lesion
    at: list[float] | None = None  # the point of the tumour from which it is measured
    to_living: float = math.nan  # the distance to living tissue alone, whatever borders are nearer
    kind: str | None = None  # of the border that sets it, or "film"
    name: str = ""  # of that border

    @property
    def value(self) -> float | None:
        """The distance, or None if the margin is not known."""
        return self.distance if math.isfinite(self.distance) and self.kind != "unknown" else None

    def summary(self) -> dict[str, Any]:
        return {
            "margin": self.value,
            "margin_at": None if self.value is None else self.at,
            "margin_bound": self.kind and {"kind": self.kind, "name": self.name, "distance": self.distance},
            "living_distance": self.to_living if math.isfinite(self.to_living) and self.value is not None else None,
        }

    def warnings(self, tumour: str, share: float) -> Iterator[str]:
        """What the user should know of this margin. `share` is how much of the tumour is ablated."""
        in_film = f"{1 - share:.0%} of {tumour} lives in the film on a cooled applicator"
        if self.kind == "film":
            yield f"{in_film}, which is too much to disregard. Heat it more, or cool it less."
        elif self.distance >= 0 and share < 1 - WARNED_FILM_SHARE:
            yield f"{in_film}, and its margin disregards that."
        if self.kind == "unknown":
            yield (
                f"The margin of {tumour} is not known: tissues.{self.name}, {length(self.distance)} from it, has no "
                "damage model. Give it a preset or a damage table, or inert = true if it does not live."
            )
        elif self.distance == math.inf:
            yield f"The margin of {tumour} is not known: all of the model's tissue is dead. Make the model larger."
        elif self.kind and self.kind in BORDERS:
            opening = f"The margin of {tumour} is bounded by {border_in_words(self.kind, self.name)}"
            advice = (
                f' If nothing beyond it has to die, add "{self.name}" to output.margin_ignores.' if self.name else ""
            )
            if self.distance < self.to_living:
                yield f"{opening}, and not by living tissue.{advice}"
            else:
                yield f"{opening}: tissue beside that stays alive."


class Margins:
    """Measures the margins that one lesion leaves, between clouds of points. All methods are collective."""

    def __init__(self, comm: Comm, lesion: LevelSet, surroundings: Surroundings) -> None:
        self._comm, self._lesion, self._borders = comm, lesion, surroundings.borders
        self._dead = lesion.points(inside=True)
        self._film = Film(comm, surroundings, lesion, self._dead)

    def of(self, piece: Mask, share: float) -> Margin:
        """The margin of a piece of a tumour. `piece` marks its cells, and `share` of it is ablated."""
        living = self._living_in(piece)
        if len(exposed := living[~self._film.contains(living)]):
            return self._of_survivors(exposed, is_treated=share > 0.5)
        if len(living) and share < 1 - MAX_FILM_SHARE:
            found = self._of_survivors(living, is_treated=False)
            return Margin(found.distance, found.at, found.distance, "film")
        body = points_in_cells(self._comm, self._lesion, piece)
        gap, at, nearest = min(self._comm.allgather(closest(body, self._living)))
        if reached := nearest_border(self._borders, body, gap):
            distance, place, border = reached
            return Margin(distance, place, gap, border.kind, border.name)
        return Margin(gap, at, gap, *self._border_near(nearest))

    def map_of(self, piece: Mask, margin: Margin, surface: Facets) -> MarginMap | None:
        """The margin at each place on a piece's `surface`, by the same rules. None if its `margin` is not known.

        A place in the lesion has its distance to living tissue or a border, and a living one minus that to the lesion.
        Living tumour under the surface marks the place nearest to it, so the map's least is never above `margin`.
        """
        if margin.value is None or not len(surface):
            return None
        points, faces = _split(surface)
        margins, tree = self._clearances(points), search_tree(points)
        if margin.distance < 0:
            living, is_alive = self._living_in(piece), self._levels_at(points, piece) < 0
            if margin.kind != "film":
                living, is_alive = living[~self._film.contains(living)], is_alive & ~self._film.contains(points)
            margins[is_alive] = -self._depths(points[is_alive])
            over, is_rim = tree.query(living)[1], np.zeros(len(points), dtype=bool)
            is_rim[faces[is_alive[faces].any(axis=1)]] = True  # the edge of a living patch lies between its points
            np.minimum.at(margins, over, np.where((is_rim & ~is_alive)[over], np.inf, -self._depths(living)))
        np.minimum.at(margins, tree.query(margin.at)[1], margin.distance)
        return MarginMap(points, faces, margins)

    def _clearances(self, points: Floats) -> Floats:
        """The distance from each point to living tissue or a border, whichever is nearer."""
        own = search_tree(self._living).query(points)[0] if len(self._living) else np.full(len(points), np.inf)
        gaps = np.min(self._comm.allgather(own), axis=0)
        for border in self._borders:
            if len(near := border.points_near(points, gaps.max())):
                gaps = np.minimum(gaps, search_tree(near).query(points, distance_upper_bound=gaps.max())[0])
        return gaps

    def _levels_at(self, points: Floats, piece: Mask) -> Floats:
        """The lesion's level at points on a piece's surface, on the side of the tumour."""
        lesion, levels, misses = self._lesion, np.zeros(len(points)), np.full(len(points), np.inf)
        if piece.any():
            cells, weights, misses = Locator(lesion.coordinates, lesion.cells[piece]).nearest(points)
            levels = np.vecdot(lesion.levels[piece][cells], weights)
        holders = np.argmin(self._comm.allgather(misses), axis=0)
        return np.array(self._comm.allgather(levels))[holders, np.arange(len(points))]

    def _living_in(self, piece: Mask) -> Floats:
        return np.concat(self._comm.allgather(self._lesion.points(inside=False, among=piece)))

    def _depths(self, living: Floats) -> Floats:
        """The distance from each living point to the lesion, which is above zero even on its edge."""
        return np.min(self._comm.allgather(self._dead_tree.query(living)[0]), axis=0).clip(1e-9)

    def _of_survivors(self, living: Floats, is_treated: bool) -> Margin:
        """The margin of a tumour that has `living` points: minus the distance from the lesion to the farthest."""
        distances = self._depths(living)
        distance, at = -float(distances.max()), living[distances.argmax()].tolist()
        return Margin(distance, at, distance, *(self._border_near(at) if is_treated else (None, "")))

    def _border_near(self, point: list[float]) -> tuple[str | None, str]:
        """The kind and name of a border that is near enough to have kept the point alive, or else (None, "")."""
        cooling = [border for border in self._borders if border.kind != "unknown"]
        found = nearest_border(cooling, np.array([point]), NEARBY) if point else None
        return (found[2].kind, found[2].name) if found else (None, "")

    @cached_property
    def _living(self) -> Floats:
        points = self._lesion.points(inside=False)
        return points[~self._film.contains(points)]

    @cached_property
    def _dead_tree(self) -> Any:
        return search_tree(self._dead)


def _split(surface: Facets) -> tuple[Floats, Indices]:
    """Cuts facets into small flat ones. Returns their points, each once, and the points of each."""
    dim, parts = surface.nodes.shape[2], 3 if len(surface) <= MAX_SPLIT_FACETS else 1
    cloud = surface.cloud(parts)
    _, first, numbers = np.unique(cloud.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    return cloud[first], numbers.reshape(len(surface), -1)[:, lattice(dim - 1, parts)[1]].reshape(-1, dim)


def points_in_cells(comm: Comm, zone: LevelSet, cells: Mask) -> Floats:
    """Collective. Points that fill some of a zone's cells, from all ranks."""
    points = zone.simplex.shapes(lattice(zone.simplex.dim, 3)[0]) @ zone.coordinates[zone.cells[cells]]
    return np.concat(comm.allgather(points.reshape(-1, zone.simplex.dim)))


def nearest_border(borders: list[Border], body: Floats, reach: float) -> tuple[float, list[float], Border] | None:
    """The border nearest to a cloud of points, if one is within `reach`. In a tie, one of the kind "unknown" wins.

    Returns the gap, its end in the cloud, and the border.
    """
    found = [(*closest(body, border.points_near(body, reach))[:2], border) for border in borders]
    found = [each for each in found if each[0] <= reach and each[1]]
    return min(found, key=lambda each: (round(each[0], 9), each[2].kind != "unknown"), default=None)


def closest(body: Floats, others: Floats) -> tuple[float, list[float], list[float]]:
    """The gap between a body and the points around it, and its end in each."""
    if not len(others):
        return math.inf, [], []
    # A search is slow from inside a shell or from afar. So it goes inward, and a few points first bound the gap.
    tree = search_tree(body)
    bound = tree.query(others[:: len(others) // 200 + 1])[0].min()
    gaps, places = tree.query(others, distance_upper_bound=1.001 * bound + 1e-12)
    return float(gaps.min()), body[places[gaps.argmin()]].tolist(), others[gaps.argmin()].tolist()
