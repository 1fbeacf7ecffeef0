"""The error that the mesh leaves in one equation, from its residual against polynomials of one degree more.

The solution balances every shape function of the mesh, but not those that the next degree would add on each edge. The
residual against one of those, over its stiffness, is about the height that it would have had (Bank and Smith 1993).
"""

from dataclasses import dataclass
from functools import cached_property

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.fem.assembly import Form
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Equation, Term
from fem_bioheat.fem.integrals import Integral
from fem_bioheat.mesh.simplex import EDGES

# By degree and dimension, factors on the residual over the stiffness of the mesh's own shape function on that edge:
# for the error's height, and for its energy. SPIKE is the like factor at a vertex, and the larger height counts.
# They are tuned against exact solutions.
HEIGHT = {(1, 1): 0.375, (1, 2): 0.8, (1, 3): 1.0, (2, 1): 0.5, (2, 2): 0.8, (2, 3): 0.9}
SPIKE = {(1, 1): 0.0, (1, 2): 0.0, (1, 3): 0.0, (2, 1): 0.0, (2, 2): 1.3, (2, 3): 1.0}
ENERGY = {(1, 1): 0.25, (1, 2): 0.4, (1, 3): 0.8, (2, 1): 0.3, (2, 2): 0.6, (2, 3): 1.0}


class Enrichment:
    """The space of one degree more than a domain's, with its functions at vertices and on edges. It is collective."""

    def __init__(self, domain: Domain) -> None:
        simplex, variant = domain.simplex, basix.LagrangeVariant.equispaced
        element = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), simplex.degree + 1, lagrange_variant=variant)
        self.domain, self.space = domain, fem.functionspace(domain.mesh, element)
        ends, corners = np.array(EDGES[simplex.dim]), simplex.dim + 1
        self._dofs = self.space.dofmap.list[:, corners : corners + simplex.degree * len(ends)]
        self._at_vertices = self.space.dofmap.list[:, :corners]
        self._shape = len(domain.cells), len(ends), simplex.degree
        self._nodes = domain.cells[:, corners:, None] if simplex.edges else domain.cells[:, ends]

    def on_edges(self, nodal: np.ndarray) -> np.ndarray:
        """For each edge of each cell, the value at its middle node, or else the lesser of those at its ends."""
        return nodal[self._nodes].min(axis=2)

    def _summed(self, vector: la.Vector) -> tuple[Floats, Floats]:
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return vector.array[self._at_vertices], vector.array[self._dofs].reshape(self._shape)

    def assembled(self, forms: list[Form]) -> tuple[Floats, Floats]:
        """The sum of some linear forms: as (cells, vertices), and as (cells, edges, functions on the edge)."""
        vector = la.vector(self.space.dofmap.index_map)
        for form in forms:
            form.add_to_vector(vector.array)
        return self._summed(vector)

    @cached_property
    def cells_at_edges(self) -> Floats:
        """How many cells share each edge of each cell."""
        vector = la.vector(self.space.dofmap.index_map)
        vector.array[:] = np.bincount(self._dofs.ravel(), minlength=len(vector.array))
        return self._summed(vector)[1][:, :, 0]


@dataclass(frozen=True)
class CellErrors:
    """The error in each of this rank's cells."""

    heights: Floats  # in the unknown's unit
    energies: Floats  # its square in the energy norm


class Residual:
    """An equation's residual on an enrichment. All methods are collective.

    It leaves out the terms that only steady the solver, so what they change counts as error. An `active_set` is left
    out too, so the caller must ignore the cells with latent heat.
    """

    def __init__(self, enrichment: Enrichment, equation: Equation) -> None:
        self._enrichment, self._equation, domain = enrichment, equation, enrichment.domain
        test, degree = ufl.TestFunction(enrichment.space), 2 * domain.simplex.degree + 1
        forms: dict[object, ufl.Form] = {}
        for term in (term for term in equation.terms if not (term.is_active or term.is_numerical)):
            integrand = ufl.replace(term.integrand, {_test_of(term): test})
            forms[term.over] = domain.integral(integrand, term.over, degree=degree) + forms.get(term.over, 0)
        self._forms = [Form(domain, form) for form in forms.values()]
        diffusion = equation.terms[0]
        energy = ufl.replace(diffusion.integrand, {_test_of(diffusion): equation.unknown})
        self.energy = Integral(domain, domain.integral(energy, diffusion.over, reduced=True))  # of the solution

    def errors(self, stiffness: Floats, ignored: Mask) -> CellErrors:
        """The errors now. `stiffness` is the matrix's diagonal at each node, and edges at `ignored` nodes have none."""
        enrichment, simplex = self._enrichment, self._enrichment.domain.simplex
        (at_vertices, residuals), kind = enrichment.assembled(self._forms), (simplex.degree, simplex.dim)
        is_free = ~enrichment.on_edges(self._equation.fixed | ignored)
        compliances = is_free / np.maximum(enrichment.on_edges(stiffness), 1e-300)
        squares = (residuals**2).sum(axis=2) * compliances
        heights = np.sqrt((squares * compliances).max(axis=1) / simplex.degree)
        vertices = enrichment.domain.cells[:, : simplex.dim + 1]
        spikes = np.abs(at_vertices) * (~(self._equation.fixed | ignored) / np.maximum(stiffness, 1e-300))[vertices]
        return CellErrors(
            np.maximum(HEIGHT[kind] * heights, SPIKE[kind] * spikes.max(axis=1)),
            ENERGY[kind] * (squares / enrichment.cells_at_edges).sum(axis=1),
        )


def _test_of(term: Term) -> ufl.Argument:
    (test,) = ufl.algorithms.extract_arguments(term.integrand)
    return test
