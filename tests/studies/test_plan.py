import numpy as np
import pytest
from support import LIVER_DAMAGE, TISSUE, block, layers, needle, scattered

from fem_bioheat import CaseError, Result, plan, run
from fem_bioheat.case.section import as_typed

POWER = "sources.rf.power"


def ablation():
    tumour = {"geometry.tumours.tumour": {"centre": [0, 0, 0], "radius": "3 mm"}, "mesh.scale": 3}
    return needle(**tumour, **{"tissues.tumour": as_typed(needle().tissues["tissue"])})


def test_a_plan_just_reaches_its_margin_within_its_limit():
    vary = {POWER: {"min": 1, "max": 6}, "time.duration": {"min": 10, "max": 600}}
    case = ablation().with_values({"mesh.scale": 2.5})
    result = plan(case, "out", vary=vary, margin="2 mm", limits={"max_temperature": {"max": 90}})
    found, full = result.summary["plan"], Result("out/run").summary
    assert found["feasible"]
    assert 0.002 <= full["lesion"]["margin"] < 0.00215
    assert full["max_temperature"] <= 90
    assert full["sources"]["rf"]["energy"] == pytest.approx(found["values"][POWER] * found["values"]["time.duration"])
    tried = result.table["healthy"][result.table["meets_limits"] == 1]
    assert found["outcome"]["healthy"] < 1.03 * tried.min()
    assert (result.folder / "plan.png").is_file()


def test_a_plan_counts_what_dies_in_the_cool_down():
    vary = {"time.duration": {"min": 10, "max": 600}}
    found = plan(ablation(), "out", vary=vary, margin="2 mm", report=False).summary["plan"]
    heating, full = found["values"]["time.duration"], Result("out/run")
    assert full.times[-1] == heating + found["cool_down"]
    assert not full.summary["lesion"]["is_growing"]
    assert run(ablation().with_values({"time.duration": heating, "output": None})).summary["lesion"]["margin"] < 0.0019
    longer = {"time.duration": 10 * heating, "sources.rf.on": [[0, heating]], "output": None}
    longer |= {f"tissues.{name}.damage.onset": 38 for name in ("tissue", "tumour")}
    assert run(ablation().with_values(longer)).summary["lesion"]["margin"] == pytest.approx(0.002, abs=1e-4)
    assert found["outcome"]["coverage"] == pytest.approx(1)


def test_a_source_that_is_never_on_stays_off_in_a_plan():
    spare = {"sources.spare": {"kind": "heat", "power": 1, "on": []}}
    plan(ablation().with_values(spare), "out", vary={POWER: {"min": 1, "max": 6}}, tries=3, report=False)
    assert Result("out/run").summary["sources"]["spare"]["energy"] == 0


def test_a_limit_on_a_final_temperature_holds_at_the_end_of_the_heating():
    limits = {"probes.near.temperature": {"max": 45}}
    found = plan(ablation(), vary={"time.duration": {"min": 10, "max": 600}}, margin="2 mm", limits=limits).summary
    hot = run(ablation().with_values(found["plan"]["values"] | {"output": None})).summary["probes"]["near"]
    assert found["plan"]["outcome"]["probes.near.temperature"] == pytest.approx(hot["temperature"], abs=0.2)
    assert not found["plan"]["feasible"]


def test_a_plan_goes_by_the_time_at_which_its_source_is_switched_off():
    case, limits = ablation().with_values({"sources.rf.on": [[0, 40]]}), {"probes.near.temperature": {"max": 90}}
    vary = {"time.duration": {"min": 100, "max": 600}}
    found = plan(case, "out", vary=vary, margin="9 mm", limits=limits, cool_down=50, report=False).summary["plan"]
    assert (found["values"]["time.duration"], found["heating"], found["cool_down"]) == (40, 40, 50)
    assert Result("out/run").times[-2:].tolist() == [40, 90]
    hot = run(case.with_values({"time.duration": 40, "output": None})).summary["probes"]["near"]
    assert found["outcome"]["probes.near.temperature"] == pytest.approx(hot["temperature"], abs=0.2)


def test_a_plan_ends_the_heating_of_a_hot_wall_too():
    tissue = TISSUE | {"perfusion": 0.01, "damage": LIVER_DAMAGE | {"onset": 42}}
    case = {
        "geometry": layers(0, 2, 30),
        "tissues": {"a": tissue | {"tumour": True}, "b": tissue},
        "boundaries": {"left": {"temperature": 90}},
        "time": {"duration": 60},
        "output": {"margin_ignores": "left"},
    }
    found = plan(case, "out", vary={"time.duration": {"min": 5, "max": 300}}, margin="3 mm", report=False).summary
    assert found["plan"]["feasible"]
    assert Result("out/run").sample([[0.0]])[0] == pytest.approx(37)
    assert Result("out/run").summary["lesion"]["length"] == pytest.approx(0.005, abs=5e-5)


def test_a_plan_keeps_the_injury_out_of_a_protected_region():
    liver = {"preset": "liver"}
    values = {
        "geometry.layers.duct": "13 mm",
        POWER: 3.5,
        "tissues": dict.fromkeys(("tissue", "tumour", "duct"), liver),
    }
    keys = {"vary": {"time.duration": {"min": 10, "max": 600}}, "margin": "2.5 mm", "protect": "duct"}
    found = plan(ablation().with_values(values), **keys).summary["plan"]
    assert found["outcome"]["margin"] >= 0.0025
    assert found["outcome"]["regions.duct.ablated_fraction"] == 0 < found["outcome"]["regions.duct.injured_fraction"]
    assert not found["feasible"]


