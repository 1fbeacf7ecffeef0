import numpy as np
import pytest
from support import TISSUE, block, problems

from fem_bioheat import exact, load_case, run
from fem_bioheat.case.cooling import with_cool_down

ICE = {"initial": 37, "conductivity": 0.5, "capacity": 4e6, "latent_heat": 250e6}
ICE |= {"frozen_conductivity": 2.0, "frozen_capacity": 1.8e6}
SHARP = {"temperature": 0.05, "range": 0.1}


def slab(wall, duration=120, **tissue):
    return {
        "geometry": {"script": "box", "size": [0.05]},
        "tissues": {"tissue": TISSUE | {"freezing": SHARP} | tissue},
        "boundaries": {"bottom": {"temperature": wall}},
        "time": {"duration": duration},
    }


def depth_of(temperature, time=120):
    depths = np.linspace(0, 0.02, 20001)
    return np.interp(temperature, exact.freezing_front(depths, time, wall=-100, **ICE)[0], depths)


@pytest.mark.quick
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_even_cooling_gives_off_the_latent_heat_over_the_range(dim):
    case = {
        "geometry": block(dim, 2),
        "tissues": {"body": TISSUE | {"freezing": True}},
        "sources": {"sink": {"kind": "heat", "power_density": -1e6}},
        "time": {"duration": 500},
        "output": {"times": [300]},
    }
    result, mushy = run(case), 250e6 / 7 + (4e6 + 1.8e6) / 2
    assert result.field(time=300) == pytest.approx(-1 - (3e8 - 38 * 4e6) / mushy, abs=0.2 if dim == 3 else 0.02)
    assert result.field() == pytest.approx(-8 - (5e8 - 38 * 4e6 - 7 * mushy) / 1.8e6, abs=0.1)
    assert result.summary["ice"]["volume"] == pytest.approx(result.summary["regions"]["body"]["volume"])
    assert result.summary["warnings"] == []


@pytest.mark.quick
def test_the_ice_and_the_lesion_end_where_neumanns_solution_has_their_temperatures():
    summary = run(slab(-100, damage={"model": "cold"})).summary
    assert summary["ice"]["volume"] == pytest.approx(depth_of(0.05), rel=0.01)
    assert summary["lesion"]["volume"] == pytest.approx(depth_of(-40), rel=0.005)
    assert summary["lesion"]["is_growing"]
    assert abs(summary["energy"]["imbalance"]) < 1e-3


def test_a_sphere_in_perfused_tissue_matches_an_independent_solver():
    """The figures are from explicit finite volumes on the enthalpy, with fine cells."""
    tissue = {"conductivity": 0.5, "density": 1000, "specific_heat": 3600, "perfusion": 0.0155, "freezing": True}
    case = {
        "geometry": {"script": "sphere", "radius": 0.06, "cavity_radius": 0.003, "axisymmetric": True},
        "blood": {"density": 1000, "specific_heat": 4180},
        "tissues": {"tissue": tissue | {"damage": {"model": "cold"}}},
        "boundaries": {
            "cavity": {"convection": {"h": 5000, "temperature": {"table": [[0, 37], [20, -150]], "of": "t"}}}
        },
        "time": {"duration": 600},
        "probes": {"near": [0.005, 0]},
    }
    summary = run(case).summary
    assert summary["ice"]["diameter"] == pytest.approx(0.020686, rel=0.01)
    assert summary["lesion"]["diameter"] == pytest.approx(0.011992, rel=0.01)
    assert summary["probes"]["near"]["lowest_temperature"] == pytest.approx(-57.32, abs=0.3)


def test_a_probe_that_is_switched_does_not_overshoot_its_coolant():
    coolant = {"formula": "-35 if t % 200 < 100 else 37"}
    case = slab(0, 250, damage={"model": "cold", "threshold": -36})
    case |= {"geometry": block(2, 10), "boundaries": {"left": {"convection": {"h": 1e5, "temperature": coolant}}}}
    case["tissues"] = {"body": case["tissues"]["tissue"]}
    summary = run(case).summary
    assert summary["lesion"]["volume"] == 0
    assert summary["min_temperature"] > -35


