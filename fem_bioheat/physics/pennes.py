"""Pennes' equation, ρc ∂T/∂t = ∇·(k∇T) + ρ_b c_b ω (T_a − T) + Q_m + Q, tested with v."""

from collections.abc import Iterator

import ufl
from dolfinx import fem
from ufl import dot, grad

from fem_bioheat.case import Case
from fem_bioheat.physics.coefficients import Coefficients
from fem_bioheat.physics.equation import Expr, Term

STORED = ("stored",)


def storage(density: Expr, specific_heat: Expr, rate: Expr, v: Expr) -> Expr:
    return density * specific_heat * rate * v


def conduction(k: Expr, T: Expr, v: Expr) -> Expr:
    return dot(k * grad(T), grad(v))


def perfusion(blood_capacity: Expr, omega: Expr, T: Expr, arterial: Expr, v: Expr) -> Expr:
    return blood_capacity * omega * (T - arterial) * v


def heating(density: Expr, v: Expr) -> Expr:
    return -density * v


def tissue_terms(case: Case, values: Coefficients, T: fem.Function, rate: fem.Function, v: Expr) -> Iterator[Term]:
    solid = values.domain.solid
    tissues = {name: tissue for name, tissue in case.tissues.items() if not tissue.flowing}
    yield Term(conduction(values.tissue(tissues, "conductivity"), T, v), solid)
    if case.time:
        density, specific_heat = (values.tissue(tissues, name) for name in ("density", "specific_heat"))
        yield Term(storage(density, specific_heat, rate, v), solid, STORED, exact=True)
    if any(tissue.metabolism for tissue in tissues.values()):
        yield Term(heating(values.tissue(tissues, "metabolism"), v), solid, ("metabolism",))
    if any(tissue.perfusion for tissue in tissues.values()):
        omega = values.tissue(tissues, "perfusion")
        stopped = {
            name: 1.0 for name, tissue in case.regions.items() if tissue.damage and tissue.damage.stops_perfusion
        }
        if stopped and case.time:
            omega *= ufl.exp(-values.cellwise(stopped) * values.variable("damage"))
        density, specific_heat, arterial = (values.leaf(f"blood.{key}", value) for key, value in case.blood)
        yield Term(perfusion(density * specific_heat, omega, T, arterial, v), solid, ("perfusion",))