@pytest.mark.parametrize(
    ("values", "keys", "words"),
    [
        ({"tissues.tissue.damage": None}, {}, "cannot know the margin of tumour: tissues.tissue"),
        ({"tissues.tissue": {"preset": "liver", "damage": False, "tumour": True}}, {}, "tissue is a tumour with no"),
        ({"tissues.tissue.damage": None}, {"protect": "tissue"}, "has no damage model"),
        ({}, {"protect": "tumour"}, "which is to be ablated"),
        ({}, {"protect": "side"}, "is not a region"),
        ({}, {"tumours": "tumour.pieces.1"}, "go from 0 to 0"),
    ],
)
def test_a_plan_that_could_not_be_judged_is_refused(values, keys, words):
    with pytest.raises(CaseError, match=words):
        plan(ablation().with_values(values), vary={POWER: {"min": 1, "max": 6}}, margin="1 mm", **keys)


def test_a_plan_with_no_lesion_has_no_margin():
    found = plan(ablation(), "out", vary={POWER: {"min": 0.01, "max": 0.1}}, tries=3)
    assert (found.summary["plan"]["feasible"], found.summary["plan"]["outcome"]["margin"]) == (False, None)
    assert np.isnan(found.table["margin"]).all()


def test_a_plan_is_not_feasible_with_much_of_the_tumour_alive_in_the_film():
    values = {"boundaries.needle.convection": {"h": 3000, "temperature": 10}, "geometry.tumours.tumour.radius": "3 mm"}
    found = plan(ablation().with_values(values | {POWER: 5}), vary={"time.duration": {"min": 60, "max": 300}}).summary
    assert 0.5 < found["plan"]["outcome"]["coverage"] < 0.85
    assert not found["plan"]["feasible"]
    assert "coverage is" in found["warnings"][0]


def test_a_plan_can_take_one_piece_of_a_tumour():
    tissue = TISSUE | {"perfusion": 0.01, "damage": LIVER_DAMAGE | {"onset": 42}}
    source = {"kind": "heat", "power_density": {"formula": "6e6 * (abs(x - 0.011) < 0.002)"}}
    case = {
        "geometry": scattered((10, 12), (30, 34)),
        "tissues": {"body": tissue, "tumour": tissue},
        "sources": {"q": source},
        "time": {"duration": 60},
    }
    keys = {"vary": {"time.duration": {"min": 5, "max": 100}}, "margin": "3 mm"}
    assert not plan(case, **keys).summary["plan"]["feasible"]
    found = plan(case, tumours="tumour.pieces.1", **keys).summary["plan"]
    assert found["feasible"]
    assert found["outcome"]["margin"] == pytest.approx(0.003, abs=5e-5)


@pytest.mark.parametrize("margin", [0.001, 0.002, 0.0025])
def test_a_plan_that_varies_only_the_power_ends_on_the_right_side_of_its_margin(margin):
    found = plan(ablation(), vary={POWER: {"min": 1, "max": 8}}, margin=margin).summary["plan"]
    assert found["feasible"]
    assert margin <= found["outcome"]["margin"] < margin + 2e-4


def test_a_plan_moves_the_needle_onto_the_tumour():
    case = ablation().with_values({"geometry.needles.needle.tip": [0, 0, -0.002], "mesh.scale": 4, POWER: 3})
    vary = {
        "geometry.needles.needle.tip": {"min": [0, 0, -0.009], "max": [0, 0, -0.001]},
        "time.duration": {"min": 10, "max": 600},
    }
    found = plan(case, vary=vary, margin="2 mm").summary["plan"]
    assert found["feasible"]
    assert found["values"]["geometry.needles.needle.tip.2"] == pytest.approx(-0.005, abs=0.0015)


def test_a_plan_that_cannot_be_met_says_so():
    summary = plan(ablation(), vary={POWER: {"min": 1, "max": 6}}, margin="1 mm", protect="tissue", tries=4).summary
    assert not summary["plan"]["feasible"]
    assert summary["warnings"][0].startswith("No plan was found")


def test_a_hold_centres_its_region_in_the_band():
    """Evenly heated, the body is Q / ρ_b c_b ω above 37 °C."""
    case = {"geometry": layers(0, 5, 10), "tissues": dict.fromkeys("ab", TISSUE | {"perfusion": 0.01})}
    case["sources"] = {"q": {"kind": "heat", "power_density": 1e4}}
    keys = {"vary": {"sources.q.power_density": {"min": 0, "max": 1e6}}, "hold": {"region": "a"}}
    assert plan(case, **keys).summary["plan"]["values"]["sources.q.power_density"] == pytest.approx(
        5.5 * 37978, rel=0.01
    )
    spared = plan(case, limits={"regions.b.max_temperature": {"max": "314.15 K"}}, **keys).summary["plan"]
    assert spared["feasible"]
    assert (
        np.clip(spared["outcome"]["regions.b.max_temperature"], 40.5, 41)
        == spared["outcome"]["regions.b.max_temperature"]
    )


def test_a_plan_with_no_job_is_refused():
    case = {"geometry": block(1), "tissues": {"body": TISSUE | {"perfusion": 0.01}}}
    with pytest.raises(CaseError, match="nothing to do"):
        plan(case, vary={"tissues.body.perfusion": {"min": 0.001, "max": 0.1}})
