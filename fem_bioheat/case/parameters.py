"""The values of a case that a study varies."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from fem_bioheat.case import units
from fem_bioheat.case.camera import CAMERA, measuring_camera
from fem_bioheat.case.formulas import VARIABLES, Formula
from fem_bioheat.case.schema import Case
from fem_bioheat.case.section import as_resolved, as_typed, dotted, leaves
from fem_bioheat.case.values import Table
from fem_bioheat.errors import CaseError, refuse, suggest

TEMPERATURES = ("temperature", "initial", "onset", "threshold")
POSITIONS = ("centre", "tip", "entry", "origin", "under", "at", "path")
# Arbitrary values of the variables, at which two formulas are compared to find the factor between them.
_SAMPLE_POINTS = {name: np.linspace(0.003, 0.9, 40) ** (1 + place / 3) for place, name in enumerate(VARIABLES)}
_SAMPLE_POINTS |= {"T": 37 + 40 * _SAMPLE_POINTS["T"], "t": np.geomspace(1e-3, 1e5, 40)}


@dataclass(frozen=True)
class Parameter:
    """A number that a study varies, at a dotted `path`. For a formula or a table it is a factor on that, at first 1."""

    path: str
    given: float | Formula | Table

    @property
    def value(self) -> float:
        return self.given if isinstance(self.given, float) else 1.0

    @property
    def is_factor(self) -> bool:
        return not isinstance(self.given, float)

    @property
    def is_temperature(self) -> bool:
        return self.path.rpartition(".")[2] in TEMPERATURES and not self.is_factor

    @property
    def is_position(self) -> bool:
        return bool(set(self.path.split(".")) & set(POSITIONS)) or self.path.startswith("probes.")

    @cached_property
    def typical(self) -> float:
        """A change of ordinary size, by convention: 10 %, or 1 K of a temperature and 1 mm of a position."""
        if self.is_temperature:
            return 1.0
        if "activation_energy" in self.path.split("."):  # it is in an exponent of about 100
            return 0.01 * self.value
        if self.is_position or self.path.endswith("slot_position"):
            return units.MM
        return 0.1 * abs(self.value) or {"perfusion": 1e-4, "metabolism": 100.0}.get(self.path.rpartition(".")[2], 0.1)

    def at(self, value: float) -> Any:
        """What the case holds at this path when the parameter has the given value."""
        if value == self.value:
            return self.given
        if isinstance(self.given, Formula):
            return Formula(f"{float(value)!r} * ({self.given.formula})")
        if isinstance(self.given, Table):
            return replace(self.given, table=tuple((x, float(value) * y) for x, y in self.given.table))
        return float(value)


class Parameters(Sequence[Parameter]):
    """The parameters of one study, which make changed copies of its case. A `place` is an index into them.

    `key` is the study's key that lists the `paths`, for messages. `geometry(case)` gives a case's table [geometry] in
    SI, with the script's defaults.
    """

    def __init__(self, case: Case, paths: Iterable[str], key: str, geometry: Callable[[Case], dict]) -> None:
        self.case, self._geometry, problems = case, geometry, []
        self._items: list[Parameter] = []
        paths = list(dict.fromkeys(paths))
        self._has_geometry = any(path.startswith("geometry.") for path in paths)
        self._has_camera = any(path.startswith(CAMERA) for path in paths)
        known = self.known = self._numbers(case)
        for path in paths:
            items = [path] if path in known else [f"{path}.{axis}" for axis in range(3) if f"{path}.{axis}" in known]
            if not items:
                problems.append(f'{key} holds "{path}", which is not a number of this case. {suggest(path, known)}')
            self._items += [Parameter(item, known[item]) for item in items if item not in self.paths]
        refuse(problems, case._label)

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __len__(self) -> int:
        return len(self._items)

    @property
    def paths(self) -> list[str]:
        return [parameter.path for parameter in self._items]

    @property
    def values(self) -> np.ndarray:
        return np.array([parameter.value for parameter in self._items])

    def _numbers(self, case: Case) -> dict[str, Any]:
        """Every number, formula and table of a case, by its dotted path."""
        tree = dict(case) | {"geometry": _tuples(self._geometry(case)) if self._has_geometry else {}}
        tree["estimate"] = {"camera": measuring_camera(as_typed(case))} if self._has_camera else {}
        return {dotted(key): value for key, value in leaves(tree) if isinstance(value, float | Formula | Table)}

    def with_values(self, values: Mapping[int, float] | Sequence[float] | np.ndarray) -> Case:
        """The case with new values for the parameters: for all in order, or for some by their place.

        The others keep their values, though one may have been typed per unit of another.

        Raises a CaseError for values that the case cannot have.
        """
        changed = dict(values.items() if isinstance(values, Mapping) else enumerate(values))
        chosen = dict(enumerate(self.values)) | changed
        return self.assign({self[place].path: self[place].at(value) for place, value in chosen.items()})

    def assign(self, values: Mapping[str, Any]) -> Case:
        """The case with new values by dotted path.

        A path may lead into a list, or a table of the geometry, that is a default and was never typed. That is then
        written out first.
        """
        filled: dict[str, Any] = {}
        for path in values:
            stem, _, last = path.rpartition(".")
            if path.startswith("geometry.") and path.count(".") > 1:
                group = path.split(".")[1]
                filled[f"geometry.{group}"] = as_resolved(self._geometry(self.case)[group])
            elif last.isdecimal():
                filled[stem] = [self.known[key] for axis in range(3) if (key := f"{stem}.{axis}") in self.known]
            for name, tissue in self.case.tissues.items():
                if path.startswith(prefix := f"{dotted(('tissues', name))}."):
                    tied = tissue.tied_to(path.removeprefix(prefix).partition(".")[0])
                    filled |= {prefix + key: value for key, value in tied.items()}
        return self.case.with_values(filled | dict(values))

    def read(self, place: int, given: Any, key: str) -> float:
        """Converts a value for a parameter, as it would be typed in the case, to SI. `key` is for messages."""
        parameter = self[place]
        try:
            if parameter.is_factor:
                return units.read(given, units.Kind("a factor", ""))
            return self._numbers(self.assign({parameter.path: given}))[parameter.path]
        except (CaseError, ValueError) as error:
            raise CaseError(f"{key} = {given!r} does not suit {parameter.path}: {error}") from None

    def read_near(self, place: int, given: Any, key: str) -> float:
        """As `read`, but "+10 %" and "-10 %" are changes from the case's own value."""
        if isinstance(given, str) and given.strip()[:1] in "+-−" and given.strip().endswith("%"):
            return self[place].value + self.read_change(place, given, key, of=self[place].value)
        return self.read(place, given, key)

    def read_change(self, place: int, given: Any, key: str, of: float) -> float:
        """Converts a difference to SI: a share `of` a value if it ends in %, or else in the parameter's units."""
        parameter = self[place]
        try:
            number, unit = units.split(given)
        except ValueError as error:
            raise CaseError(f"{key} {error}.") from None
        if unit == "%":
            return number / 100 * abs(of)
        if not unit or parameter.is_temperature:
            return number * (units.conversion(unit, units.TEMPERATURE)[0] if unit else 1)
        # Through a value that is surely allowed, since a difference need not be.
        return math.copysign(self.read(place, f"{abs(number)!r} {unit}", key), number) if number else 0.0

    def _moved(self, steps: Mapping[int, float]) -> dict[str, float]:
        """The change in each number of the case, or in the factor on each formula, when parameters take `steps`."""
        after = self._numbers(self.with_values({place: self[place].value + step for place, step in steps.items()}))
        changed = {path: value for path, value in after.items() if value != self.known.get(path)}
        return {path: _difference(self.known.get(path, 0.0), value) for path, value in changed.items()}

    @cached_property
    def _steps(self) -> list[float]:
        """A small step for each parameter's finite differences: upward, unless the case does not allow that."""
        steps = []
        for place, parameter in enumerate(self):
            steps.append(-1e-3 * parameter.typical)
            with suppress(CaseError):
                self._moved({place: -2 * steps[-1]})
                steps[-1] *= -1
        return steps

    @cached_property
    def changes(self) -> list[dict[str, float]]:
        """The derivative of each number of the case in each parameter: a perfusion per mass moves with the density."""
        found = []
        for place, step in enumerate(self._steps):
            once = self._moved({place: step})
            twice = self._moved({place: 2 * step}) if len(once) > 1 else {path: 2 * move for path, move in once.items()}
            slopes = {path: (2 * move - twice[path] / 2) / step for path, move in once.items()}
            found.append(slopes | {self[place].path: 1.0})
        return found

    def second_changes(self, places: Sequence[int]) -> dict[tuple[int, int], dict[str, float]]:
        """The second derivatives of the case's numbers, for each pair of parameters that has any."""
        found = {}
        for i, j in combinations_with_replacement(places, 2):
            shared = self.changes[i].keys() & self.changes[j].keys()
            if shared and len(self.changes[i] | self.changes[j]) > 1:
                a, b = self._steps[i], self._steps[j]
                both, first, second = self._moved({i: a, j: b + a * (i == j)}), self._moved({i: a}), self._moved({j: b})
                found[i, j] = {path: (both[path] - first[path] - second[path]) / (a * b) for path in shared}
        return found


def _tuples(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _tuples(value) for key, value in node.items()}
    return tuple(map(_tuples, node)) if isinstance(node, list) else node


def _difference(before: Any, after: Any) -> float:
    """The change of a number, or the relative change of a formula or a table that has been scaled."""
    if isinstance(after, float):
        return after - before
    sizes = [np.nansum(np.abs(value.evaluate(_SAMPLE_POINTS))) for value in (before, after)]
    return float(sizes[1] / sizes[0] - 1) if sizes[0] else 0.0
