"""Pennes' equation, ρc ∂T/∂t = ∇·(k∇T) + ρ_b c_b ω (T_a − T) + Q_m + Q, tested with v."""

from collections.abc import Iterator

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from fem_bioheat.case import Case, Tissue
from fem_bioheat.case.properties import PROPERTIES
from fem_bioheat.case.values import Table, evaluate
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.fem.equation import Expr, Term
from fem_bioheat.physics.enthalpy import REFERENCE
from fem_bioheat.physics.freezing import frozen_shares, with_ice

STORED = ("stored",)  # the account of the energy balance for the heat that the tissue gains


def storage(density: Expr, specific_heat: Expr, rate: Expr, v: Expr) -> Expr:
    return density * specific_heat * rate * v


def conduction(k: Expr, T: Expr, v: Expr) -> Expr:
    return dot(k * grad(T), grad(v))


def perfusion(blood_capacity: Expr, omega: Expr, T: Expr, arterial: Expr, v: Expr) -> Expr:
    return blood_capacity * omega * (T - arterial) * v


def heating(density: Expr, v: Expr) -> Expr:
    return -density * v


def tissue_terms(case: Case, values: Coefficients, T: fem.Function, rate: fem.Function, v: Expr) -> Iterator[Term]:
    """The terms of Pennes' equation in the solid tissues, all but the sources' Q. `rate` is ∂T/∂t."""
    solid = values.domain.solid
    tissues = {name: tissue for name, tissue in case.tissues.items() if not tissue.flowing}
    frozen = list(frozen_shares(case, values, T))
    yield Term(conduction(with_ice(values.tissue(tissues, "conductivity"), frozen), T, v), solid)
    if case.time:
        linear = {name: _at_reference(name, t, values) if t.has_enthalpy_curve else t for name, t in tissues.items()}
        density, specific_heat = (values.tissue(linear, name) for name in ("density", "specific_heat"))
        yield Term(storage(density, specific_heat, rate, v), solid, STORED, full_quadrature=True)
    if any(tissue.metabolism for tissue in tissues.values()):
        yield Term(heating(values.tissue(tissues, "metabolism"), v), solid, ("metabolism",))
    if any(tissue.perfusion for tissue in tissues.values()):
        omega = values.tissue(tissues, "perfusion") * (relative_flow(case, values) if case.time else 1)
        omega *= 1 - sum(share for share, _ in frozen)
        density, specific_heat, arterial = (values.parameter(f"blood.{key}", value) for key, value in case.blood)
        yield Term(perfusion(density * specific_heat, omega, T, arterial, v), solid, ("perfusion",))


def _at_reference(name: str, tissue: Tissue, values: Coefficients) -> Tissue:
    """The tissue with its density and specific heat at 37 °C. `heat_content` has the rest of its enthalpy."""
    part = values.domain.solid if name in values.inclusions else values.domain.regions([name])
    given = {key: getattr(tissue, key) for key in ("density", "specific_heat")}
    for key, value in given.items():
        values.watch(f"tissues.{name}.{key}", value, PROPERTIES[key], part)
    return tissue.model_copy(update={k: float(evaluate(v, {"T": np.float64(REFERENCE)})) for k, v in given.items()})


def relative_flow(case: Case, values: Coefficients) -> Expr:
    """The factor on the perfusion: exp(−Ω) of the damage, or a tissue's own curve of the share that has stalled."""
    tissues, factor = {name: t for name, t in case.regions.items() if not t.flowing}, ufl.as_ufl(1)
    if stopped := [name for name, t in tissues.items() if t.damage and t.damage.stops_perfusion and not t.stasis]:
        factor = ufl.exp(-values.cellwise(dict.fromkeys(stopped, 1.0)) * values.variable("damage"))
    for name, tissue in tissues.items():
        if tissue.stasis:
            stalled = 1 - ufl.exp(-values.variable("stasis"))
            curve = values.curve(Table(tissue.stasis.relative_flow, "damage"), stalled)
            factor += values.cellwise({name: 1.0}) * (curve - 1)
    return factor
