"""Assembling forms, a few thousand cells at a time.

DOLFINx first copies every coefficient out for every cell. On a whole mesh, that copy is as large as a matrix.
"""

from collections.abc import Iterable
from copy import copy
from typing import Self

import ufl
from dolfinx import cpp, fem, la
from petsc4py import PETSc

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.fem.compiling import compiled
from fem_bioheat.fem.domain import PART, Domain

CHUNK = 4096  # cells or facets; a convention, which trades the size of that copy against the number of calls


class Form:
    """A compiled form that is assembled chunk by chunk.

    It is made, collectively, from a sum of `Domain.integral` over one part. Its methods give this rank's contribution.
    """

    def __init__(self, domain: Domain, form: ufl.Form) -> None:
        self._mesh, self._compiled = domain.mesh, compiled(domain.comm, form)
        self._spaces = [argument.ufl_function_space() for argument in form.arguments()]
        # DOLFINx maps the compiled form's coefficients to those to assemble with, which here are the same objects.
        self._identity = {each: each for each in (*form.coefficients(), *form.constants())}
        (part,) = {integral.subdomain_data() for integral in form.integrals()}
        self.chunks = self._split(part.entities)

    def _split(self, entities: Indices) -> list[fem.Form]:
        kind = fem.IntegralType.cell if entities.ndim == 1 else fem.IntegralType.exterior_facet
        # A rank with none makes an empty chunk: DOLFINx numbers the facets on all ranks for the first form on them.
        subdomains = ({kind: [(PART, entities[at : at + CHUNK].ravel())]} for at in range(0, len(entities) or 1, CHUNK))
        return [
            fem.create_form(self._compiled, self._spaces, self._mesh, subdomain, self._identity, self._identity)
            for subdomain in subdomains
        ]

    def over(self, entities: Indices) -> Self:
        """The same form, over the given cells or facets only."""
        other = copy(self)
        other.chunks = self._split(entities)
        return other

    def scalar(self) -> float:
        return float(sum(map(fem.assemble_scalar, self.chunks)))

    def add_to_vector(self, vector: Floats) -> Floats:
        for chunk in self.chunks:
            fem.assemble_vector(vector, chunk)
        return vector

    def add_to_matrix(self, matrix: PETSc.Mat) -> None:
        """Adds this rank's entries to the matrix.

        It calls the C++ layer, since the function in `dolfinx.fem.petsc` is collective and ranks have different numbers
        of chunks.
        """
        for chunk in self.chunks:
            values = fem.pack_constants(chunk), fem.pack_coefficients(chunk)
            cpp.fem.petsc.assemble_matrix(matrix, chunk._cpp_object, *values, [])


def vector_of(domain: Domain, forms: Iterable[Form]) -> Floats:
    """Collective. The sum of some linear forms, assembled at the owned nodes."""
    vector = la.vector(domain.space.dofmap.index_map)
    for form in forms:
        form.add_to_vector(vector.array)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: domain.owned]


def add_to_matrix(matrix: PETSc.Mat, forms: Iterable[Form]) -> PETSc.Mat:
    """Collective. Adds some bilinear forms to the matrix, and finishes its assembly."""
    for form in forms:
        form.add_to_matrix(matrix)
    matrix.assemble()
    return matrix
