import numpy as np
import pytest
from scipy.special import erfc, erfcx
from support import TISSUE, bar, block, layers

from fem_bioheat import run

DIFFUSIVITY = 0.5 / 4e6


def test_flux_and_convection_across_two_layers():
    case = {
        "geometry": layers(0, 4, 10),
        "tissues": {"a": {"conductivity": 0.2}, "b": {"conductivity": 0.6}},
        "boundaries": {"left": {"heat_flux": 100}, "right": {"convection": {"h": 20, "temperature": 25}}},
    }
    result = run(case)
    assert result.sample([[0.01], [0.004], [0]]) == pytest.approx([30, 31, 33])
    assert result.summary["energy"]["boundaries"] == pytest.approx({"left": 100, "right": -100})


def test_a_flux_on_an_inner_boundary_is_counted_once():
    boundaries = {"left": {"temperature": 37}, "ab": {"heat_flux": 100}}
    result = run({"geometry": layers(0, 4, 10), "tissues": {"a": TISSUE, "b": TISSUE}, "boundaries": boundaries})
    assert result.summary["max_temperature"] == pytest.approx(37 + 100 * 0.004 / 0.5)


def test_perfusion_gives_the_hyperbolic_profile():
    result = run(bar(geometry=block(1, 40), tissues={"body": TISSUE | {"perfusion": 0.01}}, blood={"temperature": 30}))
    m = np.sqrt(1050 * 3617 * 0.01 / 0.5)
    assert result.field() == pytest.approx(
        30 + 7 * np.cosh(m * (0.01 - result.points[:, 0])) / np.cosh(m * 0.01), abs=1e-5
    )


def half_space(kind, depth, time):
    s, spread = depth / (2 * np.sqrt(DIFFUSIVITY * time)), np.sqrt(DIFFUSIVITY * time)
    if kind == "heat_flux":
        return 5000 / 0.5 * (2 * spread * np.exp(-(s**2)) / np.sqrt(np.pi) - depth * erfc(s))
    return 53 * (erfc(s) - (kind == "convection") * np.exp(-(s**2)) * erfcx(s + 3000 * spread / 0.5))


@pytest.mark.parametrize(("dim", "degree", "cells"), [(1, 1, 25), (1, 2, 6), (1, 2, 100), (3, 2, 5)])
@pytest.mark.parametrize(
    "given", [{"temperature": 90}, {"convection": {"h": 3000, "temperature": 90}}, {"heat_flux": 5000}], ids=str
)
def test_sudden_heating_on_a_coarse_mesh_cools_nothing_and_stays_accurate(given, dim, degree, cells):
    case = bar(geometry=block(dim, cells), mesh={"degree": degree}, boundaries={"left": given}, time={"duration": 40})
    summary = run(case | {"probes": {"p": [0.002, 0.005, 0.005][:dim]}}).summary
    assert summary["min_temperature"] > 36.95
    assert summary["probes"]["p"]["temperature"] - 37 == pytest.approx(half_space(*given, 0.002, 40), rel=0.01)
    assert abs(summary["energy"]["imbalance"]) < 0.005


def test_a_later_jump_is_landed_on_and_does_not_ring_either():
    boundaries = {"left": {"temperature": {"formula": "90 if t > 7.3 else 37"}}}
    result = run(bar(geometry=block(1, 8), boundaries=boundaries, time={"duration": 47.3}, probes={"p": [0.002]}))
    assert result.history["max_temperature"][result.history["time"] <= 7.3] == pytest.approx(37)
    assert result.summary["min_temperature"] > 36.95
    assert result.history["p.temperature"][-1] - 37 == pytest.approx(half_space("temperature", 0.002, 40), rel=0.005)
    assert abs(result.summary["energy"]["imbalance"]) < 0.002
