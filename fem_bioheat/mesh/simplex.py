"""The reference interval, triangle and tetrahedron, of degree 1 or 2, with their nodes in Basix's order."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, permutations, product

import numpy as np

from fem_bioheat.arrays import Floats, Indices

# By dimension: the ends of each edge, in the order of Basix, Gmsh and VTK.
EDGES = {1: [(0, 1)], 2: [(1, 2), (0, 2), (0, 1)], 3: [(2, 3), (1, 3), (1, 2), (0, 3), (0, 2), (0, 1)]}
GMSH_EDGES = {1: [(0, 1)], 2: [(0, 1), (1, 2), (0, 2)], 3: [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)]}
VTK_EDGES = {1: [(0, 1)], 2: [(0, 1), (1, 2), (0, 2)], 3: [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]}
# By dimension and degree: the number of the element's type in Gmsh and in VTK.
GMSH_TYPES = {(0, 1): 15, (0, 2): 15, (1, 1): 1, (1, 2): 8, (2, 1): 2, (2, 2): 9, (3, 1): 4, (3, 2): 11}
VTK_TYPES = {(1, 1): 3, (1, 2): 21, (2, 1): 5, (2, 2): 22, (3, 1): 10, (3, 2): 24}


@dataclass(frozen=True)
class Simplex:
    """A reference Lagrange element. Points in it are rows of barycentric coordinates."""

    dim: int
    degree: int

    @classmethod
    def of(cls, dim: int, cells: Indices) -> "Simplex":
        """The element of a mesh, whose degree follows from the number of nodes in its cells."""
        return cls(dim, 1 if cells.shape[1] == dim + 1 else 2)

    @property
    def edges(self) -> list[tuple[int, int]]:
        """The ends of the edge that each node after the vertices sits on."""
        return EDGES[self.dim] if self.degree == 2 and self.dim else []

    def order(self, edges: dict[int, list[tuple[int, int]]]) -> list[int]:
        """The columns that put a cell's nodes in the order of another program, given by its edges."""
        middles = [self.dim + 1 + self.edges.index(edge) for edge in edges[self.dim]] if self.edges else []
        return [*range(self.dim + 1), *middles]

    @property
    def facet_nodes(self) -> Indices:
        """The nodes of each facet, vertices first."""
        if self.dim == 1:
            return np.array([[0], [1]])
        nodes = [(vertex,) for vertex in range(self.dim + 1)] + self.edges
        return np.array([[n for n, ends in enumerate(nodes) if facet not in ends] for facet in range(self.dim + 1)])

    @property
    def neighbouring_nodes(self) -> Indices:
        """The pairs of nodes that follow each other along an edge."""
        halves = [(end, middle) for middle, ends in enumerate(self.edges, self.dim + 1) for end in ends]
        return np.array(halves or EDGES[self.dim])

    @property
    def opposite(self) -> Indices:
        """The vertex that each facet lacks."""
        return np.arange(self.dim + 1) if self.dim > 1 else np.array([1, 0])

    def barycentric_gradients(self, vertices: Floats) -> Floats:
        """The gradient of each barycentric coordinate in straight cells: (cells, vertices, dim)."""
        slopes = np.linalg.inv(vertices[:, 1 : self.dim + 1] - vertices[:, :1]).transpose(0, 2, 1)
        return np.concat([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)

    def shapes(self, points: Floats) -> Floats:
        """Each shape function at each point: (points, nodes)."""
        if self.degree == 1:
            return points
        return np.column_stack([points * (2 * points - 1), *(4 * points[:, a] * points[:, b] for a, b in self.edges)])

    def gradients(self, points: Floats) -> Floats:
        """The shape functions' derivatives along each edge from vertex 0: (points, nodes, dim)."""
        steps = np.eye(self.dim + 1)[1:] - np.eye(self.dim + 1)[0]  # central differences are exact for quadratics
        around = points[:, None, None] + np.stack([steps, -steps])
        values = self.shapes(around.reshape(-1, self.dim + 1)).reshape(*around.shape[:3], -1)
        return (values[:, 0] - values[:, 1]).transpose(0, 2, 1) / 2

    def jacobians(self, nodes: Floats, points: Floats) -> Floats:
        """The Jacobian's determinant in each cell, given as (cells, nodes, dim), at each point: (cells, points)."""
        matrices = np.tensordot(nodes, self.gradients(points), axes=(1, 1)).transpose(0, 2, 1, 3)
        return determinants(matrices)

    def sizes(self, nodes: Floats) -> Floats:
        """The mean length of each cell's edges."""
        a, b = np.array(EDGES[self.dim]).T
        return np.linalg.norm(nodes[:, a] - nodes[:, b], axis=-1).mean(axis=1)

    def volumes(self, nodes: Floats, points: Floats, weights: Floats, axisymmetric: bool) -> Floats:
        """The volume that each point of a quadrature stands for in each cell: (cells, points)."""
        volumes = np.abs(self.jacobians(nodes, points)) * weights
        return volumes * (2 * np.pi * nodes[:, :, 0] @ self.shapes(points).T) if axisymmetric else volumes

    def weights(self, nodes: Floats, axisymmetric: bool) -> Floats:
        """The integral of each shape function over each cell: (cells, nodes)."""
        points, weights = quadrature(self.dim)
        return self.volumes(nodes, points, weights, axisymmetric) @ self.shapes(points)


def determinants(matrices: Floats) -> Floats:
    """As np.linalg.det, and ten times faster for many small matrices."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(m) == 1:
        return m[0, 0]
    if len(m) == 2:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    return sum(m[0, i] * (m[1, i - 2] * m[2, i - 1] - m[1, i - 1] * m[2, i - 2]) for i in range(3))


@cache
def quadrature(dim: int, degree: int = 5, inner: bool = False) -> tuple[Floats, Floats]:
    """The barycentric points and the weights of a quadrature rule from Basix.

    It is the one that the forms use, which may have points on a cell's faces, or else one whose points are all `inner`.
    """
    import basix

    cell = basix.CellType[("interval", "triangle", "tetrahedron")[dim - 1]]
    rule = basix.QuadratureType.xiao_gimbutas if inner and dim > 1 else basix.QuadratureType.default
    points, weights = basix.make_quadrature(cell, degree, rule)
    return np.column_stack([1 - points.sum(axis=1), points]), weights


@cache
def lattice(dim: int, parts: int) -> tuple[Floats, Indices]:
    """The simplex cut into parts**dim equal ones, by Freudenthal's rule: their vertices, and the vertices of each."""
    corners = list(combinations_with_replacement(range(parts + 1), dim))
    number = {corner: index for index, corner in enumerate(corners)}
    pieces = []
    for start, axes in product(corners, permutations(range(dim))):
        path = [tuple(place + (axis in axes[:count]) for axis, place in enumerate(start)) for count in range(dim + 1)]
        if all(corner in number for corner in path):
            pieces.append([number[corner] for corner in path])
    return np.diff(np.array(corners), axis=1, prepend=0, append=parts) / parts, np.array(pieces)


def straight_volumes(vertices: Floats) -> Floats:
    """The volumes of straight simplices, given as (..., dim + 1, dim)."""
    return np.abs(determinants(vertices[..., 1:, :] - vertices[..., :1, :])) / math.factorial(vertices.shape[-1])


def mean_ratios(vertices: Floats) -> Floats:
    """The mean ratio of straight simplices, a measure of quality: 1 for a regular one, and 0 for a flat one."""
    dim, (a, b) = vertices.shape[-1], np.array(EDGES[vertices.shape[-1]]).T
    regular = math.sqrt((dim + 1) / 2**dim) / math.factorial(dim)
    mean_square_edges = ((vertices[:, a] - vertices[:, b]) ** 2).sum(axis=2).mean(axis=1)
    return (straight_volumes(vertices) / regular) ** (2 / dim) / mean_square_edges


def in_chunks(cells: Indices) -> list[Indices]:
    """Splits the cells into groups that are small enough for the work on one to stay in the processor's cache."""
    return np.array_split(cells, len(cells) // 2048 + 1)


def cell_volumes(points: Floats, cells: Indices, axisymmetric: bool) -> Floats:
    """The volume of each cell, which is that of its whole revolution if the mesh is axisymmetric."""
    simplex = Simplex.of(points.shape[1], cells)
    degree_of_radius = simplex.degree if axisymmetric else 0
    rule = quadrature(simplex.dim, simplex.dim * (simplex.degree - 1) + degree_of_radius)
    return np.concat([simplex.volumes(points[chunk], *rule, axisymmetric).sum(axis=1) for chunk in in_chunks(cells)])
