"""Most lesions here are drawn: with next to no conduction, each is where its initial temperature is above EDGE."""

import numpy as np
import pytest
from support import LIVER_DAMAGE, STILL, TISSUE, drawn, geo, layers, needle, problems, scattered

from fem_bioheat import run, sweep
from fem_bioheat.case.section import as_typed
from fem_bioheat.report.findings import answers, readings

COOLED = {"convection": {"h": 1e-9, "temperature": 10}}

IN_LIVER = {
    "geometry.tumours.tumour": {"centre": [0, 0, 0], "radius": 0.005},
    "tissues": {"tissue": {"preset": "liver"}, "tumour": {"preset": "liver-tumour"}},
    "boundaries.needle.convection": {"h": 3000, "temperature": 10},
}


def margin_of(case):
    summary = run(case).summary
    return summary["tumours"]["tumour"], "\n".join(summary["warnings"])


def cylinder(axisymmetric=True, radius=0.02, tumour=0.005, **parts):
    tumours = {"tumour": {"centre": [0, 0, 0], "radius": tumour}}
    return {
        "script": "cylinder",
        "radius": radius,
        "height": 0.05,
        "axisymmetric": axisymmetric,
        "tumours": tumours,
    } | parts


def ball(radius):
    return f"{radius} - sqrt(r**2 + z**2)"


@pytest.mark.parametrize(("lesion", "margin"), [(0.009, 0.004), (0.014, None)])
def test_a_margin_stops_being_known_where_the_lesion_reaches_tissue_with_no_model(lesion, margin):
    tissues = {"tissue": STILL, "tumour": STILL, "fat": STILL | {"damage": False}}
    summary = run(drawn(cylinder(layers={"fat": 0.008}), ball(lesion), tissues)).summary
    assert summary["lesion"]["margin"] == (margin and pytest.approx(margin, abs=5e-5))
    assert any("tissues.fat, 7.0 mm from it" in warning for warning in summary["warnings"]) == (margin is None)


def test_a_tumour_with_no_model_leaves_the_least_margin_unknown():
    tissues = {
        "a": STILL,
        "b": STILL | {"tumour": True},
        "c": STILL,
        "d": TISSUE | {"conductivity": 1e-9, "tumour": True},
    }
    summary = run(drawn(layers(0, 10, 12, 30, 35), "0.004 - abs(x - 0.011)", tissues)).summary
    assert summary["tumours"]["b"]["margin"] == pytest.approx(0.003, abs=2e-5)
    assert summary["tumours"]["d"]["margin"] is summary["lesion"]["margin"] is None


@pytest.mark.parametrize("axisymmetric", [True, False])
def test_the_edge_of_the_model_bounds_a_margin(axisymmetric):
    case = drawn(cylinder(axisymmetric, radius=0.013), ball(0.016))
    tumour, warnings = margin_of(case)
    assert (tumour["margin"], tumour["living_distance"]) == pytest.approx((0.008, 0.011), abs=1e-4)
    assert "bounded by the edge of the model (side)" in warnings
    tumour, warnings = margin_of(case | {"output": {"margin_ignores": "side"}})
    assert (tumour["margin"], tumour["margin_bound"]) == (pytest.approx(0.011, abs=1e-4), None)


def test_the_organs_surface_bounds_a_margin():
    geometry = {"script": "breast", "axisymmetric": True, "tumours": {"tumour": {"depth": 0.008, "radius": 0.005}}}
    summary = run(drawn(geometry, "0.012 - sqrt(r**2 + (z - 0.064)**2)", {"breast": STILL, "tumour": STILL})).summary
    assert summary["lesion"]["margin"] == pytest.approx(0.003, abs=5e-5)
    assert any("to the organ's surface (skin)" in finding.text for finding in answers(summary))


def test_a_model_that_is_all_dead_has_no_margin_but_its_edge():
    case = drawn(cylinder(), "1")
    assert margin_of(case)[0]["margin"] == pytest.approx(0.015, abs=5e-5)
    tumour, warnings = margin_of(case | {"output": {"margin_ignores": ["side", "top", "bottom"]}})
    assert tumour["margin"] is None
    assert "all of the model's tissue is dead" in warnings


