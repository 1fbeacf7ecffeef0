"""Values that may vary: a number, a formula or a table, in SI and °C."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fem_bioheat.case import units
from fem_bioheat.case.curves import ABSCISSAE, Curve
from fem_bioheat.case.formulas import NUMPY, VARIABLES, Backend, Formula
from fem_bioheat.case.paths import existing_file
from fem_bioheat.case.units import Alternatives, Kind
from fem_bioheat.errors import suggest

# A table is compiled into a form with a term for each row, and this conventional limit keeps that quick. A table of
# time is only looked up, and may have any length.
MAX_ROWS = 200
_KEY_SETS = (
    ("table", "of", "unit"),
    ("file", "of", "unit", "column"),
    ("formula", "unit"),
)  # the keys of each way to vary


@dataclass(frozen=True)
class Table:
    """A piecewise linear function of the variable `of`, constant beyond its first and last rows.

    Two rows at one place make a jump, and the first of their values holds at it.
    """

    table: tuple[tuple[float, float], ...]
    of: str

    @property
    def variables(self) -> frozenset[str]:
        return frozenset([self.of])

    def evaluate(self, variables: Mapping[str, Any], backend: Backend = NUMPY) -> Any:
        """The value at `variables`. With UFL's backend it is an expression: a sum of one ramp for each interval."""
        x = variables[self.of]
        if backend is NUMPY:  # mirrored, since np.interp takes the later value at a jump
            at, values = np.array(self.table)[::-1].T
            return np.interp(-x, -at, values)
        number = backend["number"]
        parts = [number(self.table[0][1])]
        for (a, low), (b, high) in pairwise(self.table):
            if a == b:
                share = backend["gt"](x, number(a))
            else:
                share = backend["min"](backend["max"]((x - number(a)) * number(1 / (b - a)), 0.0), 1.0)
            parts.append(number(high - low) * share)
        while len(parts) > 1:  # in pairs, to keep the expression shallow
            parts = [sum(parts[i : i + 2]) for i in range(0, len(parts), 2)]
        return parts[0]


type Varying = Formula | Table
type Value = float | Varying


def evaluate(value: Value, variables: Mapping[str, Any]) -> Any:
    """Any value at the given variables, with NumPy."""
    return value.evaluate(variables) if isinstance(value, Formula | Table) else value


def variables_of(value: object) -> frozenset[str]:
    """The variables that a value depends on, which for a number are none."""
    return value.variables if isinstance(value, Formula | Table) else frozenset()


def _read_number(given: object, kind: Kind, alternatives: Alternatives | None) -> float:
    """As `units.read`. Text that is no number with a unit, but is a formula, is told how a formula is written."""
    try:
        return units.read(given, kind, alternatives)
    except ValueError:
        if isinstance(given, str) and _is_formula(given):
            raise ValueError(f'looks like a formula. Write it as {{ formula = "{given}" }}') from None
        raise


def _is_formula(text: str) -> bool:
    try:
        return bool(Formula(text).variables)
    except ValueError:
        return False


def read_value(
    given: object, kind: Kind, variables: Sequence[str] = VARIABLES, alternatives: Alternatives | None = None
) -> Value:
    """Reads a number, `{ formula = ... }`, `{ table = ..., of = ... }` or `{ file = ..., of = ... }`.

    Each of the last three may have a `unit`. Raises ValueError.
    """
    if isinstance(given, Formula | Table):
        given = asdict(given)
    if not isinstance(given, Mapping):
        return _read_number(given, kind, alternatives)
    keys = next((keys for keys in _KEY_SETS if keys[0] in given), _KEY_SETS[-1])
    for key in given.keys() - set(keys):
        raise ValueError(f'has the unknown key "{key}". {suggest(key, {*keys, "table"})}')
    unit = str(given.get("unit", ""))
    value: Varying
    if "file" in given:
        curve = Curve(_variable(given.get("of")), variables, kind, alternatives, unit, given.get("column"))
        value = _read_file(given["file"], curve)
    elif "table" in given:
        value = _read_table(given["table"], _variable(given.get("of")), kind, alternatives, unit)
    else:
        value = _read_formula(given.get("formula"), *units.conversion(unit, kind, alternatives))
    if extra := value.variables - set(variables):
        raise ValueError(f"depends on {', '.join(sorted(extra))}, but may depend only on {', '.join(variables)}")
    return value if value.variables else units.read(float(value.evaluate({})), kind)


def _read_formula(text: object, factor: float, offset: float) -> Formula:
    if not isinstance(text, str):
        raise ValueError('needs formula = "..." in quotes, or table = [[x, y], ...] with of = "T"')
    formula = Formula(text)
    if (factor, offset) == (1, 0):
        return formula
    return Formula(f"{factor!r} * ({text})" + (f" + {offset!r}" if offset else ""))


def _read_file(name: object, curve: Curve) -> Table:
    if not isinstance(curve.column, str | None):
        raise ValueError('needs a heading in quotes for its column, as in column = "power"')
    try:
        rows = curve.read(existing_file(name))
    except ValueError as error:
        raise ValueError(f'reads "{name}", which {error}') from None
    return _read_table(rows, curve.of, curve.kind, None, "")


def _variable(of: object) -> str:
    if not isinstance(of, str) or of not in ABSCISSAE:
        raise ValueError(f'needs to say what its first column is, as in of = "T". Choose from: {", ".join(VARIABLES)}')
    return of


def _read_table(rows: Any, of: str, kind: Kind, alternatives: Alternatives | None, unit: str) -> Table:
    sequences = list | tuple | np.ndarray
    if (
        not isinstance(rows, sequences)
        or len(rows) < 2
        or any(not isinstance(r, sequences) or len(r) != 2 for r in rows)
    ):
        raise ValueError("needs two or more rows of two values each, as in table = [[37, 0.33], [100, 0.65]]")
    if of != "t" and len(rows) > MAX_ROWS:
        raise ValueError(f"has {len(rows)} rows. Thin it to {MAX_ROWS}, or use a formula")
    table = []
    for number, (at, value) in enumerate(rows, 1):
        try:
            table.append((units.read(at, ABSCISSAE[of]), units.read(value, kind, alternatives, unit)))
        except ValueError as error:
            raise ValueError(f"row {number} {error}") from None
        if number > 1 and (table[-1][0] < table[-2][0] or (number > 2 and table[-1][0] == table[-3][0])):
            raise ValueError(
                f"row {number} is out of order. Its {of} must rise from row to row; two equal ones make a jump"
            )
    return Table(tuple(table), of)
