"""Each example runs by its name, as a user would run it."""

import numpy as np
import pytest
from support import BENCHMARKS, command

from fem_bioheat import Result, load_case, run


def example(name, *more):
    done = command("run", name, "--no-report", *more)
    assert done.returncode == 0, done.stderr
    return Result(f"results/{name}")


def in_section(name, **values):
    return run(load_case(name, {"geometry.axisymmetric": True, **values}))


def test_breast_thermography_finds_the_warm_spot_over_the_tumour():
    skin = example("breast-thermography").summary["thermography"]
    assert skin["contrast_at"] == pytest.approx(
        0.072 * np.array([25, 15, 65]) / np.linalg.norm([25, 15, 65]), abs=0.003
    )
    centred = in_section("breast-thermography", **{"geometry.tumours.tumour.under": None}).summary["thermography"]
    assert skin["contrast"] == pytest.approx(centred["contrast"], abs=0.02)


@pytest.mark.long
def test_cold_stress_starts_at_rest_cools_as_a_half_space_does_and_recovers():
    result = example("cold-stress")
    resting = in_section("breast-thermography", **{"geometry.tumours.tumour.under": None})
    apex = dict(zip(result.history["time"], result.history["apex.temperature"], strict=True))
    assert apex[0] == pytest.approx(resting.sample([[0, 0.072]])[0], abs=1e-4)
    # For its first second the skin is a half space that loses a further, nearly constant flux.
    early = max(time for time in apex if time < 1.5)
    flux = 50 * (apex[early] / 2 + apex[0] / 2 - 15) - 5 * (apex[0] - 21)
    drop = 2 * flux * np.sqrt(early / (np.pi * 0.3722 * 1109 * 3390))
    assert apex[0] - apex[early] == pytest.approx(drop, rel=0.2)
    assert min(apex, key=apex.get) == 120
    assert apex[1200] == pytest.approx(apex[0], abs=0.3)


def test_the_forearm_shows_the_shallow_tumour_and_hardly_the_deep_one():
    result = example("forearm")
    over = [[0.0418, 0, -0.045], [0.0418, 0, 0.045]]
    shallow, deep = result.sample(over) - result.sample(over, "healthy_temperature")
    assert (shallow, deep) == pytest.approx((1.405, 0.0849), rel=0.01)  # as on a mesh with three times the unknowns


@pytest.mark.parametrize(("room", "published"), [(20, 33.46), (25, 34.35), (30, 35.25)])
def test_the_resting_eye_matches_saigre(room, published):
    settings = [f"--set=boundaries.cornea.{kind}.temperature={room}" for kind in ("convection", "radiation")]
    assert example("eye", *settings).summary["probes"]["cornea"]["temperature"] == pytest.approx(published, abs=0.4)


@pytest.mark.long
def test_the_implant_warms_the_eye_alike_in_3d_and_in_section():
    flat = example("eye-implant").summary
    solid = example("eye-implant", "--set=geometry.axisymmetric=false", "--force").summary
    assert flat["max_temperature"] == pytest.approx(solid["max_temperature"], abs=0.04)
    assert flat["max_temperature"] == pytest.approx(40.96, abs=0.02)
    assert flat["sources"]["chip"]["power"] == 0.046
    assert abs(flat["energy"]["imbalance"]) < 1e-6


@pytest.mark.quick
@pytest.mark.ranks
def test_verify_passes_on_two_ranks():
    done = command("verify", "-n", 2)
    assert (done.returncode, "FAILS" in done.stdout) == (0, False)
    assert done.stdout.count("NAFEMS T3") == 1


@pytest.mark.long
def test_the_pulsed_needle_pauses_at_each_roll_off_and_keeps_its_energy():
    summary = run(load_case(BENCHMARKS["pulsed"], {"mesh.scale": 1.5})).summary
    assert summary["sources"]["generator"]["pauses"] in (41, 42, 43)
    assert summary["lesion"]["volume"] == pytest.approx(35.8e-6, rel=0.03)  # as at a scale of 0.6
    assert abs(summary["energy"]["imbalance"]) < 0.002
    assert "still growing" in summary["warnings"][0]  # these constants go on killing down to 42 °C


def test_the_pulsed_needle_in_the_liver_preset_makes_the_lesion_that_was_measured_in_pigs():
    summary = example("pulsed-needle", "--set=mesh.scale=2.5").summary
    assert summary["lesion"]["diameter"] == pytest.approx(0.0200, rel=0.15)  # doi 10.1007/s00270-009-9600-0
    assert summary["lesion"]["length"] == pytest.approx(0.0262, rel=0.15)
    assert summary["injury"]["volume"] > 1.5 * summary["lesion"]["volume"]
    (warning,) = summary["warnings"]
    assert "numerical error" in warning


@pytest.mark.long
def test_the_four_tines_keep_their_impedance_and_the_vessel_cools_its_side():
    summary = example("four-tine").summary
    impedance = summary["sources"]["generator"]["impedance_start"]
    assert impedance == pytest.approx(27.9 * 0.333 / 0.35, rel=0.01)  # our own figure at 0.333 S/m
    toward, away = (summary["probes"][name]["max_temperature"] for name in ("toward_vessel", "away_from_vessel"))
    assert toward < away - 0.5
    (warning,) = summary["warnings"]
    assert "mesh.max_unknowns = 60,000" in warning


@pytest.mark.long
def test_the_bipolar_pair_holds_its_temperature():
    result = example("bipolar")
    assert result.history["generator.sensor"][abs(result.history["time"] - 250) < 230] == pytest.approx(90, abs=1)
    assert result.summary["warnings"] == []


@pytest.mark.long
def test_the_duodenum_takes_all_of_six_visits():
    summary = example("duodenum").summary
    assert summary["sources"]["beam"]["energy"] == pytest.approx(6 * 18 * 0.1 / (np.pi * 1e-6) * 2e-3, rel=1e-4)
    assert summary["warnings"] == []


@pytest.mark.long
def test_the_choroidal_tumour_absorbs_the_beam_alike_in_3d_and_in_section():
    flat = example("choroidal-laser").summary
    solid = example("choroidal-laser", "--set=geometry.axisymmetric=false", "--force").summary
    assert flat["sources"]["beam"]["absorbed_fraction"] == pytest.approx(0.998, abs=0.002)
    assert solid["max_temperature"] == pytest.approx(flat["max_temperature"], abs=0.3)
    assert solid["lesion"]["volume"] == pytest.approx(flat["lesion"]["volume"], rel=0.02)


def test_muscle_and_bone_reproduce_bastos_total_reflection():
    summary = example("muscle-bone", "--set=sources.transducer.interface.angle=60 deg").summary
    assert summary["sources"]["transducer"]["reflected"] == pytest.approx(1)
    assert summary["max_temperature"] - 37 == pytest.approx((44.4 - 37) / 2, abs=0.03)


def test_the_phantom_absorbs_what_its_thickness_allows():
    summary = example("phantom").summary
    sent = 1e4 * np.pi * 0.012**2 * 300 * -np.expm1(-2 * 8.174 * 0.08)
    assert 0.9 * sent < summary["sources"]["transducer"]["energy"] < sent  # the side lobes miss it
