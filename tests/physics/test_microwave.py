"""Microwave antennas: the wave against closed forms, and the source in the cases that users build from it."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.constants import c, epsilon_0
from support import TISSUE, problems

from fem_bioheat import Result, load_case, plan, run, sensitivity, sweep
from fem_bioheat.case import Tissue
from fem_bioheat.mesh.antenna import ENDLESS, AntennaSection, Ring
from fem_bioheat.physics.microwave.grid import Grid
from fem_bioheat.physics.microwave.wave import Wave
from fem_bioheat.studies.core.study import parameters_of

LIVER = {"permittivity": 43.03, "conductivity": 1.69}
SLOT_REFLECTION = 0.1153  # Saito's slot in that liver at 2.45 GHz, by two other solvers


def antenna(**values):
    """A short burn around the slot antenna, on a coarse mesh."""
    antennas = {"a": {"design": "slot", "tip": [0, 0, -0.015]}}
    case = {
        "geometry": {"script": "cylinder", "radius": 0.03, "height": 0.07, "axisymmetric": True, "antennas": antennas},
        "mesh": {"scale": 1.5, "adapt": False},
        "tissues": {"tissue": TISSUE | {"microwave": LIVER}},
        "sources": {"mw": {"kind": "microwave", "antenna": "a", "frequency": "2.45 GHz", "power": 10}},
        "time": {"duration": 10, "tolerance": 2e-3},
        "output": {"times": []},
        "probes": {"near": [0.004, 0, -0.008]},
    }
    return load_case(case, values)


def source_of(case):
    return run(case).summary["sources"]["mw"]


def doubts(summary):
    return [warning for warning in summary["warnings"] if "numerical error" not in warning]


@pytest.mark.quick
@pytest.mark.parametrize("frequency", [915e6, 2.45e9])
def test_a_shorted_coaxial_line_of_tissue_reflects_as_its_input_impedance_says(frequency):
    wire, shield, length, omega = 3e-4, 1e-3, 0.012, 2 * np.pi * frequency
    cable, tissue = Ring(wire, shield, 1e-3 + length, 0.02, 2.0), 43 - 1.2j / (omega * epsilon_0)
    metal = Ring(0, 2 * shield, 0, 1e-3), Ring(0, wire, 0, ENDLESS), Ring(shield, 2 * shield, 0, ENDLESS)
    section = AntennaSection((*metal, Ring(wire, shield, cable.end, ENDLESS), cable), 0, cable)
    grid = Grid.around(section, (0, 0, 0), c / frequency / abs(tissue) ** 0.5, 1)
    field = Wave(SimpleNamespace(comm=MPI.COMM_SELF), grid, cable, frequency).solve(tissue, 1e-9)
    impedance = np.sqrt(2 / tissue) * np.tanh(1j * omega / c * np.sqrt(tissue) * length)
    assert field.reflection == pytest.approx(abs((impedance - 1) / (impedance + 1)), abs=3e-4)
    assert field.losses.sum() == pytest.approx(1 - field.reflection**2, abs=1e-4)


@pytest.mark.quick
def test_the_slot_reflects_as_published_and_its_powers_add_up():
    result = run(antenna(**{"sources.mw.cable_loss": "3 dB", "mesh.scale": 1}))
    source, forward = result.summary["sources"]["mw"], 100 * 10**-0.3
    assert source["reflection_start"] == source["reflection_end"] == pytest.approx(SLOT_REFLECTION, abs=0.003)
    assert (source["output_energy"], source["forward_energy"]) == pytest.approx((100, forward))
    assert source["energy"] + source["reflected_energy"] + source["escaped_energy"] == pytest.approx(forward, rel=1e-4)
    assert source["energy"] == pytest.approx(result.summary["energy"]["stored"], rel=1e-3)
    assert result.history["mw.reflected_power"][-1] == pytest.approx(forward / 10 * source["reflection_end"] ** 2)


def test_the_specific_absorption_rate_is_how_fast_the_tissue_first_warms():
    result, point = run(antenna(**{"time.duration": 0.2})), [[0.006, -0.008]]
    assert result.sample(point, "sar") == pytest.approx(4000 * (result.sample(point) - 37) / 0.2, rel=0.02)


def test_the_edge_of_the_model_reflects_nothing_and_a_large_escape_is_warned_of():
    fat = {"tissues.tissue.microwave": {"permittivity": 10.8, "conductivity": 0.27}, "time.duration": 1}
    small, large = (run(antenna(**fat, **{"geometry.radius": r, "geometry.height": 4 * r})) for r in (0.012, 0.12))
    assert small.summary["sources"]["mw"]["reflection_end"] == pytest.approx(
        large.summary["sources"]["mw"]["reflection_end"], abs=0.001
    )
    assert small.sample([[0.009, -0.008]], "sar") == pytest.approx(large.sample([[0.009, -0.008]], "sar"), rel=0.02)
    assert "leaves the body" in doubts(small.summary)[0]
    assert doubts(large.summary) == []


def test_a_choke_keeps_the_heat_off_its_shaft():
    def on_the_shaft(design):
        values = {"geometry.antennas.a": {"design": design, "tip": [0, 0, -0.04]}, "geometry.height": 0.14}
        return run(antenna(**values, **{"time.duration": 1})).sample([[0.002, 0.01]], "sar")[0]

    assert on_the_shaft("choke") < on_the_shaft("monopole") / 5


FALLING = {
    "permittivity": {"formula": "1 + 48.391 / (1 + exp(0.0764 * (T - 82.271)))"},
    "conductivity": {"formula": "2.173 / (1 + exp(0.0697 * (T - 85.375)))"},
}


def test_evenly_warm_tissue_has_the_values_of_its_temperature():
    warm = {"time.initial": 110, "sources.mw.power": 1e-6}
    constant = {"permittivity": 1 + 48.391 / (1 + math.exp(2.1185)), "conductivity": 2.173 / (1 + math.exp(1.7164))}
    found, expected = (source_of(antenna(**warm, **{"tissues.tissue.microwave": v})) for v in (FALLING, constant))
    assert found["reflection_end"] == pytest.approx(expected["reflection_end"], abs=0.003)
    assert abs(found["reflection_end"] - SLOT_REFLECTION) > 0.03


def test_heated_tissue_does_not_recover_unless_asked_and_a_later_run_remembers_it(tmp_path):
    tissue = TISSUE | {"perfusion": 0.05, "microwave": FALLING}
    burn = {"tissues.tissue": tissue, "sources.mw.power": 40, "sources.mw.on": [[0, 20]], "time.duration": 200}
    first = run(antenna(**burn), tmp_path / "first", report=False)
    assert first.field().max() < 38
    again = {"tissues.tissue": tissue, "time.initial": str(first.folder), "time.duration": 0.01}
    hot = first.summary["sources"]["mw"]
    assert abs(hot["reflection_end"] - hot["reflection_start"]) > 0.03
    assert source_of(antenna(**again))["reflection_start"] == pytest.approx(hot["reflection_end"], abs=0.004)
    recovered = source_of(antenna(**again | {"tissues.tissue.microwave.recovers": True}))
    assert recovered["reflection_start"] == pytest.approx(hot["reflection_start"], abs=0.004)


def test_a_start_from_a_run_that_kept_no_peaks_is_warned_of_and_the_way_out_works(tmp_path):
    heater = antenna(sources={"heat": {"kind": "heat", "power_density": 1e7}})
    for kept in ([], ["threshold"]):
        first = run(heater.with_values({"output.damage": kept}), tmp_path / f"{len(kept)}", report=False)
        then = antenna(
            **{"tissues.tissue.microwave": FALLING, "time.initial": str(first.folder), "time.duration": 0.01}
        )
        assert ("did not keep how hot" in " ".join(doubts(run(then).summary))) == (not kept)


def test_a_study_of_a_presets_value_keeps_its_law_of_heating():
    case, path = antenna(**{"tissues.tissue": {"preset": "liver"}}), "tissues.tissue.microwave.conductivity.2450 MHz"
    varied = parameters_of(case, [path], "sweep").with_values([2.0]).tissues["tissue"].microwave
    assert (varied.water_loss, varied.conductivity) == (True, {"915 MHz": 0.861, "2450 MHz": 2.0})


def test_tissue_that_dries_turns_the_power_back_and_a_resumed_run_goes_on_alike(tmp_path):
    case = antenna(
        **{"tissues.tissue": {"preset": "liver", "boiling": True}, "sources.mw.power": 60, "time.duration": 60},
        **{"output.checkpoint_every": 1e-9},
    )
    summary = run(case).summary
    source = summary["sources"]["mw"]
    assert source["reflection_end"] > 0.4
    assert source["energy"] + source["reflected_energy"] + source["escaped_energy"] == pytest.approx(3600, rel=0.02)
    assert abs(summary["energy"]["imbalance"]) < 0.01
    assert summary["accuracy"]["is_rough"]

    def stop(row):
        if row["time"] > 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(case, tmp_path / "out", report=False, progress=stop)
    resumed = run(case, tmp_path / "out", report=False, resume=True).summary
    assert resumed["sources"]["mw"] == pytest.approx(source, rel=0.005)


def test_tissue_that_boils_with_no_fall_of_its_loss_is_warned_of_and_dry_values_end_that():
    hot = {"tissues.tissue.boiling": True, "sources.mw.power": 100, "time.duration": 30}
    wet = run(antenna(**hot)).summary
    dry = run(antenna(**hot, **{"tissues.tissue.microwave.dry": {"permittivity": 5, "conductivity": 0.02}})).summary
    assert "as if it were wet" in doubts(wet)[0]
    assert "as if it were wet" not in " ".join(doubts(dry))
    assert dry["max_temperature"] < wet["max_temperature"] - 40


def test_a_steady_state_is_where_a_long_run_ends():
    case = antenna(**{"tissues.tissue": TISSUE | {"perfusion": 0.02, "microwave": FALLING}, "time.duration": 600})
    steady, long = run(case.with_values({"time": None, "output": None})).summary, run(case).summary
    assert steady["max_temperature"] == pytest.approx(long["max_temperature"], abs=0.2)
    source = steady["sources"]["mw"]
    assert source["power"] + source["reflected_power"] + source["escaped_power"] == pytest.approx(10, rel=1e-4)


def test_a_thermostat_holds_the_antenna():
    result = run(antenna(**{"sources.mw.control": {"temperature": 60, "sensor": "antenna"}, "time.duration": 120}))
    assert result.history["mw.sensor"][-1] == pytest.approx(60, abs=0.3)
    assert 1 < result.history["mw.forward_power"][-1] < 9


def test_the_rise_is_in_proportion_to_the_power_by_the_adjoint_and_a_permittivity_goes_by_differences():
    paths, name = ["sources.mw.power", "tissues.tissue.microwave.conductivity"], "probes.near.temperature"
    summary = sensitivity(antenna(), responses=name, parameters=paths).summary
    by_power, by_conductivity = map(summary["sensitivity"][name].get, paths)
    assert (by_power["method"], by_conductivity["method"]) == ("adjoint", "central differences")
    assert by_power["first"] == pytest.approx((summary["responses"][name] - 37) / 10, rel=1e-4)
    ends = [run(antenna(**{paths[1]: sigma})).summary["probes"]["near"]["temperature"] for sigma in (1.49, 1.89)]
    assert by_conductivity["first"] == pytest.approx((ends[1] - ends[0]) / 0.4, rel=0.03)


def test_a_sweep_of_the_slot_plots_its_reflection(tmp_path):
    grid = {"geometry.antennas.a.slot_position": ["3 mm", "6 mm", "12 mm"]}
    table = sweep(antenna(**{"time.duration": 0.1}), tmp_path / "out", grid=grid).table
    assert table["sources.mw.reflection_start"].argmin() == 1
    assert (Result(tmp_path / "out").folder / "sweep.png").is_file()


def test_a_plan_finds_the_time_that_leaves_a_margin():
    tumour = {"centre": [0, 0, -0.007], "diameter": 0.008}
    liver = {"preset": "liver", "microwave": LIVER}
    case = antenna(tissues={"tissue": liver, "tumour": liver}, **{"geometry.tumours.tumour": tumour})
    found = plan(case, margin=0.001, vary={"time.duration": {"min": 20, "max": 600}}).summary["plan"]
    assert found["feasible"]
    assert found["outcome"]["margin"] == pytest.approx(0.001, abs=1e-4)


SOLID = {"geometry.axisymmetric": False, "mesh.scale": 1.5}


def test_an_antenna_that_is_askew_in_3d_heats_as_in_a_section():
    direction, side = np.array([2, 1, 2]) / 3, np.array([1, 0, -1]) / 2**0.5
    ball = {"script": "sphere", "radius": 0.035, "antennas": {"a": {"design": "slot", "tip": [0, 0, -0.015]}}}
    flat = run(antenna(geometry=ball | {"axisymmetric": True})).summary
    ball["antennas"]["a"] |= {"tip": -0.015 * direction, "direction": direction}
    solid = run(antenna(geometry=ball, **{"probes.near": 0.004 * side - 0.008 * direction})).summary
    assert solid["sources"]["mw"] == pytest.approx(flat["sources"]["mw"], rel=0.02)
    rises = [summary["probes"]["near"]["temperature"] - 37 for summary in (solid, flat)]
    assert rises[0] == pytest.approx(rises[1], rel=0.02)
    assert doubts(solid) == []


def test_fat_on_one_side_makes_the_revolved_field_doubtful():
    fat = {"geometry.vessels.fat": {"centre": [0.012, 0, 0], "diameter": 0.014}, "tissues.fat": {"preset": "fat"}}
    summary = run(antenna(**SOLID, **fat, **{"time.duration": 1})).summary
    assert "differs from side to side" in doubts(summary)[0]
    assert summary["sources"]["mw"]["energy"] == pytest.approx(summary["energy"]["sources"])
    assert abs(summary["energy"]["imbalance"]) < 1e-3


def test_two_antennas_add_their_heat_together_or_in_turn_and_say_that_they_are_near():
    pair = {name: {"design": "slot", "tip": [x, 0, -0.015]} for name, x in (("a", -0.008), ("b", 0.008))}
    case = antenna(**SOLID, **{"geometry.antennas": pair, "sources.mw.antenna": ["a", "b"], "probes.near.0": 0})
    both, one = (run(case.with_values({"sources.mw.antenna": names})).summary for names in (["a", "b"], "a"))
    in_turn = run(case.with_values({"sources.mw.in_turn": 5}))
    rises = [summary["probes"]["near"]["temperature"] - 37 for summary in (both, one, in_turn.summary)]
    assert rises == pytest.approx(rises[1] * np.array([2, 1, 1]), rel=0.02)
    assert in_turn.summary["sources"]["mw"]["forward_energy"] == pytest.approx(100)
    left, right = in_turn.sample([[-0.011, 0, -0.008], [0.011, 0, -0.008]], "sar")
    assert right > 10 * left
    assert sum("no interference" in warning for warning in both["warnings"]) == 2


@pytest.mark.quick
def test_a_preset_has_both_frequencies_and_a_typed_value_stands_as_it_is():
    liver = Tissue(preset="liver").microwave
    assert [liver.at_frequency("conductivity", hertz) for hertz in (915e6, 2.45e9)] == pytest.approx([0.861, 1.686])
    assert 0.861 < liver.at_frequency("conductivity", 1.8e9) < 1.686
    assert liver.water_loss
    assert not Tissue(preset="liver", microwave={"conductivity": 2}).microwave.water_loss
    far = antenna(**{"tissues.tissue": {"preset": "liver"}, "sources.mw.frequency": "434 MHz", "time.duration": 0.1})
    assert "are a guess" in doubts(run(far).summary)[0]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"sources.mw.antenna": "b"}, 'holds "b", which is not an antenna'),
        ({"sources.mw.frequency": 2.45}, "must be between 1e+08"),
        ({"sources.mw.cable_loss": 1.5}, '"1.5 dB"'),
        ({"sources.mw.in_turn": 5}, "two or more antennas"),
        ({"tissues.tissue.microwave": None}, "tissues.tissue.microwave is missing"),
        ({"tissues.tissue.microwave": FALLING | {"water_loss": True}}, "temperature twice"),
        ({"tissues.tissue.microwave.dry": LIVER}, "Add boiling = true"),
        ({"geometry.antennas.a.wire_length": 0.01}, 'no part of the design "slot"'),
        ({"geometry.antennas.a.shield_diameter": "2 mm"}, "must be above the shield_diameter"),
        ({"geometry.antennas.a.slot_position": "0.3 mm"}, "Move the slot back"),
        ({"geometry.antennas.a.tip": [0, 0, 0.03]}, "sticks out of the body"),
        (
            {"geometry.antennas.a.tip": [0, 0, 0.03], "geometry.antennas.a.active_length": 0.002},
            "sticks out of the body",
        ),
    ],
)
def test_mistakes_are_named(values, words):
    assert words in " ".join(problems(antenna(), values))