@pytest.mark.parametrize(("diameter", "margin"), [(0.006, 0.002), (0.002, 0.008)])
def test_a_vessel_bounds_a_margin_unless_it_is_thin_enough_to_clot(diameter, margin):
    geometry = cylinder(False, vessels={"vein": {"centre": [0.007 + diameter / 2, 0, 0], "diameter": diameter}})
    vein = {"preset": "vein", "flow": {"velocity": 1e-15}}
    case = drawn(geometry, ball(0.013), {"tissue": STILL, "tumour": STILL, "vein": vein}, mesh={"scale": 1.5})
    case["blood"] = {"temperature": 60}  # so that the lumen's own nodes do not cool the wall
    tumour, warnings = margin_of(case)
    assert tumour["margin"] == pytest.approx(margin, abs=2e-4)
    assert ("bounded by the vessel vein" in warnings) == (diameter > 0.003)
    # A point of the tumour is within 5 mm of the wall if it is within 8 mm of the vein's axis, which is at x = 10 mm.
    x, y, _ = 5 * (ways := np.random.default_rng(0).normal(size=(3, 100_000))) / np.linalg.norm(ways, axis=0)
    near = np.mean(np.hypot(x - 10, y) < 8) if diameter > 0.003 else 0
    assert (tumour["surface_below_0"], tumour["surface_below_5_mm"]) == (0, pytest.approx(near, abs=0.01))


def test_a_name_that_a_margin_cannot_ignore_is_refused():
    (problem,) = problems(drawn(cylinder(), "1", output={"margin_ignores": "tissue"}))
    assert 'output.margin_ignores holds "tissue"' in problem


NEEDLE = {"needle": {"tip": [0, 0, -0.02], "active_length": 0.04}}


def sleeved(film, lesion=0.013):
    return f"min({ball(lesion)}, r - {0.00075 + film})"


@pytest.mark.parametrize(("axisymmetric", "film"), [(True, 0.0003), (True, 0.0016), (False, 0.0012)])
def test_a_film_never_sets_the_margin_of_a_covered_tumour_though_no_source_lists_its_needle(axisymmetric, film):
    geometry = cylinder(axisymmetric, tumour=0.009, needles=NEEDLE)
    case = drawn(geometry, sleeved(film), boundaries={"needle": COOLED})
    tumour, _ = margin_of(case)
    assert tumour["ablated_fraction"] < 0.999
    # Where the film opens, at the lesion's end, the rays that find it are 0.1 mm apart in a section and 0.4 mm in 3D.
    assert (0.0037 if axisymmetric else 0.0034) < tumour["margin"] < 0.00405


@pytest.mark.parametrize("scale", [2.0, 2.4, 2.9, 3.5])
def test_the_ripples_of_a_real_film_on_coarse_cells_do_not_set_the_margin(scale):
    values = IN_LIVER | {
        "geometry.axisymmetric": False,
        "geometry.needles.needle": {"tip": [0, 0, -0.009], "active_length": 0.018},
        "sources.rf.power": 17,
        "mesh.scale": scale,
        "time": {"duration": 300, "tolerance": 0.02},
    }
    lesion = run(needle(**values)).summary["lesion"]
    assert lesion["margin"] == pytest.approx(lesion["min_diameter"] / 2 - 0.005, abs=6e-4)


def test_living_tissue_at_a_needle_that_is_not_cooled_is_no_film():
    assert margin_of(drawn(cylinder(tumour=0.009, needles=NEEDLE), sleeved(0.0005)))[0]["margin"] < 0


