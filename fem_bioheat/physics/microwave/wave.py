"""The wave around a coaxial antenna, in its r-z plane, for 1 W of forward power.

With u = r H_φ, phasors of exp(jωt), and the relative permittivity ε = ε_r − jσ / (ωε₀),

    ∇·(∇u / (ε r)) + k₀² u / r = 0.

u is zero on the axis, and metal is the natural condition. In the matched layer r and z are stretched into the complex
plane, so that a wave dies there and none comes back. The port lets the cable's own mode in and out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from ufl import dot

from fem_bioheat.arrays import Complexes, Floats
from fem_bioheat.fem.domain import Domain
from fem_bioheat.fem.equation import Expr
from fem_bioheat.fem.plane import POINTS, Plane, PlaneSystem, at_gauss_points, times
from fem_bioheat.mesh.antenna import Ring
from fem_bioheat.physics.microwave.grid import Grid

LIGHT_SPEED, VACUUM_PERMITTIVITY = 299_792_458.0, 8.8541878128e-12  # m/s and F/m (CODATA 2018)
J = ufl.as_matrix([[0, -1], [1, 0]])  # multiplies by the imaginary unit


def helmholtz(medium: Sequence[Expr], u: Expr, v: Expr) -> Expr:
    """The weak form. The `medium` is 1 / (ε r) for the slopes in r and in z, and k₀² / r, each with the stretching."""
    by_r, by_z, by_u = map(times, medium)
    return dot(by_r * u.dx(0), v.dx(0)) + dot(by_z * u.dx(1), v.dx(1)) - dot(by_u * u, v)


def through_port(admittance: Expr, r: Expr, u: Expr, v: Expr) -> Expr:
    """The boundary term of a wave u that leaves along the cable. The `admittance` is j k₀ / √ε."""
    return dot(times(admittance) * u, v) / r


@dataclass(frozen=True)
class Field:
    """What becomes of 1 W of forward power."""

    reflection: float  # |S11|, whose square is the power that goes back up the cable
    losses: Floats  # W that are absorbed around each Gauss point of the grid, the matched layer's too


class Wave:
    """The equation on one grid at one frequency. Making it is collective, and solving it is not."""

    def __init__(self, domain: Domain, grid: Grid, cable: Ring, frequency: float) -> None:
        self._plane = plane = Plane(domain.comm, grid.r.lines, grid.z.lines, ~np.isinf(grid.antenna))
        k0, index = 2 * np.pi * frequency / LIGHT_SPEED, math.sqrt(cable.permittivity or 1)
        self._antenna = at_gauss_points(np.where(np.isinf(grid.antenna), 1, grid.antenna))
        along_r, along_z = grid.r.stretches.repeat(POINTS)[:, None], grid.z.stretches.repeat(POINTS)
        self._over_r, self._ratio = 1 / grid.r.stretched_points[:, None], along_z / along_r
        self._by_r, self._by_z, by_u = medium = [plane.pointwise() for _ in range(3)]
        plane.assign(by_u, k0**2 * along_r * along_z * self._over_r)
        u, v = ufl.TrialFunction(plane.field.function_space), ufl.TestFunction(plane.field.function_space)

        # The incoming wave is u = 1. The port's admittance is zero on all other faces, and r is kept from it there.
        admittance = plane.cellwise(1j * k0 / index * grid.port) * ufl.max_value(ufl.FacetNormal(plane.mesh)[1], 0)
        r = ufl.max_value(ufl.SpatialCoordinate(plane.mesh)[0], 1e-12)
        left = helmholtz(medium, u, v) * plane.dx + through_port(admittance, r, u, v) * plane.ds
        self._system = PlaneSystem(plane, left, 2 * through_port(admittance, r, ufl.as_vector([1, 0]), v) * plane.ds)
        # Poynting's theorem: the imaginary part of the form at (u, ū) is in proportion to the power that is lost.
        self._losses = plane.form(helmholtz(medium, plane.field, J * plane.field) * plane.each_point * plane.dx)
        self._incoming = k0 / index * math.log(cable.outer / cable.inner)  # the same, for the incoming wave

    def solve(self, tissue: Complexes, tolerance: float) -> Field:
        """The field where the Gauss points outside the antenna have the relative permittivities of `tissue`."""
        factor = self._over_r / np.where(np.isnan(self._antenna), tissue, self._antenna)
        self._plane.assign(self._by_r, factor * self._ratio)
        self._plane.assign(self._by_z, factor / self._ratio)
        u, load = self._system.solve(tolerance), self._system.load  # which weights the port as its mode does
        return Field(float(abs(load @ u / load.sum() - 1)), self._plane.at_points(self._losses) / self._incoming)
