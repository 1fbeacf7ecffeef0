import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_bioheat.case.formulas import VARIABLES, Formula
from fem_bioheat.case.timing import jumps
from fem_bioheat.case.units import TEMPERATURE, Kind
from fem_bioheat.case.values import read_value

pytestmark = pytest.mark.quick

POWER = Kind("power", "W", low=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.333 * (1 + 0.015 * (T - 37))", 0.333 * 1.045),
        ("2 * t^2 + 1", 19),
        ("-t**2", -9),
        ("100 * sin(pi * t / 6)", 100),
        ("5 if 0 < t < 60 else 22", 5),
        ("where(T > 50 or t >= 3, 1, 2) + (T < 30 and t < 5)", 1),
        ("max(1, t, 2) + ln(e) + log10(100) + erf(0)", 6),
    ],
)
def test_a_formula_means_what_it_does_in_mathematics(text, expected):
    assert Formula(text).evaluate({"T": 40.0, "t": 3.0}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "T.real",
        "[T]",
        "lambda: 1",
        "'a' * 9",
        "temp",
        "exp(1, 2)",
        "T +",
        "1j",
        "-" * 300 + "T",
        "T+" * 3000,
    ],
)
def test_a_formula_is_arithmetic_and_nothing_else(text):
    with pytest.raises(ValueError, match=r"^(is|holds|uses|calls|gives) "):
        Formula(text)
    assert not Path("made").exists()


def test_a_huge_power_overflows_and_does_not_hang():
    with pytest.raises(ValueError, match="finite"):
        read_value({"formula": "9**9**9**9"}, POWER)


def test_a_formula_may_have_a_unit():
    assert read_value({"formula": "300 + t", "unit": "K"}, TEMPERATURE).evaluate({"t": 10.15}) == pytest.approx(37)


def test_a_table_is_linear_within_and_level_beyond():
    table = read_value({"table": [[0, "1 kW"], ["1 min", 2000], [60, 0], [90, 30]], "of": "t"}, POWER)
    times = np.array([-5, 30, 60, math.nextafter(60, 61), 75, 1000])
    assert table.evaluate({"t": times}) == pytest.approx([1000, 1500, 2000, 0, 15, 30], abs=1e-9)
    assert jumps(table, 100) == [60]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ({"table": [[1, 1], [0, 2]], "of": "t"}, "row 2 is out of order"),
        ({"table": [[0, 1], [1, -2]], "of": "t"}, "row 2 must be at least 0"),
        ({"table": [[0, 1]], "of": "t"}, "two or more rows"),
        ({"table": [[0, 1], [1, 2]]}, "first column"),
        ({"formla": "t"}, 'Did you mean "formula"'),
        ({"formula": "T"}, "may depend only on t"),
    ],
)
def test_a_wrong_value_is_refused_with_the_reason(value, reason):
    with pytest.raises(ValueError, match=reason):
        read_value(value, POWER, ["t"])


@given(st.lists(st.sampled_from([*"Ttx09.+-*/^()<,", "exp(", " if ", " else ", "min(", "1e308"]), max_size=12))
def test_any_formula_ends_in_a_value_or_a_message(parts):
    try:
        formula = Formula("".join(parts))
    except ValueError as error:
        assert str(error).startswith(("is", "holds", "uses", "calls", "gives"))
    else:
        assert np.isreal(formula.evaluate(dict.fromkeys(VARIABLES, np.float64(2))))
