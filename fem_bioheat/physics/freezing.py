"""What freezing does to a tissue's conductivity and perfusion. The latent heat is in `heat_content`."""

from collections import defaultdict
from collections.abc import Iterator

import ufl
from dolfinx import fem

from fem_bioheat.case import Case
from fem_bioheat.case.values import Table
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.equation import Expr, live


def frozen_shares(case: Case, values: Coefficients, T: fem.Function) -> Iterator[tuple[Expr, Expr]]:
    """For each way of freezing that tissues have: the share of a place that is so frozen, and its conductivity then.

    They follow an alias of T, which the Jacobian takes as fixed. Their slope is so steep, in so thin a shell,
    that Newton's method would overshoot by thousands of kelvin where Picard's settles.
    """
    alike: dict[tuple[float, float, float], list[str]] = defaultdict(list)
    for name, tissue in case.tissues.items():
        if freezing := tissue.freezing:
            alike[freezing.temperature, freezing.range, freezing.frozen_conductivity].append(name)
    for (start, width, conductivity), names in alike.items():
        ramp = Table(((start - width, 1.0), (start, 0.0)), "T")
        values.used.add("T")
        yield (
            values.presence(names) * values.curve(ramp, live(fem.Function(T.function_space, T.x))),
            values.constant(conductivity),
        )


def with_ice(conductivity: Expr, frozen: list[tuple[Expr, Expr]]) -> Expr:
    """A thermal conductivity, which may be a tensor, as it goes linearly to that of frozen tissue."""
    identity = ufl.Identity(conductivity.ufl_shape[0]) if conductivity.ufl_shape else 1
    return sum((share * (of_ice * identity - conductivity) for share, of_ice in frozen), conductivity)
