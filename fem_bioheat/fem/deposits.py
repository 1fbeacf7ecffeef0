"""Power that is worked out at points or along lines, as a density that the heat equation can take.

The density is a polynomial in each cell, with the same integral against each of the cell's shape functions as the
power itself. So the heat equation gets the right load however much finer than the cell the power is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.fem.domain import Domain
from fem_bioheat.mesh.rays import Lines
from fem_bioheat.mesh.simplex import lattice, quadrature, straight_volumes

# These are conventions, which trade the accuracy of a narrow source against time and memory at the start of a run.
MAX_POINTS = 1_500_000  # for one source, on all ranks together
MAX_DIVISIONS = {1: 64, 2: 16, 3: 6}  # of a cell's edge, by dimension
BATCH_POINTS = 100_000  # about as many as are handled at once


@dataclass(frozen=True)
class Deposit:
    """A power density, held as a polynomial in each of the cells that it reaches."""

    cells: Indices
    density: Floats  # W/m³, at the nodes of each cell
    power: float  # W, on all ranks together
    cell_size: float  # m, the mean over the cells, weighted by their power
    cell_thickness: float  # m, likewise: the size of a round cell, and less for a flat one

    @classmethod
    def of(cls, domain: Domain, loads: Floats) -> "Deposit":
        """Collective. The L² projection of a power. `loads` is its integral against each cell's shape functions."""
        cells = np.flatnonzero(loads.any(axis=1))
        shapes, volumes = domain.quadrature_rule(cells)
        masses = np.einsum("cq,qi,qj->cij", volumes, shapes, shapes, optimize=True)
        powers, sizes = np.abs(loads[cells].sum(axis=1)), domain.sizes[cells]
        slopes = np.linalg.norm(domain.simplex.barycentric_gradients(domain.points[domain.cells[cells]]), axis=2)
        lengths = sizes, np.minimum(sizes, 2 / slopes.max(axis=1))
        size, thickness = (domain.total(powers * length) / (domain.total(powers) or 1) for length in lengths)
        return cls(cells, np.linalg.solve(masses, loads[cells, :, None])[..., 0], domain.total(loads), size, thickness)


def density_function(domain: Domain) -> fem.Function:
    """A new discontinuous function that can hold deposits."""
    return fem.Function(fem.functionspace(domain.mesh, ("DG", domain.simplex.degree)))


def assign(density: fem.Function, *shares: tuple[float, Deposit]) -> None:
    """Sets a function from `density_function` to a weighted sum of deposits."""
    density.x.array[:] = 0
    for share, deposit in shares:
        density.x.array[density.function_space.dofmap.list[deposit.cells]] += share * deposit.density


def along_lines(domain: Domain, lines: Lines, powers: Floats, extinction: Floats) -> Floats:
    """The loads of rays that each start with a power and are absorbed by Beer and Lambert's law.

    `extinction` is in 1/m, by region. The integral along a ray is exact in a cell of any size.
    """
    loads, simplex = np.zeros(domain.cells.shape), domain.simplex
    corners = domain.points[domain.cells[:, : simplex.dim + 1]]
    for line, cell, start, length, weights, slopes in lines.chords(corners):
        own = extinction[domain.cell_regions[cell]]
        arriving = powers[line] * np.exp(-lines.depth(extinction, start, line))
        kept = np.flatnonzero((arriving > 1e-12 * powers.max()) & (own > 0))
        for share, fraction in zip((0, 0.5, 1), _exponential_rule(own[kept] * length[kept]), strict=True):
            shapes = simplex.shapes(weights[kept] + share * length[kept, None] * slopes[kept])
            for node, column in enumerate((shapes * (arriving[kept] * fraction)[:, None]).T):
                loads[:, node] += np.bincount(cell[kept], column, len(loads))
    return loads


def _exponential_rule(depth: Floats) -> list[Floats]:
    """Weights at s = 0, 1/2 and 1 that integrate a quadratic against depth × exp(−depth s) from 0 to 1."""
    from scipy.special import gammainc

    m0, m1, m2 = -np.expm1(-depth), gammainc(2, depth) / depth, 2 * gammainc(3, depth) / depth**2
    return [m0 - 3 * m1 + 2 * m2, 4 * (m1 - m2), 2 * m2 - m1]


@dataclass(frozen=True)
class Samples:
    """Quadrature points in some cells, each cut into the same number of pieces."""

    cells: Indices
    points: Floats  # (cells × points, dim)
    volumes: Floats  # (cells, points)
    shapes: Floats  # each shape function at each point of a cell

    def per_point(self, per_cell: np.ndarray) -> np.ndarray:
        """A value for each point, from one for each of the domain's cells."""
        return np.repeat(per_cell[self.cells], len(self.shapes))

    def add_loads(self, loads: Floats, density: Floats) -> None:
        """Adds to `loads` the integral against each shape function of a density that is given at the points."""
        loads[self.cells] += (density.reshape(self.volumes.shape) * self.volumes) @ self.shapes


def samples(domain: Domain, spacing: Floats | float, finer: bool = False) -> Iterator[Samples]:
    """Collective. Batches of quadrature points that cover the mesh, for a density that is finer than its cells.

    Each cell is cut into pieces about as small as its `spacing` asks, as far as MAX_POINTS allows. `finer` gives other
    and more points, to check the first by.
    """
    dim, nodes = domain.info.dim, domain.points[domain.cells]
    inner, weights = quadrature(dim, 5, inner=True)
    divisions = np.clip(np.ceil(domain.sizes / spacing), 1, MAX_DIVISIONS[dim]).astype(int)
    while domain.total(divisions**dim) * len(weights) > MAX_POINTS and domain.total(divisions > 1):
        divisions = np.maximum(np.minimum(divisions - 1, (divisions * 0.8).astype(int)), 1)
    inner, weights = quadrature(dim, 7, inner=True) if finer else (inner, weights)
    for count in np.unique(divisions):
        vertices, pieces = lattice(dim, int(count))
        points = (inner @ vertices[pieces]).reshape(-1, dim + 1)
        shares, chosen = np.tile(weights / weights.sum() / len(pieces), len(pieces)), np.flatnonzero(divisions == count)
        for cells in np.array_split(chosen, len(chosen) * len(points) // BATCH_POINTS + 1):
            places = points @ nodes[cells, : dim + 1]
            volumes = np.outer(straight_volumes(nodes[cells, : dim + 1]), shares)
            volumes *= 2 * np.pi * places[..., 0] if domain.info.axisymmetric else 1
            yield Samples(cells, places.reshape(-1, dim), volumes, domain.simplex.shapes(points))


class PointRule:
    """A quadrature in some `cells` as they are curved, for a density that is worked out again and again.

    An array over its `points` has a row for each cell.
    """

    def __init__(self, domain: Domain, cells: Indices) -> None:
        inner, weights = quadrature(domain.info.dim, 5, inner=True)
        self.cells, self._nodes, self._shapes = cells, domain.cells[cells], domain.simplex.shapes(inner)
        self.points = self._shapes @ domain.points[self._nodes]
        self.volumes = domain.simplex.volumes(domain.points[self._nodes], inner, weights, domain.info.axisymmetric)
        loads = self._shapes.T * self.volumes[:, None]
        self._projection = np.linalg.solve(loads @ self._shapes, loads)

    def interpolate(self, nodal: Floats) -> Floats:
        """A nodal field at the points."""
        return nodal[self._nodes] @ self._shapes.T

    def project(self, density: Floats) -> Floats:
        """As `Deposit.density`, for one that is given at the points."""
        return np.einsum("cnp,cp->cn", self._projection, density)
