import numpy as np
import pytest
from scipy.integrate import quad
from support import TISSUE, block

from fem_bioheat import load_case, run

PEAK = {"table": [[43.5, 2300], [44, 102300], [44.5, 2300]], "of": "T"}  # 50 kJ/kg of melting


def heated(tissue, power, duration, dim=1, **time):
    return {
        "geometry": block(dim, 2),
        "tissues": {"body": TISSUE | tissue},
        "sources": {"heat": {"kind": "heat", "power_density": power}},
        "time": {"duration": duration, **time},
    }


@pytest.mark.quick
@pytest.mark.parametrize("time", [{}, {"step": 1250}])
@pytest.mark.parametrize("dim", [1, 3])
def test_no_step_can_jump_a_peak_of_specific_heat(dim, time):
    case = heated({"density": 900, "specific_heat": PEAK}, 1e5, 1250, dim, **time) | {"output": {"times": []}}
    result = run(case)
    assert result.field() == pytest.approx(37 + (1.25e8 / 900 - 5e4) / 2300, abs=0.01)
    assert abs(result.summary["energy"]["imbalance"]) < 1e-6


@pytest.mark.quick
def test_a_formula_of_specific_heat_joins_the_curve_with_boiling():
    tissue = {"specific_heat": {"formula": "3000 + 2e4 * exp(-((T - 60) / 0.3)**2) + 10 * T"}, "boiling": True}
    wet = 1000 * quad(lambda T: 3000 + 2e4 * np.exp(-(((T - 60) / 0.3) ** 2)) + 10 * T, 37, 100, points=[60])[0]
    result = run(heated(tissue, 1e7, 180))
    assert result.field() == pytest.approx(100 + (18e8 - wet - 0.68 * 2.162e9) / (370 * 2156), abs=0.1)


def test_a_varying_capacity_converges_to_kirchhoffs_solution():
    """With k and ρc in one proportion, θ = ∫ k dT follows the linear equation, whose first mode just decays."""
    varying = {"conductivity": {"formula": "0.5 * (1 + T / 50)"}, "specific_heat": {"formula": "4000 * (1 + T / 50)"}}
    errors = []
    for cells in (2, 4, 8):
        case = {
            "geometry": block(2, cells),
            "tissues": {"body": TISSUE | varying},
            "mesh": {"adapt": False},
            "time": {
                "duration": 40,
                "step": 0.5 * 8 / cells**1.5,
                "initial": {"formula": "50 * (sqrt(3 + cos(100 * pi * x)) - 1)"},
            },
            "output": {"times": []},
        }
        result = run(case)
        mode = np.cos(100 * np.pi * result.points[:, 0]) * np.exp(-1.25e-7 * (100 * np.pi) ** 2 * 40)
        errors.append(np.abs(result.field() - 50 * (np.sqrt(3 + mode) - 1)).max())
    assert errors[2] < errors[1] / 5 < errors[0] / 20
    assert errors[2] < 0.01


def test_the_next_run_starts_with_the_heat_that_boiling_held(tmp_path):
    """Left alone, a body that was heated unevenly comes to the temperature of all the heat that was put in."""
    case = heated({"boiling": True}, {"formula": "2e7 * exp(-(x**2 + y**2) / 3e-3**2)"}, 60) | {"geometry": block(2, 8)}
    first = run(case, tmp_path / "first", report=False)
    assert first.field("dried").max() > 0.1
    second = run(load_case(case, {"sources": None, "time": {"duration": 5000, "initial": tmp_path / "first"}}))
    assert second.field() - 37 == pytest.approx(first.summary["energy"]["sources"] / (4e6 * 1e-4), rel=0.005)

    without = load_case(case, {"tissues.body.boiling": False, "time": {"duration": 1, "initial": tmp_path / "first"}})
    assert any("latent heat" in warning for warning in run(without).summary["warnings"])


@pytest.mark.quick
@pytest.mark.parametrize("boils", [False, True])
def test_an_inclusion_has_its_own_curve(boils):
    fat = {"conductivity": 0.2, "density": 900, "specific_heat": 2300, "boiling": boils}
    case = heated({"boiling": True}, 4e6, 60) | {"geometry": {"script": "box", "size": [0.06]}}
    case |= {"inclusions": {"fat": {"centre": [0.03], "radius": 0.015}}, "probes": {"centre": [0.03]}}
    case["tissues"] = {"tissue": case["tissues"]["body"], "fat": fat}
    summary = run(case).summary
    expected = 99.07 if boils else 37 + 4e6 * 60 / (900 * 2300)
    assert summary["probes"]["centre"]["temperature"] == pytest.approx(expected, abs=0.1)
    assert any("without boiling" in warning for warning in summary["warnings"]) is not boils


@pytest.mark.quick
def test_the_latent_heat_of_boiling_may_be_per_mass_and_a_bare_one_like_that_is_warned_of():
    case = heated({"boiling": {"latent_heat": "2257 kJ/kg"}}, 1e5, 1)
    assert load_case(case).tissues["body"].boiling.latent_heat == pytest.approx(2.162e9, rel=1e-3)
    (warning,) = run(load_case(case, {"tissues.body.boiling.latent_heat": 2.257e6})).summary["warnings"]
    assert "2257 kJ/kg" in warning


def test_a_peak_of_specific_heat_around_a_needle_takes_few_steps():
    peak = {"table": [[99, 3540], [99.5, 2.7e6], [100, 3540]], "of": "T"}
    tissue = {"conductivity": 0.52, "density": 1079, "electrical_conductivity": 0.333, "inert": True}
    case = {
        "geometry": {"script": "cylinder", "axisymmetric": True, "needles": {"needle": {"tip": [0, 0, -0.01]}}},
        "mesh": {"scale": 2.5, "adapt": False},
        "sources": {"rf": {"kind": "rf", "electrodes": "needle", "ground": "side", "voltage_rms": 30}},
        "time": {"duration": 40},
    }
    by_peak = run(case | {"tissues": {"tissue": tissue | {"specific_heat": peak}}}).summary
    same = {"water": 1, "latent_heat": 0.5 * (2.7e6 - 3540) * 1079, "conductivity_drop": 1}
    same |= {"dry_density": 1079, "dry_specific_heat": 3540}
    by_table = run(case | {"tissues": {"tissue": tissue | {"specific_heat": 3540, "boiling": same}}}).summary
    assert by_peak["solver"]["steps"] < 200
    means = [summary["regions"]["tissue"]["mean_temperature"] - 37 for summary in (by_peak, by_table)]
    assert means[0] == pytest.approx(means[1], rel=0.005)


def test_heat_is_carried_onto_another_mesh(tmp_path):
    case = heated({"boiling": True}, {"formula": "2e7 * exp(-(x**2 + y**2) / 3e-3**2)"}, 60) | {"geometry": block(2, 8)}
    first = run(case, tmp_path / "first", report=False)
    later = {"sources": None, "geometry": block(2, 11), "time": {"duration": 5000, "initial": tmp_path / "first"}}
    rise = run(load_case(case, later)).field() - 37
    assert rise == pytest.approx(first.summary["energy"]["sources"] / (4e6 * 1e-4), rel=0.03)
