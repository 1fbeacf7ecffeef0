import numpy as np
import pytest
from support import TISSUE, block, problems

from fem_bioheat import load_case, run
from fem_bioheat.case.cooling import with_cool_down
from fem_bioheat.case.formulas import Formula
from fem_bioheat.case.timing import jumps

pytestmark = pytest.mark.quick


def insulated(duration=12, **source):
    return {
        "geometry": block(1, 4),
        "tissues": {"body": TISSUE},
        "sources": {"heat": {"kind": "heat", "power_density": 4e7} | source},
        "time": {"duration": duration},
    }


def rise(case):
    summary = run(case).summary
    assert summary["warnings"] == []
    return summary["regions"]["body"]["mean_temperature"] - 37


@pytest.mark.parametrize(
    "formula",
    [
        "4e7 * (t % 1 < 1e-4)",
        "4e7 if mod(t + 0.3, 1) < 1e-4 else 0",
        "4e7 * (t - floor(t) > 1 - 1e-4)",
        "4e7 if sin(2 * pi * t) > cos(pi * 1e-4) else 0",
        "4e7 * (t % 1 < 1e-4) + 0 * T",
        "8e9 * x * (t % 1 < 1e-4)",
    ],
)
def test_every_pulse_of_a_formula_is_delivered_exactly(formula):
    assert rise(insulated(power_density={"formula": formula})) == pytest.approx(12 * 1e-4 * 10, rel=1e-4)


def test_a_smooth_pulse_between_the_samples_is_found():
    case = insulated(600, power_density={"formula": "4e10 * exp(-((t - 333.333) / 1e-3)**2)"})
    assert rise(case) == pytest.approx(10 * np.sqrt(np.pi), rel=0.005)


def test_an_input_that_cannot_be_followed_is_warned_of():
    from fem_bioheat.case.timing import sampled

    wave = Formula("1 + sin(2 * pi * 8192e3 * t)")
    assert not sampled(wave, {}, np.linspace(0, 1, 8193), 0.02)[2]


@pytest.mark.parametrize(("repeat", "pulses"), [({}, 120), ({"count": 7}, 7), ({"until": 0.515}, 5.5)])
def test_on_repeats(repeat, pulses):
    case = insulated(on=[["10 ms", "20 ms"]], repeat={"every": "100 ms"} | repeat)
    assert rise(case) == pytest.approx(pulses * 0.1, rel=1e-6)


def test_a_plan_cuts_a_train_off_for_its_cool_down():
    case = load_case(insulated(2, on=[[0, 0.1]], repeat={"every": 1}))
    assert rise(with_cool_down(case, 5)) == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"repeat": {"every": 1}}, "nothing to repeat"),
        ({"on": [[0, 2]], "repeat": {"every": 1}}, "is shorter than"),
        ({"on": [[0, 1e-9]], "repeat": {"every": 1e-8}}, "switches over"),
    ],
)
def test_a_train_that_cannot_be_is_refused(source, words):
    assert words in " ".join(problems(insulated(**source)))


def test_floor_and_mod_of_position_are_the_same_in_the_forms():
    case = insulated(1) | {"sources": {}, "boundaries": {"left": {"temperature": 0}, "right": {"heat_flux": 100}}}
    case["tissues"] = {"body": {"conductivity": {"formula": "1 + floor(400 * x) % 2"}}}
    del case["time"]
    assert run(case).summary["max_temperature"] == pytest.approx(100 * (0.005 + 0.005 / 2), rel=1e-6)


def test_the_jumps_of_a_formula_are_the_times_that_were_typed():
    assert jumps(Formula("5 if 10 < t <= 2 * 30 else T > 3"), 100) == [10, 60]
    assert jumps(Formula("t % 30 < 0.5"), 70) == [0, 0.5, 30, 30.5, 60, 60.5]
