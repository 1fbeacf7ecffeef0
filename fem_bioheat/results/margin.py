"""By how much a lesion covers a tumour. All functions are collective."""

import math
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.case.units import MM
from fem_bioheat.meshing.cells import lattice
from fem_bioheat.parallel import Comm
from fem_bioheat.physics.model import Model
from fem_bioheat.results.levelset import LevelSet

NO_MARGIN = None, None
FILM = 1 * MM  # living tissue this close to a cooled electrode does not count against the margin


def margin_of(model: Model, lesion: LevelSet, tumour: Mask) -> tuple[float | None, list[float] | None]:
    """From the tumour, which is some of the lesion's cells, to the nearest living tissue, and where on it that is.

    If some of it lives: minus how far the farthest of that is from the lesion.
    """
    comm, simplex = model.comm, lesion.simplex
    if len(living := _gathered(comm, _living(model, lesion, among=tumour))):
        distances = np.min(comm.allgather(_tree(lesion.points(inside=True)).query(living)[0]), axis=0)
        return -float(distances.max()), living[distances.argmax()].tolist()
    points = simplex.shapes(lattice(simplex.dim, 3)[0]) @ lesion.coordinates[lesion.cells[tumour]]
    gap, nearest = min(
        comm.allgather(_closest(_gathered(comm, points.reshape(-1, simplex.dim)), _living(model, lesion)))
    )
    return (gap, nearest) if nearest else NO_MARGIN


def _living(model: Model, lesion: LevelSet, among: Mask | None = None) -> Floats:
    """But for the film that a cooled electrode spares, which would hide the margin that the user is after."""
    points = lesion.points(inside=False, among=among)
    electrodes = {name for source in model.case.sources.values() for name in getattr(source, "electrodes", ())}
    walls = [model.domain.walls[name] for name in sorted(electrodes & model.case.boundaries.keys())]
    metal = _gathered(model.comm, model.domain.points[model.domain.nodes(*walls)])
    return points[_tree(metal).query(points, distance_upper_bound=FILM + 1e-12)[0] > FILM]


def _gathered(comm: Comm, points: Floats) -> Floats:
    return np.concat(comm.allgather(points))


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


def _closest(body: Floats, around: Floats) -> tuple[float, list[float]]:
    """Not collective. The gap between a body and the points around it, and where on the body that is."""
    if not len(around):
        return math.inf, []
    # A search is slow from inside a shell or from afar. So it goes inward, and a few points first bound the gap.
    tree = _tree(body)
    bound = tree.query(around[:: len(around) // 200 + 1])[0].min()
    gaps, places = tree.query(around, distance_upper_bound=1.001 * bound + 1e-12)
    return float(gaps.min()), body[places[gaps.argmin()]].tolist()
