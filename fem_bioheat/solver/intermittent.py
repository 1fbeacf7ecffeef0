"""The forms of a term that acts only at times and in places, such as the damping at a wall."""

import numpy as np
from dolfinx import fem

from fem_bioheat.fem.assembly import Form
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Equation, Term
from fem_bioheat.solver.jacobian import derivatives


class IntermittentTerm:
    """A term that acts only at times. It then changes too fast for an old Jacobian, and otherwise costs nothing."""

    def __init__(self, domain: Domain, term: Term, equation: Equation) -> None:
        form, self.shift = term.form(domain), fem.Constant(domain.mesh, 0.0)
        self.is_active, self._marks = term.is_active or bool, term.acts_in
        self._whole = [Form(domain, form), *derivatives(domain, [form], equation.unknown)]
        self._whole += derivatives(domain, [self.shift * form], equation.rate)
        self._entities = self._acting_on = term.over.entities
        self._forms = self._whole

    @property
    def forms(self) -> list[Form]:
        """The residual and then the Jacobians, over the cells or facets where it acts now."""
        if self._marks:
            cells = self._entities if self._entities.ndim == 1 else self._entities[:, 0]
            if not np.array_equal(acting_on := self._entities[self._marks()[cells]], self._acting_on):
                self._acting_on, self._forms = acting_on, [form.over(acting_on) for form in self._whole]
        return self._forms