def test_a_second_freeze_kills_at_a_milder_temperature_only_after_a_thaw():
    def dead(signal, **damage):
        sink = {"kind": "heat", "power_density": {"formula": signal}}
        tissue = TISSUE | {"freezing": True, "damage": {"model": "cold", **damage}}
        case = {"geometry": block(1, 2), "tissues": {"body": tissue}, "sources": {"sink": sink}}
        return run(case | {"time": {"duration": 1400}}).summary["regions"]["body"]["ablated_fraction"]

    twice = "-1e6 if t % 920 < 460 else 1e6"  # 460 MJ/m³ reach -29 °C
    twice = f"({twice}) * (t < 1380)"
    assert dead(twice) == 0
    assert dead(twice, cycles=2) == 1
    assert dead(twice, cycles=3) == 0
    assert dead("-1e6 * (t < 460) + 1e6 * (460 < t < 600) - 1e6 * (600 < t < 740)", cycles=2) == 0


def test_ice_and_its_latent_heat_are_carried_into_the_next_run(tmp_path):
    case = slab({"table": [[0, -100], [60, -100], [60, 20]], "of": "t"}, 200, damage={"model": "cold"})
    case["output"] = {"times": [80]}
    whole = run(case)
    run(load_case(case, {"time.duration": 80}), tmp_path / "first", report=False)
    second = run(load_case(slab(20, 120, damage={"model": "cold"}), {"time.initial": tmp_path / "first"}))
    points = np.linspace(0, 0.02, 21)[:, None]
    assert second.sample(points) == pytest.approx(whole.sample(points), abs=0.5)
    for zone in ("ice", "lesion"):
        assert second.summary[zone]["volume"] == pytest.approx(whole.summary[zone]["volume"], rel=0.01)


@pytest.mark.quick
def test_a_steady_slab_has_its_ice_where_the_fluxes_match():
    case = slab(-50)
    case["boundaries"]["top"] = {"temperature": 37}
    del case["time"]
    assert run(case).summary["ice"]["volume"] == pytest.approx(0.05 * 100 / (100 + 0.5 * 37), rel=0.005)


@pytest.mark.quick
def test_a_run_that_goes_below_zero_without_freezing_warns():
    (warning,) = run(slab(-20, freezing=False)).summary["warnings"]
    assert "freezing = true" in warning
    assert run(slab(-20, freezing=False, inert=True)).summary["warnings"] == []


@pytest.mark.quick
def test_freezing_with_damage_by_heat_alone_warns():
    assert any('"cold"' in warning for warning in run(slab(-50, 10, preset="liver")).summary["warnings"])


@pytest.mark.quick
def test_a_latent_heat_per_mass_is_converted_by_the_tissues_density():
    case = load_case(slab(-50, density=1100, freezing={"latent_heat": "250 kJ/kg"}))
    assert case.tissues["tissue"].freezing.latent_heat == pytest.approx(275e6)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("tissue", "words"),
    [
        ({"damage": {"model": "cold", "threshold": 50}}, "kills below"),
        ({"damage": {"model": "threshold", "threshold": -40}}, 'model = "cold"'),
        ({"damage": {"model": "cold", "cycles": 2, "repeated_threshold": -60}}, "must lie between"),
        ({"specific_heat": {"formula": "4000 + x"}}, "only on T"),
    ],
)
def test_mistakes_are_refused(tissue, words):
    assert words in " ".join(problems(slab(-50, **tissue)))


def test_a_plan_finds_the_shortest_freeze_and_thaws_after_it(tmp_path):
    from fem_bioheat import plan

    tissue = TISSUE | {"freezing": SHARP, "damage": {"model": "cold"}}
    case = slab(-100) | {"tissues": {"tissue": tissue, "tumour": tissue}}
    case["geometry"]["tumours"] = {"tumour": {"centre": [0.003], "size": 0.002}}
    case["time"]["tolerance"] = 1e-3
    case["output"] = {"margin_ignores": ["bottom"]}
    case["plan"] = {"margin": 0.002, "vary": {"time.duration": {"min": 30, "max": 600}}}
    found = plan(case, tmp_path / "plan", report=False).summary["plan"]
    assert found["values"]["time.duration"] == pytest.approx(120 * (0.006 / depth_of(-40)) ** 2, rel=0.04)


def test_a_cool_down_ends_the_cold_of_a_formula_and_leaves_the_room_as_it_was():
    walls = {"bottom": {"temperature": {"formula": "-100 - t"}}, "top": {"temperature": {"formula": "20 + t / 1000"}}}
    case = load_case(slab(-100) | {"boundaries": walls})
    later = {"t": case.time.duration + 1}
    found = [wall.temperature.evaluate(later) for wall in with_cool_down(case, 60).boundaries.values()]
    assert found == pytest.approx([37, 20 + later["t"] / 1000])
