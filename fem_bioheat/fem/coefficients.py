"""Case values as UFL. Every number becomes a Constant or a Function, so that changing one compiles nothing."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import ufl
from dolfinx import fem

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.fields import PLACE
from fem_bioheat.case.formulas import Backend
from fem_bioheat.case.separation import separated
from fem_bioheat.case.tissues import PROPERTIES, Inclusion, Tissue
from fem_bioheat.case.units import Kind
from fem_bioheat.case.values import Table, Value, Varying, variables_of
from fem_bioheat.fem.domain import Domain, Part
from fem_bioheat.fem.equation import Expr, live
from fem_bioheat.fem.inclusions import indicator
from fem_bioheat.fem.projections import Projection, is_pointlike
from fem_bioheat.mesh.data import coordinate_variables, millimetres

_SAME_NAME = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "ln", "sqrt", "erf")
_UFL: Backend = {
    **{name: getattr(ufl, name) for name in _SAME_NAME},
    **{op: lambda a, b, op=op: ufl.conditional(getattr(ufl, op)(a, b), 1.0, 0.0) for op in ("lt", "le", "gt", "ge")},
    "log": ufl.ln,
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "abs": abs,
    # UFL has no floor. This is x less a sawtooth, and the small shift keeps a whole number from rounding down.
    "floor": lambda x: (
        x - 0.5 + 1e-12 - ufl.atan2(*(-f(math.tau * (x + 1e-12)) for f in (ufl.sin, ufl.cos))) / math.tau
    ),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda test, then, otherwise: ufl.conditional(ufl.ne(test, 0), then, otherwise),
}


class DamageVariable(Protocol):
    """A field of thermal damage, as far as formulas see it."""

    @property
    def integral(self) -> Expr:
        """Ω, in UFL."""

    def in_region(self, region: str, /) -> Floats:
        """Ω at the region's nodes."""


@dataclass(frozen=True)
class VaryingInput:
    """A formula or table, and where it applies."""

    key: str
    value: Varying
    kind: Kind
    nodes: Indices
    region: str | None


