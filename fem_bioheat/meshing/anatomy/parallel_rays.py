"""The triangles that rays cross, where all rays have one direction."""

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial.transform import Rotation

from fem_bioheat.arrays import Floats, Indices, repeat_indices

_ROTATION = Rotation.from_rotvec([0.3711, 0.8293, 0.1847]).as_matrix()  # so that no ray runs along an edge or a face
MAX_SIDE, MAX_ENTRIES = 400, 2e7  # squares along a side, and triangles in all squares; they trade sorting for searching


class ParallelRays:
    """Triangles, sorted into squares as the rays see them. `corners` has the shape (triangles, 3, 3)."""

    def __init__(self, corners: Floats) -> None:
        x, y, z = np.ascontiguousarray((corners.reshape(-1, 3) @ _ROTATION).reshape(corners.shape).T)
        self._low, self._side = np.array([x.min(), y.min()]), int(min(2 * np.sqrt(len(corners)), MAX_SIDE)) + 1
        self._sort(np.column_stack([x.min(axis=0), y.min(axis=0)]), np.column_stack([x.max(axis=0), y.max(axis=0)]))
        (ax, bx), (ay, by) = x[1:] - x[0], y[1:] - y[0]
        with np.errstate(all="ignore"):  # a triangle that is seen edge-on is never hit
            self._inverses = np.array([by, -bx, -ay, ax]) / (ax * by - ay * bx)
        self._x, self._y, self._z = x[0], y[0], z

    def _sort(self, low: Floats, high: Floats) -> None:
        """Lists, for each square, the triangles whose boxes meet it."""
        while True:
            self._square = (high.max(axis=0) - self._low) / self._side * (1 + 1e-9)
            first, last = (((corner - self._low) / self._square).astype(np.int32) for corner in (low, high))
            if (spans := last - first + 1).prod(axis=1).sum() < MAX_ENTRIES or self._side < 4:
                break
            self._side //= 2
        owners, places = repeat_indices(spans.prod(axis=1))
        rows, columns = np.divmod(places, spans[owners, 1])
        squares = (first @ [self._side, 1])[owners] + rows * self._side + columns
        table = coo_array((np.ones(len(owners), dtype=bool), (squares, owners)), (self._side**2, len(low))).tocsr()
        self._starts, self._sorted = table.indptr, table.indices

    def hits(self, points: Floats) -> tuple[Indices, Indices]:
        """Pairs of a point, and a triangle that the ray from it crosses."""
        points = points @ _ROTATION
        places = np.floor((points[:, :2] - self._low) / self._square).astype(np.int64)
        near = np.flatnonzero(((places >= 0) & (places < self._side)).all(axis=1))
        squares = places[near] @ [self._side, 1]
        owners, offsets = repeat_indices(self._starts[squares + 1] - self._starts[squares])
        triangles, owners = self._sorted[self._starts[squares][owners] + offsets], near[owners]
        x, y = points[owners, 0] - self._x[triangles], points[owners, 1] - self._y[triangles]
        a, b, c, d = (row[triangles] for row in self._inverses)
        with np.errstate(all="ignore"):
            u, v = a * x + b * y, c * x + d * y
            in_line = np.flatnonzero((u > 0) & (v > 0) & (u + v < 1))
        owners, triangles, u, v = owners[in_line], triangles[in_line], u[in_line], v[in_line]
        z = self._z[:, triangles]
        is_ahead = (1 - u - v) * z[0] + u * z[1] + v * z[2] > points[owners, 2]
        return owners[is_ahead], triangles[is_ahead]
