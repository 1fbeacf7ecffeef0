import numpy as np
import pytest
from support import BENCHMARKS, TISSUE, block, problems

from fem_bioheat import exact, load_case, run

LATENT, DRY = 0.68 * 2.162e9, 370 * 2156


@pytest.mark.quick
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_uniform_heating_waits_at_the_boiling_point_for_its_latent_heat(dim):
    case = {
        "geometry": block(dim, 2),
        "tissues": {"body": TISSUE | {"boiling": True}},
        "sources": {"heat": {"kind": "heat", "power_density": 1e7}},
        "time": {"duration": 175},
        "output": {"times": [20, 100]},
    }
    result = run(case)
    assert result.field(time=20) == pytest.approx(37 + 2e8 / 4e6, abs=1e-3)
    lost = (1e9 - 62 * 4e6) / (LATENT + 4e6)
    assert result.field("dried", 100) == pytest.approx(lost, abs=1e-3)
    assert result.field(time=100) == pytest.approx(99 + lost, abs=0.1)
    mean = result.summary["regions"]["body"]["mean_temperature"]
    assert mean == pytest.approx(100 + (175e7 - 63 * 4e6 - LATENT) / DRY, abs=0.5)
    assert abs(result.summary["energy"]["imbalance"]) < 1e-3
    assert result.summary["warnings"] == []


def test_the_vapour_gives_its_heat_back():
    source = {"kind": "heat", "power_density": {"table": [[0, 1e7], [60, 1e7], [60, -1e7]], "of": "t"}}
    case = {"geometry": block(1, 2), "tissues": {"body": TISSUE | {"boiling": True}}, "sources": {"heat": source}}
    assert run(case | {"time": {"duration": 120}}).field() == pytest.approx(37, abs=0.05)


def test_the_front_converges_to_the_stefan_solution():
    given = {"wall": 180, "initial": 37, "conductivity": 0.5, "wet_capacity": 4e6, "dry_capacity": DRY}
    errors = []
    for cells, tolerance in ((100, 1e-4), (800, 1e-7)):
        case = {
            "geometry": block(1, cells, size=20),
            "tissues": {"body": TISSUE | {"boiling": {"range": 0.05}}},
            "boundaries": {"left": {"temperature": 180}},
            "time": {"duration": 100, "tolerance": tolerance},
        }
        result = run(case)
        misses = []  # at several times, since the error swings as the front crosses each cell
        for time in result.times[5:]:
            temperature, front = exact.boiling_front(result.points[:, 0], time, latent_heat=LATENT, **given)
            misses.append(np.abs(result.field(time=time) - temperature).mean())
        errors.append(np.mean(misses))
    assert errors[1] < errors[0] / 4
    assert result.field() == pytest.approx(temperature, abs=0.3)
    assert result.field("dried").mean() * 0.02 == pytest.approx(front, rel=3e-3)
    assert abs(result.summary["energy"]["imbalance"]) < 0.01


def test_the_conductivity_collapses_once_the_tissue_is_dry():
    """At a set power a slab's temperature is known, and its impedance follows from that."""
    case = {
        "geometry": block(1, 2),
        "tissues": {"body": TISSUE | {"electrical_conductivity": 0.5, "boiling": {"conductivity_drop": 1000}}},
        "sources": {"rf": {"kind": "rf", "electrodes": "left", "ground": "right", "power": 1e5}},
        "time": {"duration": 173, "max_step": 0.5},
    }
    history = run(case).history
    assert history["rf.impedance"][history["time"] < 171] == pytest.approx(0.02)
    assert history["rf.impedance"][-1] == pytest.approx(20, rel=1e-3)


def test_a_cooled_needle_rolls_off_and_its_pulses_hardly_depend_on_the_steps():
    """Any small change moves a pulse, and with it the lesion by about 1 %."""
    values = {"mesh.scale": 1.5, "mesh.adapt": False, "time.duration": 50}
    default, tight = (run(load_case(BENCHMARKS["pulsed"], values | more)) for more in ({}, {"time.tolerance": 1e-5}))
    for result in (default, tight):
        assert result.summary["sources"]["generator"]["pauses"] == 3
        assert abs(result.summary["energy"]["imbalance"]) < 0.002
        assert np.nanmax(result.history["generator.current"]) <= 2 + 1e-12
        assert np.nanmax(result.history["generator.impedance"]) > result.history["generator.impedance"][0] + 19
    assert default.summary["lesion"]["volume"] == pytest.approx(tight.summary["lesion"]["volume"], rel=0.03)