class Coefficients:
    """Turns the numbers, formulas and tables of a case into UFL, and records what they depend on.

    A `key` is a value's path in the case, such as "tissues.liver.density". Derivatives find its coefficient by that.
    """

    def __init__(self, domain: Domain, temperature: fem.Function, damages: Mapping[str, DamageVariable]) -> None:
        """`damages` become variables by their names. Formulas see the one named "damage"."""
        self.domain, self._temperature, self._damage = domain, temperature, damages["damage"]
        self.time = 0.0
        self.conducting: Expr = 1.0  # the share of the electrical conductivity that boiling has left
        self.highest_temperature = lambda: self.temperature  # so far, at each node, where a source needs that
        self.used: set[str] = set()  # the variables that any coefficient depends on
        self.watched: list[VaryingInput] = []  # every formula and table that the equations use
        self.built_in_laws: list[Varying] = []  # functions of T that the equations have, and the case does not give
        # By the path of a value: the coefficients that hold it or a factor on it, each with its region if it has one.
        self.parameters: dict[str, list[tuple[Expr, str | None]]] = defaultdict(list)
        self.inclusions: dict[str, Expr] = {}  # the indicator function of each
        self.unprojected: list[tuple[str, Varying, Part]] = []  # heat of position that only the forms integrate, by key
        self.fits: dict[str, tuple[float, float]] = {}  # by key: the `uncertainty` and `roughness` of a `Projection`
        self._clock = self.constant(0.0)
        self._of_time: list[tuple[fem.Constant, Varying]] = []  # values of t alone, which are evaluated outside UFL
        here = coordinate_variables(
            list(ufl.SpatialCoordinate(domain.mesh)), domain.info.axisymmetric, lambda x, y: ufl.sqrt(x**2 + y**2)
        )
        self._variables = here | {"t": live(self._clock), "T": live(temperature)}
        self._variables |= {name: live(damage.integral) for name, damage in damages.items()}

    @property
    def temperature(self) -> Floats:
        """The present temperature at this rank's nodes."""
        return self._temperature.x.array

    def constant(self, number: float) -> fem.Constant:
        """A number as a Constant, which can be changed with no compiling."""
        return fem.Constant(self.domain.mesh, float(number))

    def parameter(self, key: str, number: float) -> fem.Constant:
        """A Constant for the case's value at `key`, recorded so that a run can be differentiated in it."""
        constant = self.constant(number)
        self.parameters[key].append((constant, None))
        return constant

    def by_region(self, numbers: Mapping[str, tuple[str, float]]) -> fem.Function:
        """A cellwise function from a key and a number for each region, recorded as by `parameter`."""
        function = self.cellwise({region: number for region, (_, number) in numbers.items()})
        for region, (key, _) in numbers.items():
            self.parameters[key].append((function, region))
        return function

    def include(self, name: str, given: Inclusion) -> None:
        """Adds an inclusion, whose properties blend into its host's. Call it before any property is asked for."""
        domain, sizes = self.domain, self.domain.cell_function(self.domain.sizes)
        centre = [self.parameter(f"inclusions.{name}.centre.{axis}", at) for axis, at in enumerate(given.centre)]
        if domain.info.axisymmetric:  # the centre is on the axis
            centre = [0, centre[-1]][: domain.info.dim]
        x, radius = list(ufl.SpatialCoordinate(domain.mesh)), self.parameter(f"inclusions.{name}.radius", given.radius)
        self.inclusions[name] = indicator(x, centre, radius, sizes, domain.info.dim + domain.info.axisymmetric)

    def cellwise(self, numbers: Mapping[str, float]) -> fem.Function:
        """A cellwise function with the given number in each region, and zero in the others."""
        by_index = np.array([numbers.get(name, 0.0) for name in self.domain.info.regions])
        return self.domain.cell_function(by_index[self.domain.cell_regions])

    def presence(self, tissues: Sequence[str]) -> Expr:
        """The share of each place that some tissues take up, be they regions or inclusions."""
        share = self.cellwise(dict.fromkeys(tissues, 1.0))
        for name, inside in self.inclusions.items():
            share += inside * (float(name in tissues) - share)
        return share

    def variable(self, name: str) -> Expr:
        """A variable of formulas in UFL: a coordinate, "t", "T" or a damage. It is noted in `used`."""
        self.used.add(name)
        return self._variables[name]

    def value(self, key: str, value: Value, kind: Kind, part: Part) -> Expr:
        """A number, formula or table that applies on `part`, in UFL.

        The parameter of a formula or a table is a factor of 1 on it.
        """
        self.watch(key, value, kind, part)
        if variables_of(value):
            return self.parameter(key, 1.0) * self._expression(value)
        return self.parameter(key, value)  # type: ignore[arg-type]

    def heat(self, key: str, value: Value, kind: Kind, part: Part) -> Expr:
        """Collective. As `value`, for a heat per volume or per area, which keeps its true power on any mesh."""
        self.watch(key, value, kind, part)
        if variables_of(value):
            return self.parameter(key, 1.0) * self._conserved(key, value, part)
        return self.parameter(key, value)  # type: ignore[arg-type]

    def _conserved(self, key: str, value: Value, part: Part) -> Expr:
        """Collective. A heat in UFL, with a projection for each factor of position that the forms would miss."""
        if isinstance(value, int | float) or not value.variables & set(PLACE) or is_pointlike(self.domain, part):
            return self._expression(value)
        if (products := separated(value)) is None:
            self.unprojected.append((key, value, part))
            return self._expression(value)
        projections = {
            place: Projection.of_value(self.domain, place, part, {}) for place, _ in products if place.variables
        }
        self.note_fit(key, *projections.values())
        if not (functions := {place: each.function() for place, each in projections.items() if each.is_needed}):
            return self._expression(value)
        self.used |= value.variables
        factors = [functions[place] if place in functions else self._expression(place) for place, _ in products]
        return sum(factor * self._expression(rest) for factor, (_, rest) in zip(factors, products, strict=True))

    def note_fit(self, key: str, *projections: Projection) -> None:
        """Records how well the mesh holds a heat, so that the run can warn of it."""
        self.fits[key] = max(each.uncertainty for each in projections), max(each.roughness for each in projections)

    def tissue(self, tissues: Mapping[str, Tissue], name: str) -> Expr:
        """A tissue property over all regions, in UFL: a diagonal tensor if any tissue gives it per axis."""
        values = {region: getattr(tissue, name) or 0.0 for region, tissue in tissues.items()}
        keys = {region: f"tissues.{region}.{name}" for region in tissues}
        if not any(isinstance(value, tuple) for value in values.values()):
            return self._blended({region: (keys[region], value) for region, value in values.items()}, name)

        def along(axis: int) -> dict[str, tuple[str, Value]]:
            return {
                r: (f"{keys[r]}.{axis}", v[axis]) if isinstance(v, tuple) else (keys[r], v) for r, v in values.items()
            }

        return ufl.diag(ufl.as_vector([self._blended(along(axis), name) for axis in range(self.domain.info.dim)]))

    def _blended(self, values: Mapping[str, tuple[str, Value]], name: str) -> Expr:
        """A scalar property of the meshed regions, with each inclusion's mixed in by its indicator.

        A vessel that has no cells in some place still carries current there, by its share of the cells.
        """
        expression = self._over_regions({r: value for r, value in values.items() if r not in self.inclusions}, name)
        for vessel, shares in self.domain.unmeshed.items() if name == "electrical_conductivity" else ():
            own = self.value(*values[vessel], PROPERTIES[name], self.domain.part(shares > 0))
            expression += self.domain.cell_function(shares) * (own - expression)
        for inclusion, share in self.inclusions.items():
            expression += share * (self.value(*values[inclusion], PROPERTIES[name], self.domain.solid) - expression)
        return expression

    def _over_regions(self, values: Mapping[str, tuple[str, Value]], name: str) -> Expr:
        """A scalar property of the meshed regions: each one's number, or its factor times its formula."""
        numbers = self.by_region(
            {region: (key, v if isinstance(v, float) else 1.0) for region, (key, v) in values.items()}
        )
        shape, sharing = ufl.as_ufl(1.0), defaultdict(list)
        for region, (_, value) in values.items():
            if variables_of(value):
                self.watch(f"tissues.{region}.{name}", value, PROPERTIES[name], self.domain.regions([region]), region)
                sharing[value].append(region)
        for value, regions in sharing.items():
            if name == "metabolism":
                own = self._conserved(values[regions[0]][0], value, self.domain.regions(regions))
            else:
                own = self._expression(value)
            if len(regions) == len(values):
                return numbers * own
            is_there = ufl.gt(self.cellwise(dict.fromkeys(regions, 1.0)), 0.5)
            shape = ufl.conditional(is_there, own, shape)
        return numbers * shape

    def curve(self, table: Table, of: Expr) -> Expr:
        """A table's value at an expression."""
        return table.evaluate({table.of: of}, {**_UFL, "number": self.constant})

    def _expression(self, value: Value) -> Expr:
        if isinstance(value, int | float):
            return self.constant(value)
        if value.variables == {"t"}:
            return self._following_time(value)
        variables = {name: self.variable(name) for name in value.variables}
        return value.evaluate(variables, {**_UFL, "number": self.constant, "of_time": self._following_time})

    def _following_time(self, value: Varying) -> Expr:
        """A value of t alone. NumPy evaluates it, so it jumps at the very times that the steps land on."""
        self._of_time.append((self.constant(np.nan_to_num(value.evaluate({"t": np.float64(self.time)}))), value))
        return live(self._of_time[-1][0])

    def set_time(self, time: float) -> None:
        """Sets the time that formulas and tables see, in seconds."""
        self.time = self._clock.value = time
        for constant, value in self._of_time:
            constant.value = value.evaluate({"t": np.float64(time)})

    def watch(self, key: str, value: Value, kind: Kind, part: Part, region: str | None = None) -> None:
        """Records a formula or a table, so that `range_errors` checks it against the limits of its `kind`."""
        if not isinstance(value, int | float):
            self.watched.append(VaryingInput(key, value, kind, self.domain.local_nodes(part), region))

    def variables_at(self, watched: VaryingInput) -> dict[str, Any]:
        """The present values of the variables, as arrays over the nodes where an input applies."""
        variables: dict[str, Any] = {"t": np.float64(self.time), "T": self._temperature.x.array[watched.nodes]}
        if watched.value.variables & set("xyzr"):
            variables |= self.domain.place_of(watched.nodes)
        if watched.region and "damage" in watched.value.variables:
            variables["damage"] = self._damage.in_region(watched.region)
        return variables

    def range_errors(self) -> list[str]:
        """Collective. A message for each formula that is now outside the limits of its quantity."""
        found = {watched.key: message for watched in self.watched if (message := self._range_error(watched))}
        merged = {key: message for theirs in self.domain.comm.allgather(found) for key, message in theirs.items()}
        return list(merged.values())

    def _range_error(self, watched: VaryingInput) -> str | None:
        variables = self.variables_at(watched)
        values = np.broadcast_to(watched.value.evaluate(variables), watched.nodes.shape)
        is_rounding = watched.kind.allows(values + 1e-12) & (values != 0)  # a hair below the lower limit
        wrong = np.flatnonzero(~(watched.kind.allows(values) | is_rounding))
        if not len(wrong):
            return None
        uses, first = watched.value.variables, wrong[0]
        state = [f"t = {self.time:.6g} s" if self.time > 1e-300 else "t = 0"] if "t" in uses else []
        state += [f"T = {variables['T'][first]:.4g} °C"] if "T" in uses else []
        state += [millimetres(self.domain.points[watched.nodes[first]])] if uses != {"t"} else []
        return (
            f"{watched.key} comes to {values[first]:.4g} at {', '.join(state)}, but must be {watched.kind.limits}. "
            "Limit it with min() or max(), or use a table."
        )
