import numpy as np
import pytest
from support import TISSUE, block, layers, needle

from fem_bioheat import CaseError, Result, plan
from fem_bioheat.case.section import as_typed

POWER = "sources.rf.power"


def ablation():
    tumour = {"geometry.tumours.tumour": {"centre": [0, 0, 0], "radius": "3 mm"}, "mesh.scale": 3}
    return needle(**tumour, **{"tissues.tumour": as_typed(needle().tissues["tissue"])})


def test_a_plan_just_reaches_its_margin_within_its_limit():
    vary = {POWER: {"min": 1, "max": 6}, "time.duration": {"min": 10, "max": 600}}
    result = plan(ablation(), "out", vary=vary, margin="2 mm", limits={"max_temperature": {"max": 90}})
    found, full = result.summary["plan"], Result("out/run").summary
    assert found["feasible"]
    assert 0.002 <= full["lesion"]["margin"] < 0.00215
    assert full["max_temperature"] <= 90
    assert full["sources"]["rf"]["energy"] == pytest.approx(found["values"][POWER] * found["values"]["time.duration"])
    tried = result.table["healthy"][result.table["meets_limits"] == 1]
    assert found["outcome"]["healthy"] < 1.03 * tried.min()
    assert (result.folder / "plan.png").is_file()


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