def test_a_film_that_holds_much_of_a_tumour_is_a_tumour_that_lives():
    case = drawn(cylinder(tumour=0.003, needles=NEEDLE), sleeved(0.0008), boundaries={"needle": COOLED})
    tumour, warnings = margin_of(case)
    outer, inner = ((9 - radius**2) ** 1.5 for radius in (1.55, 0.75))  # of a ball with a hole drilled through it
    assert tumour["ablated_fraction"] == pytest.approx(outer / inner, abs=0.005)
    assert tumour["margin"] == pytest.approx(-0.0008, abs=5e-5)
    assert "31% of tumour lives in the film" in warnings


def test_a_film_that_holds_a_fair_share_of_a_tumour_is_disregarded_with_a_warning():
    case = drawn(cylinder(needles=NEEDLE), sleeved(0.0008), boundaries={"needle": COOLED})
    tumour, warnings = margin_of(case)
    assert tumour["margin"] > 0.007
    assert "11% of tumour lives in the film on a cooled applicator, and its margin disregards that" in warnings


def test_living_tumour_beside_a_cooled_needle_beyond_the_lesions_end_is_no_film():
    geometry = cylinder(tumour=0.009, needles=NEEDLE)
    case = drawn(geometry, f"min({sleeved(0.0003)}, 0.00885 - z)", boundaries={"needle": COOLED})
    assert margin_of(case)[0]["margin"] < 0


def test_a_cooled_plate_does_not_hide_the_tumour_under_it():
    tissue = TISSUE | {"electrical_conductivity": 0.333, "perfusion": 0.0155, "damage": LIVER_DAMAGE}
    case = {
        "geometry": {"script": "box", "size": [0.01], "layers": {"tumour": 0.0008}},
        "tissues": {"tissue": tissue, "tumour": tissue},
        "boundaries": {"bottom": {"temperature": 37}, "top": {"temperature": 15}},
        "sources": {"rf": {"kind": "rf", "electrodes": "top", "ground": "bottom", "voltage_rms": 30}},
        "time": {"duration": 60},
    }
    assert margin_of(case)[0]["margin"] < -0.0008


@pytest.mark.parametrize("top", [{"temperature": 15}, {}])
def test_an_electrode_on_the_outside_bounds_a_margin_as_the_outside_does(top):
    tissue = STILL | {"electrical_conductivity": 0.3}
    geometry = {"script": "cylinder", "radius": 0.02, "height": 0.1, "axisymmetric": True}
    geometry |= {
        "tumours": {"tumour": {"depth": 0.007, "radius": 0.005}},
        "boundaries": {"pad": "z > 0.0499", "back": "z < 0.03"},
    }
    rf = {"rf": {"kind": "rf", "electrodes": "pad", "ground": "back", "power": 0}}
    depth = "0.012 - sqrt(r**2 + (z - 0.043)**2)"
    case = drawn(
        geometry, depth, {"tissue": tissue, "tumour": tissue}, sources=rf, boundaries={"pad": top} if top else {}
    )
    tumour, warnings = margin_of(case)
    assert tumour["margin"] == pytest.approx(0.002, abs=5e-5)
    assert "the edge of the model (pad)" in warnings


def test_an_electrode_in_a_cavity_does_not():
    tissue = STILL | {"electrical_conductivity": 0.3}
    geometry = {"script": "sphere", "radius": 0.03, "cavity_radius": 0.005, "axisymmetric": True}
    geometry |= {"tumours": {"tumour": {"centre": [0, 0, 0], "radius": 0.009}}}
    rf = {"rf": {"kind": "rf", "electrodes": "cavity", "ground": "surface", "power": 0}}
    case = drawn(geometry, ball(0.013), {"tissue": tissue, "tumour": tissue}, sources=rf)
    assert margin_of(case)[0]["margin"] == pytest.approx(0.004, abs=5e-5)


