"""Equations and their terms: what the physics hands to the solver."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import ufl
from dolfinx import fem

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.fem.domain import Domain, Part

type Expr = ufl.core.expr.Expr


def live(expression: Expr) -> Expr:
    """Marks a coefficient that changes during a run. A term with none is assembled once."""
    return ufl.variable(expression)


def is_live(expression: Expr | ufl.Form) -> bool:
    """Whether any part of the expression was marked by `live`."""
    return bool(ufl.algorithms.extract_type(expression, ufl.classes.Variable))


@dataclass(frozen=True)
class Term:
    """One integral of a weak form: an integrand with its test function, and the part of the mesh that it is over.

    Unless it is live, a term must be linear in the unknown and its rate, or free of them.
    """

    integrand: Expr
    over: Part
    account: tuple[str, ...] = ()  # where the energy balance books it
    full_quadrature: bool = False  # even when it is live; see `Domain.integral`
    explicit: bool = False  # is left out of the Jacobian
    is_active: Callable[[], bool] | None = None  # for a term that is mostly zero: whether it is not now, on any rank
    acts_in: Callable[[], Mask] | None = None  # for such a term: the cells where it is not zero now
    is_numerical: bool = False  # belongs to the method and not to the physics, so its effect counts as error

    @property
    def changes(self) -> bool:
        """Whether the term must be assembled again during a run."""
        return is_live(self.integrand)

    def form(self, domain: Domain) -> ufl.Form:
        return domain.integral(self.integrand, self.over, reduced=self.changes and not self.full_quadrature)


def forms_by_part(domain: Domain, terms: Iterable[Term]) -> list[ufl.Form]:
    """One form for each part that the terms are over."""
    forms = defaultdict(list)
    for term in terms:
        forms[term.over].append(term.form(domain))
    return [sum(group[1:], group[0]) for group in forms.values()]


class ActiveSet(Protocol):
    """The rate of change of a quantity that is piecewise linear in the unknown, and is lumped at nodes.

    A matrix is given as this rank's rows of nodes, with a square block for each. All methods are collective.
    """

    def mass(self) -> tuple[Indices, Floats]:
        """A constant matrix that multiplies the unknown's rate."""

    def linearise(self) -> tuple[Indices, Floats]:
        """Chooses the linear piece that holds at each point, for the next solve. Returns the matrix of those."""

    def residual(self, unknown: Floats, /) -> Floats:
        """That of the chosen pieces, at the owned nodes."""

    def relax(self, unknown: Floats, /) -> tuple[float, float]:
        """Updates the state after a solve, and returns by how much it has left the chosen pieces.

        That is the sum of the quantity over all points, and the most at any one in the unknown's unit.
        """


@dataclass(frozen=True, eq=False)
class Equation:
    """A weak form F(u; v) = 0, as a list of terms.

    The terms sum to zero at every node but the `fixed` ones, where the unknown keeps the values that it has. The
    first term is that of diffusion, by whose energy the mesh's error is measured.
    """

    name: str  # its table under [solver]
    unknown: fem.Function
    terms: list[Term]
    fixed: Mask  # the nodes with a Dirichlet condition
    rate: fem.Function | None = None  # the unknown's time derivative
    symmetric: bool = True  # and positive definite
    watched: dict[str, Mask] = field(default_factory=dict)  # fixed nodes whose reactions are wanted
    active_set: ActiveSet | None = None
    is_linear: bool = False  # its terms, but for the explicit ones, are a matrix times the unknown
    revision: Callable[[], Hashable] = lambda: 0  # it is solved again when this changes
