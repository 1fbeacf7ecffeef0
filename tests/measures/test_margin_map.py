"""The lesions here are drawn: with next to no conduction, each is where its initial temperature is above EDGE."""

import numpy as np
import pytest
from support import STILL, drawn

from fem_bioheat import run
from fem_bioheat.report.margins import percent
from fem_bioheat.results.margin_maps import margin_maps

NEEDLE = {"needles": {"needle": {"tip": [0, 0, -0.015], "active_length": 0.03}}}
COOLED = {"needle": {"convection": {"h": 1e-9, "temperature": 10}}}


def mapped(depth, tumour=0.008, parts=None, **tables):
    """The summary and the map of a ball of tumour at the origin, after checking that their least margins agree."""
    geometry = {"script": "cylinder", "radius": 0.02, "height": 0.05, "axisymmetric": True}
    geometry |= {"tumours": {"tumour": {"centre": [0, 0, 0], "radius": tumour}}} | (parts or {})
    result = run(drawn(geometry, depth, {"tissue": STILL, "tumour": STILL}, **tables))
    found, each = result.summary["tumours"]["tumour"], margin_maps(result)["tumour", 0]
    assert found["margin"] - 2e-5 < each.margins.min() <= found["margin"]
    return found, each


def test_a_ball_in_an_offset_ball_has_the_shares_of_two_caps():
    """The surface of radius a that is farther than s from a point at d has the share ((a + d)² − s²) / 4ad."""
    found, each = mapped("0.011 - sqrt(r**2 + (z - 0.005)**2)")
    exact = 0.011 - np.linalg.norm(each.points - [0, 0.005], axis=1)
    assert each.margins[exact > 5e-4] == pytest.approx(exact[exact > 5e-4], abs=5e-5)
    assert (each.margins - exact).max() < 5e-5  # it may be less, over living tumour
    assert found["surface_below_0"] == pytest.approx((13**2 - 11**2) / 160, abs=0.005)
    assert found["surface_below_5_mm"] == pytest.approx((13**2 - 6**2) / 160, abs=0.005)


def test_the_edge_of_the_model_bounds_the_map_unless_it_is_ignored():
    narrow, depth = {"radius": 0.012}, "0.015 - sqrt(r**2 + z**2)"
    found, each = mapped(depth, parts=narrow)
    assert each.margins == pytest.approx(np.minimum(0.012 - each.points[:, 0], 0.007), abs=8e-5)
    assert found["surface_below_5_mm"] == pytest.approx(np.sqrt(8**2 - 7**2) / 8, abs=0.005)
    assert mapped(depth, parts=narrow, output={"margin_ignores": "side"})[0]["surface_below_5_mm"] == 0


def test_a_living_core_shows_on_a_surface_that_is_all_dead():
    found, each = mapped("min(0.015 - sqrt(r**2 + z**2), sqrt(r**2 + (z - 0.003)**2) - 0.002)")
    top = each.points[:, 1].argmax()
    assert each.margins[top] == found["margin"] < 0
    assert found["surface_below_0"] > 0


def test_a_film_and_a_needles_hole_are_not_on_the_map():
    found, each = mapped("min(0.012 - sqrt(r**2 + z**2), r - 0.0012)", parts=NEEDLE, boundaries=COOLED)
    assert np.linalg.norm(each.points, axis=1) == pytest.approx(0.008, abs=1e-5)
    assert (found["surface_below_0"], found["surface_below_5_mm"]) == (0, 1)


def test_a_film_that_holds_much_of_a_tumour_is_on_the_map():
    found, _ = mapped("min(0.012 - sqrt(r**2 + z**2), r - 0.00155)", 0.003, NEEDLE, boundaries=COOLED)
    assert found["margin_bound"]["kind"] == "film"
    assert found["surface_below_0"] >= 1 - np.sqrt((9 - 1.55**2) / (9 - 0.75**2))


def test_a_small_share_is_never_shown_as_none():
    assert list(map(percent, (0, 1e-12, 0.1231, 0.3, 1, None))) == [
        "0.0%",
        "0.1%",
        "12.4%",
        "30.0%",
        "100.0%",
        "not known",
    ]