def test_a_pulsed_sphere_matches_an_independent_solver():
    """The figures are from explicit finite volumes on the enthalpy in 1D, with cells of 30 µm."""
    tissue = {"conductivity": 0.52, "density": 1079, "specific_heat": 3540, "perfusion": 0.0155, "boiling": True}
    tissue["electrical_conductivity"] = {"formula": "0.333 * (1 + 0.015 * (min(T, 100) - 37))"}
    tissue["damage"] = {"frequency_factor": 5.51e41, "activation_energy": 2.769e5, "onset": 38, "stops_perfusion": True}
    generator = {"kind": "rf", "electrodes": "cavity", "ground": "surface", "voltage_rms": 70, "pulsing": True}
    case = {
        "geometry": {"script": "sphere", "cavity_radius": 0.003, "axisymmetric": True},
        "blood": {"density": 1000, "specific_heat": 4180},
        "tissues": {"tissue": tissue},
        "boundaries": {"cavity": {"convection": {"h": 3127, "temperature": 10}}},
        "sources": {"generator": generator | {"on": [[0, 360]]}},
        "time": {"duration": 420},
    }
    summary = run(case).summary
    assert summary["lesion"]["volume"] == pytest.approx(5.914e-6, rel=0.02)
    assert summary["sources"]["generator"]["energy"] == pytest.approx(8682, rel=0.015)
    assert summary["sources"]["generator"]["first_pause"] == pytest.approx(21.83, abs=0.4)
    assert summary["accuracy"]["lesion"] > abs(summary["lesion"]["volume"] / 5.914e-6 - 1) / 2


def test_roll_off_at_a_set_voltage_does_not_depend_on_how_long_the_run_goes_on():
    """The energy is that of steps of 0.03 to 0.2 s."""
    tissue = {"conductivity": 0.5191, "density": 1079, "specific_heat": 3540, "electrical_conductivity": 0.333}
    case = {
        "geometry": {"script": "cylinder", "axisymmetric": True, "needles": {"needle": {"tip": [0, 0, -0.01]}}},
        "mesh": {"scale": 1.5, "adapt": False},
        "tissues": {"tissue": tissue | {"boiling": True}},
        "sources": {"rf": {"kind": "rf", "electrodes": "needle", "ground": "side", "voltage_rms": 33, "on": [[0, 60]]}},
    }
    short, long = (run(case | {"time": {"duration": end}}).summary["sources"]["rf"]["energy"] for end in (60, 3000))
    assert short == pytest.approx(573, rel=0.025)
    assert long == pytest.approx(short, rel=0.01)


def test_tissue_that_passes_100_degrees_without_boiling_is_warned_of():
    case = {"geometry": block(1, 2), "tissues": {"body": TISSUE | {"metabolism": 9e5}}, "time": {"duration": 400}}
    (warning,) = run(case).summary["warnings"]
    assert "not physical" in warning
    assert "boiling = true" in warning


def test_boiling_needs_time_and_a_heat_capacity_of_the_temperature_alone():
    tissue = TISSUE | {"boiling": True, "specific_heat": {"formula": "4000 + x"}}
    found = "\n".join(problems({"geometry": block(1, 2), "tissues": {"body": tissue}}))
    assert "tissues.body.boiling acts over time" in found
    assert "tissues.body.specific_heat may depend only on T" in found


def test_power_that_is_forced_through_dried_tissue_is_warned_of():
    values = {"mesh.scale": 4, "time.duration": 30, "sources.generator.pulsing": None}
    values |= {"sources.generator.voltage_rms": None, "sources.generator.power": 80}
    assert any(
        "dried tissue" in warning for warning in run(load_case(BENCHMARKS["pulsed"], values)).summary["warnings"]
    )
