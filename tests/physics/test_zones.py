"""The injury around a lesion, and what heat does to flow and conductivity, against ordinary differential equations."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import LIVER_DAMAGE, TISSUE, block, layers, needle

from fem_bioheat import estimate, load_case, run
from fem_bioheat.measures.validated import FIGURES

WHITENING = {"frequency_factor": 5.6e41, "activation_energy": 2.768e5}
R, BLOOD = 8.314462618, 1050 * 3617


def kills_in(seconds, law):
    return law["activation_energy"] / (R * np.log(law["frequency_factor"] * seconds)) - 273.15


def gradient(tissue, **time):
    """From 70 °C at its left to 30 °C at 40 mm, which is steady."""
    return {
        "geometry": layers(0, 20, 40),
        "tissues": {"a": tissue, "b": tissue},
        "boundaries": {"left": {"temperature": 70}, "right": {"temperature": 30}},
        "time": {"duration": 100, "initial": {"formula": "70 - 1000 * x"}} | time,
    }


LIVER = {"preset": "liver", "perfusion": 0, "metabolism": 0}


def test_the_liver_coagulates_by_whitening_and_is_injured_by_the_usual_constants():
    result = run(gradient(LIVER))
    for zone, law in (("lesion", WHITENING), ("injury", LIVER_DAMAGE)):
        depth = (70 - kills_in(100, law)) / 1000
        assert result.summary[zone]["volume"] == pytest.approx(depth, abs=2e-5)
        assert np.sign(result.sample([[depth - 1e-4], [depth + 1e-4]], zone)).tolist() == [1, -1]
    assert result.summary["regions"]["b"]["injured_fraction"] == pytest.approx(depth / 0.02 - 1, abs=1e-3)


def test_the_injury_is_never_smaller_than_the_lesion():
    summary = run(gradient(TISSUE | {"damage": LIVER_DAMAGE, "injury": WHITENING})).summary
    assert summary["injury"]["volume"] == summary["lesion"]["volume"]


def test_both_zones_go_on_from_an_earlier_run():
    run(gradient(LIVER, duration=50), "first", report=False)
    second, whole = run(gradient(LIVER, duration=50, initial="first")).summary, run(gradient(LIVER)).summary
    for zone in ("lesion", "injury"):
        assert second[zone]["volume"] == pytest.approx(whole[zone]["volume"], rel=2e-3)
    assert not [warning for warning in second["warnings"] if "time.initial" in warning]


def test_damage_by_the_usual_constants_goes_on_as_injury_and_not_as_a_lesion():
    run(gradient(LIVER | {"damage": LIVER_DAMAGE, "injury": False}), "first", report=False)
    summary = run(gradient(LIVER, initial="first")).summary
    assert summary["lesion"]["volume"] == pytest.approx((70 - kills_in(100, WHITENING)) / 1000, abs=2e-5)
    assert summary["injury"]["volume"] == pytest.approx((70 - kills_in(200, LIVER_DAMAGE)) / 1000, abs=1e-4)
    assert any("did not follow tissues.a.damage" in warning for warning in summary["warnings"])


def test_a_tissue_that_had_no_damage_before_may_take_its_presets():
    case = gradient(LIVER, duration=10)
    case["tissues"]["b"] = {"preset": "muscle", "damage": False}
    run(case, "first", report=False)
    later = load_case(case, {"tissues.b.damage": None, "time.initial": "first"})
    assert any("did not follow tissues.b.damage" in warning for warning in run(later).summary["warnings"])


@pytest.mark.quick
def test_flow_rises_and_then_stops_by_its_own_law():
    stasis = {"frequency_factor": 1.98e106, "activation_energy": 6.67e5, "onset": 0}
    tissue = TISSUE | {"perfusion": 0.01, "metabolism": 4.5e5, "stasis": stasis}
    tissue["damage"] = LIVER_DAMAGE | {"stops_perfusion": True}
    result = run({"geometry": block(1, 2), "tissues": {"body": tissue}, "time": {"duration": 400}})

    def slopes(_, state):
        flow = np.interp(-np.expm1(-state[1]), [0, 0.02, 0.08, 0.97, 1], [1, 1.6, 0.82, 0.12, 0])
        rate = np.exp(np.log(1.98e106) - 6.67e5 / R / (state[0] + 273.15))
        return (4.5e5 - BLOOD * 0.01 * flow * (state[0] - 37)) / 4e6, rate

    exact = solve_ivp(slopes, (0, 400), [37, 0], "LSODA", result.history["time"], rtol=1e-9, atol=1e-12).y
    assert result.history["max_temperature"] == pytest.approx(exact[0], abs=0.02)
    assert result.field("stasis") == pytest.approx(-np.expm1(-exact[1, -1]), abs=0.01)
    assert exact[0, -1] > 37 + 4.5e5 / BLOOD / 0.01  # hotter than the resting flow allows


def test_the_conductivity_rises_with_the_temperature_up_to_100_degrees():
    """At a set field E, ρc dT/dt = σ (1 + α (T − 37)) E², so the rise is (exp(α σ E² t / ρc) − 1) / α."""
    tissue = TISSUE | {"electrical_conductivity": 0.4, "electrical_temperature_coefficient": "2 %/K"}
    source = {"kind": "rf", "electrodes": "left", "ground": "right", "voltage_rms": 20}
    case = {"geometry": block(1, 2), "tissues": {"body": tissue}, "sources": {"rf": source}, "time": {"duration": 120}}
    history = run(case).history
    rise = np.expm1(0.02 * 0.4 * 2000**2 * history["time"] / 4e6) / 0.02
    assert history["max_temperature"][rise < 63] - 37 == pytest.approx(rise[rise < 63], abs=0.03)
    assert history["rf.impedance"][-1] == pytest.approx(0.01 / 0.4 / (1 + 0.02 * 63))


@pytest.mark.parametrize(("watts", "warns"), [(0.5, False), (3, True)])
def test_a_steady_case_says_where_flow_would_have_stopped(watts, warns):
    values = {"tissues.tissue": {"preset": "liver"}, "time": None, "output": None, "sources.rf.power": watts}
    assert any("flow would stop" in warning for warning in run(needle(**values)).summary["warnings"]) == warns


def test_the_history_of_a_source_can_be_estimated_in_the_liver_preset():
    case = {
        "geometry": block(1, 4),
        "tissues": {"body": {"preset": "liver"}},
        "sources": {"q": {"kind": "heat", "power_density": 1e5}},
        "time": {"duration": 60},
        "probes": {"p": [0.005]},
    }
    history, times = run(case).history, np.arange(2, 61, 2)
    rows = np.column_stack([times, np.interp(times, history["time"], history["p.temperature"])])
    np.savetxt("data.csv", rows, delimiter=",", header="time,p", comments="")
    summary = estimate(case, data="data.csv", history={"of": "sources.q.power_density"}).summary
    assert summary["history"]["magnitude"] == pytest.approx(1e5, rel=0.01)
    assert "leaves out tissues.body.damage.stops_perfusion" in summary["warnings"][0]


def test_only_rf_in_the_livers_laws_is_said_to_be_validated():
    liver = {"tissues.tissue": {"preset": "liver"}}
    quoted = run(needle(**liver)).summary["lesion"]["validation"]
    assert quoted.items() >= json.loads(FIGURES.read_text()).items()
    assert run(needle()).summary["lesion"]["validation"] is None