@pytest.mark.parametrize("axisymmetric", [True, False])
def test_the_film_that_a_needle_has_left_behind_does_not_set_the_margin_of_later_burns(axisymmetric):
    values = IN_LIVER | {
        "geometry.axisymmetric": axisymmetric,
        "geometry.needles.needle": {"tip": [0, 0, -0.008], "active_length": 0.016},
        "sources.rf.power": 16,
        "sources.rf.on": [[0, 240]],
        "mesh.scale": 1 if axisymmetric else 2.5,
        "time": {"duration": 400, "tolerance": 0.02},
    }
    first = run(needle(**values), "0", report=False).summary["lesion"]["margin"]
    values |= {"geometry.needles.needle.tip.2": 0.002, "sources.rf.power": 0, "time.duration": 40}
    for count in (1, 2):
        later = run(needle(**values, **{"time.initial": str(count - 1)}), str(count), report=False).summary
        assert later["lesion"]["margin"] == pytest.approx(first, abs=3e-4)
    assert first > 0.002


def test_the_margin_is_the_same_with_the_poles_swapped():
    values = {
        "geometry.tumours.tumour": {"centre": [0, 0, 0], "radius": "4 mm"},
        "tissues.tumour": as_typed(needle().tissues["tissue"]),
        "boundaries.needle.convection": {"h": 3000, "temperature": 10},
        "sources.rf.power": 8,
        "time.duration": 120,
    }
    swapped = values | {"sources.rf.electrodes": "side", "sources.rf.ground": "needle"}
    one, other = (run(needle(**each)).summary["lesion"]["margin"] for each in (values, swapped))
    assert one == pytest.approx(other, abs=1e-5)
    assert one > 0.002


def test_the_unnamed_track_of_a_needle_in_a_users_own_mesh_is_not_its_edge():
    text = """SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.7;
        Rectangle(1) = {0.75, -20, 0, 20, 40}; Disk(2) = {0, 0, 0, 5};
        BooleanIntersection(3) = {Surface{2}; Delete;}{Surface{1};};
        BooleanDifference(4) = {Surface{1}; Delete;}{Surface{3};};
        BooleanFragments{Surface{3, 4}; Delete;}{}
        Physical Surface("tumour") = {3}; Physical Surface("tissue") = {4};"""
    assert margin_of(drawn(geo(text, axisymmetric=True), ball(0.009)))[0]["margin"] == pytest.approx(0.004, abs=5e-5)


def three_tumours():
    geometry = scattered((5, 7), (20, 26), (40, 44))
    return drawn(geometry, "max(0.0055 - abs(x - 0.023), 0.002 - abs(x - 0.041))", {"body": STILL, "tumour": STILL})


def test_tumours_under_one_label_are_measured_one_by_one():
    summary = run(three_tumours()).summary
    found = [
        [p["volume"], *p["centre"], p["ablated_fraction"], p["margin"]] for p in summary["tumours"]["tumour"]["pieces"]
    ]
    expected = [[0.006, 0.023, 1, 0.0025], [0.004, 0.042, 0.75, -0.001], [0.002, 0.006, 0, -0.0125]]
    assert np.array(found) == pytest.approx(np.array(expected), abs=2e-5, rel=1e-3)
    assert summary["lesion"]["margin"] == found[2][3]
    assert "Margin of tumour.pieces.1" in [finding.name for finding in answers(summary)]


def test_a_study_can_follow_one_piece():
    grid = {"tissues.body.density": [1000, 1100]}
    table = sweep(three_tumours(), grid=grid, responses="tumours.tumour.pieces.1.margin").table
    assert table["tumours.tumour.pieces.1.margin"] == pytest.approx(-0.001, abs=2e-5)


def test_a_run_that_ends_hot_says_so_and_one_that_has_cooled_shows_its_probes_peaks():
    onset = {"tissues.tissue.damage.onset": 42}
    hot, cooled = (
        run(needle(**onset, **more)).summary for more in ({}, {"sources.rf.on": [[0, 60]], "time.duration": 400})
    )
    assert cooled["lesion"]["volume"] > 1.1 * hot["lesion"]["volume"]
    assert "End the heating with on = [[0, 60]]" in hot["warnings"][0]
    assert cooled["warnings"] == []
    assert next(readings(cooled)).value == f"{cooled['probes']['near']['max_temperature']:.2f} °C at its peak"
