"""Lumping a quantity at nodes, so that each value of it is held by one unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import ufl

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.fem.assembly import Form, vector_of
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Expr


def lumping_nodes(domain: Domain) -> Indices:
    """For each cell, the nodes at which its quantity is lumped.

    Those of a quadratic triangle or tetrahedron are the middles of its edges, since the shape functions of its vertices
    have no volume, or a negative one.
    """
    dim = domain.info.dim
    return domain.cells[:, dim + 1 :] if dim > 1 and domain.simplex.degree == 2 else domain.cells


@dataclass(frozen=True, eq=False)
class LumpedPoints:
    """A quadrature rule with positive weights and at most one point at each node, ghosts included.

    A point's value is a mean over a row of `stencils`, with a row of `shares`: its own node, and a little of its edge's
    ends. That makes the rule integrate each shape function exactly, so an even heating warms every node alike.
    """

    stencils: Indices
    shares: Floats
    volumes: Floats  # zero at ghosts, so that a sum over all ranks counts each point once

    @classmethod
    def of(cls, domain: Domain, presence: Expr) -> Self:
        """Collective. The rule for integrals over the solid of a `presence`, from 0 to 1, times something."""
        form = Form(domain, domain.integral(presence * ufl.TestFunction(domain.space), domain.solid))
        volumes = domain.with_ghosts(vector_of(domain, [form]).copy())
        stencils, parts = _stencils(domain, volumes)
        is_kept = (sums := parts.sum(axis=1)) > 0
        stencils, parts, sums = stencils[is_kept], parts[is_kept], sums[is_kept]
        return cls(stencils.astype(np.int32), parts / sums[:, None], sums * (stencils[:, 0] < domain.owned))

    @classmethod
    def joined(cls, rules: Sequence[Self]) -> Self:
        """The points of several rules, one after the other."""
        return cls(*(np.concat([getattr(rule, name) for rule in rules]) for name in ("stencils", "shares", "volumes")))

    @property
    def nodes(self) -> Indices:
        return self.stencils[:, 0]

    def interpolate(self, nodal: Floats) -> Floats:
        """The values at the points of a field that is given at the nodes."""
        return np.einsum("ij,ij->i", nodal.take(self.stencils), self.shares)

    def load(self, values: Floats) -> tuple[Indices, Floats]:
        """This rank's part of ∫ values × v, as nodes and what to add at each."""
        return self.stencils.ravel(), ((self.volumes * values)[:, None] * self.shares).ravel()

    def blocks(self, values: Floats) -> tuple[Indices, Floats]:
        """This rank's part of ∫ values × u v, as rows of nodes and a square block for each."""
        rows = np.flatnonzero(weights := self.volumes * values)
        shares = self.shares[rows]
        return self.stencils[rows], weights[rows, None, None] * shares[:, :, None] * shares[:, None, :]


def _stencils(domain: Domain, volumes: Floats) -> tuple[Indices, Floats]:
    """Collective. Each point's nodes, and its part of their volumes. A vertex's is shared among its edges."""
    count, middles = len(domain.points), lumping_nodes(domain)
    if middles.shape == domain.cells.shape:
        return np.arange(count)[:, None], volumes[:, None]
    ends = np.full((count, 2), -1)
    ends[middles] = domain.cells[:, domain.simplex.edges]
    nodes = np.flatnonzero((ends[:, 0] >= 0) & (volumes > 1e-12 * domain.largest(volumes)))
    own = nodes[nodes < domain.owned]
    around = domain.with_ghosts(domain.sum_at_nodes(ends[own].ravel(), volumes[own].repeat(2)))
    of_ends = volumes[nodes, None] * volumes[ends[nodes]] / around[ends[nodes]]
    return np.column_stack([nodes, ends[nodes]]), np.column_stack([volumes[nodes], of_ends])
