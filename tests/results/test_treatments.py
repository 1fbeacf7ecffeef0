"""Treatments of several steps, against single runs, closed forms and the conservation of energy."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc
from support import TISSUE, command, needle, problems

from fem_bioheat import CaseError, Result, run, sensitivity, sweep
from fem_bioheat.case.section import as_typed
from fem_bioheat.case.stages import clock_warnings, stages_of
from fem_bioheat.meshing import scripts

POWER = "sources.rf.power"
PULL_BACK = [{"duration": 40}, {"name": "<second>", "duration": 20, "pull_back": "6 mm", "set": {POWER: 2}}]


def in_steps(steps, **values):
    return needle(**{"time.duration": None, "steps": steps} | values)


def stages(steps, **values):
    return stages_of(in_steps(steps, **values), scripts.resolved)


@pytest.fixture(scope="module")
def pulled_back(tmp_path_factory):
    return run(in_steps(PULL_BACK), tmp_path_factory.mktemp("treatment") / "results", report=False)


@pytest.mark.quick
def test_steps_that_change_nothing_are_one_run():
    circuit = {"sources.rf.initial_impedance": 150, POWER: 5, "time.tolerance": 5e-4}
    whole = run(needle(**circuit, **{"sources.rf.on": [[0, 45]]}))
    parts = run(in_steps([{"duration": 20}, {"duration": 25}, {"duration": 15, "pause": True}], **circuit))
    for path in ("lesion.volume", "max_temperature", "probes.near.max_temperature", "sources.rf.output_energy",
                 "sources.rf.energy", "sources.rf.series_resistance", "sources.rf.impedance_end", "energy.stored",
                 "energy.perfusion", "regions.tissue.max_temperature"):  # fmt: skip
        found, expected = parts.summary, whole.summary
        for key in path.split("."):
            found, expected = found[key], expected[key]
        assert found == pytest.approx(expected, rel=0.005), path
    assert whole.summary["lesion"]["volume"] > 1e-8
    assert (np.diff(parts.history["time"]) > 0).all()
    assert parts.times.tolist() == [0, 20, 30, 45, 60]
    assert np.abs(parts.field(time=30) - whole.field(time=30)).max() < 0.05
    assert np.abs(parts.field() - whole.field()).max() < 0.05


def test_a_needle_that_is_pulled_back_and_withdrawn_heats_as_a_moving_line_and_keeps_its_energy():
    radius, length, power, speed = 1e-4, 0.01, 0.2, 2.5e-4
    metal = {"tip": [0, 0, -0.015], "diameter": 2 * radius, "active_length": length}
    points = np.array([[0.004, z] for z in (-0.012, -0.006, 0, 0.006, 0.012)])
    result = run(
        {
            "geometry": {"script": "cylinder", "radius": 0.03, "height": 0.08, "axisymmetric": True}
            | {"needles": {"needle": metal}},
            "mesh": {"scale": 1.5},
            "tissues": {"tissue": TISSUE},
            "boundaries": {"needle": {"heat_flux": power / (2 * np.pi * radius * length)}},
            "steps": [
                {"duration": 40},
                {"duration": 40, "pull_back": 0.008},
                {"pull_back": 0.01, "speed": speed},
                {"duration": 30, "pause": True},
            ],
        }
    )
    # The sum of the heat kernel over the places and times at which heat went in.
    times, along = (np.arange(2400) + 0.5)[:, None] / 20, length * (np.arange(100) + 0.5) / 100
    heights = -0.015 + 0.008 * (times > 40) + speed * (times - 80).clip(0) + along
    spread = 4 * 1.25e-7 * (150 - times)
    kernels = [np.exp(-(r**2 + (z - heights) ** 2) / spread) / (np.pi * spread) ** 1.5 for r, z in points]
    rises = np.array([power * 120 / 4e6 * kernel.mean() for kernel in kernels])
    assert result.sample(points) - 37 == pytest.approx(rises, abs=0.02 * rises.max())
    distances = np.hypot(0.004, 0.003 - along)  # at the end of the first step, on its own mesh
    first = power * np.mean(erfc(distances / np.sqrt(4 * 1.25e-7 * 40)) / (4 * np.pi * 0.5 * distances))
    assert result.sample(points[0], time=40) - 37 == pytest.approx(first, rel=0.02)
    summary, tissue = result.summary, result.summary["regions"]["tissue"]
    held = 4e6 * tissue["volume"] * (tissue["mean_temperature"] - 37)
    assert held == pytest.approx(power * 120, rel=0.005)
    assert summary["energy"]["stored"] == pytest.approx(held, rel=1e-6)
    assert summary["energy"]["boundaries"]["needle"] == pytest.approx(power * 120, rel=0.002)
    assert [run["applicators"]["needle"]["path"][0][1] for run in summary["steps"][2]["runs"]] == pytest.approx(
        [-0.0045, 0.0005]
    )
    (warning,) = summary["warnings"]
    assert "2 dwell(s), each for 5.0 mm" in warning


def test_the_summary_is_of_the_whole_treatment(pulled_back):
    summary, history = pulled_back.summary, pulled_back.history
    first, last = (Result(pulled_back.folder / step["runs"][0]["folder"]).summary for step in summary["steps"])
    assert summary["sources"]["rf"]["energy"] == pytest.approx(3 * 40 + 2 * 20)
    assert summary["max_temperature"] == pytest.approx(history["max_temperature"].max())
    assert summary["probes"]["near"]["max_temperature"] == pytest.approx(history["near.temperature"].max())
    assert summary["lesion"]["volume"] == pytest.approx(history["lesion.volume"][-1])
    assert summary["accuracy"]["temperature"] > max(run["accuracy"]["temperature"] for run in (first, last))
    assert summary["accuracy"]["lesion"] > last["accuracy"]["lesion"]
    assert history["step"].tolist() == (1 + (history["time"] > 40)).tolist()
    assert not [text for text in summary["warnings"] if "step 1" in text and "growing" in text]
    in_the_hole = [[0.0005, -0.002]]
    assert np.isnan(pulled_back.sample(in_the_hole, time=30))
    assert pulled_back.sample(in_the_hole) > 40


def test_the_report_and_paraviews_index_have_every_step(pulled_back):
    page = pulled_back.report().read_text()
    assert "t = 60 s, &lt;second&gt;" in page
    assert "<second>" not in page
    assert "steps/001/result.h5" in (pulled_back.folder / "result.xdmf").read_text()
    assert pulled_back.to_pyvista(30).n_points != pulled_back.to_pyvista().n_points == len(pulled_back.field(time=30))


@pytest.mark.ranks
def test_an_interrupted_treatment_goes_on_from_its_own_case_file_on_two_ranks(pulled_back):
    def stop(row):
        if row["time"] > 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(in_steps(PULL_BACK, **{"output.checkpoint_every": 1e-6}), "out", progress=stop)
    with pytest.raises(CaseError, match="Go on with --resume"):
        run(in_steps(PULL_BACK), "out")
    with pytest.raises(CaseError, match=r"changed in steps\.1\.duration"):
        run(in_steps(PULL_BACK, **{"steps.1.duration": 21}), "out", resume=True)
    written = Path("out/steps/001/summary.json").stat().st_mtime_ns
    done = command("run", "out/case.toml", "-o", "out", "--resume", "--no-report", ranks=2)
    assert done.returncode == 0, done.stderr
    assert Path("out/steps/001/summary.json").stat().st_mtime_ns == written
    assert Result("out").history["near.temperature"] == pytest.approx(pulled_back.history["near.temperature"], abs=1e-3)
    assert Result("out").summary["lesion"]["volume"] == pytest.approx(pulled_back.summary["lesion"]["volume"], rel=1e-3)


def test_a_run_can_start_from_a_treatment_but_not_replace_it(pulled_back):
    later = needle(**{"time.initial": str(pulled_back.folder), "time.duration": 1, "output.times": []})
    assert run(later).history["near.temperature"][0] == pytest.approx(pulled_back.history["near.temperature"][-1], 1e-3)
    with pytest.raises(CaseError, match="which this run would replace"):
        run(later, pulled_back.folder, force=True)


def test_a_step_that_does_not_fit_is_found_before_any_results_are_lost(pulled_back):
    with pytest.raises(CaseError, match=r"steps\.1 \(step 2\): geometry\.needles\.needle sticks out"):
        run(in_steps([{"duration": 30}, {"duration": 9, "pull_back": "19 mm"}]), pulled_back.folder, force=True)
    assert Result(pulled_back.folder).summary["status"] == "finished"


def test_a_sweep_solves_the_steps_and_a_sensitivity_refuses_them(pulled_back):
    grid = {f'steps.1.set."{POWER}"': [2]}
    case = in_steps([PULL_BACK[0], PULL_BACK[1] | {"set": {POWER: 1}}])
    table = sweep(case, grid=grid, responses=["lesion.volume", "sources.rf.energy"]).table
    assert table["lesion.volume"] == pytest.approx([pulled_back.summary["lesion"]["volume"]])
    assert table["sources.rf.energy"] == pytest.approx([160])
    with pytest.raises(CaseError, match="not followed through steps"):
        sweep(case, grid=grid, responses=["probes.near.cem43"])
    with pytest.raises(CaseError, match="steps cannot be used by sensitivity"):
        sensitivity(case)


def test_changes_last_and_a_new_place_takes_that_of_the_old():
    moved = {"geometry": {"needles": {"needle": {"target": "tissue", "entry": [0, 0, 1]}}}}
    steps = [
        {"duration": 30, "pull_back": 0.001, "set": {POWER: 2}},
        {"duration": 5, "pull_back": 0.002, "pause": True},
        {"duration": 5, "set": moved, "remove": "boundaries.side"},
    ]
    first, paused, last = (stage.case for stage in stages(steps))
    assert [case.sources["rf"].is_on(1) for case in (first, paused, last)] == [True, False, True]
    assert (last.sources["rf"].power, last.boundaries) == (2, {})
    assert paused.geometry.needles["needle"]["pull_back"] == 0.003
    assert last.geometry.needles["needle"].keys() == {"target", "entry", "diameter", "active_length"}


def test_times_that_no_step_reaches_are_warned_of():
    late = stages(PULL_BACK, **{"sources.rf.on": [[0, 10], [45, 60]]})
    assert [text[:31] for text in clock_warnings(late)] == ["sources.rf.on changes at 45 s, "]
    assert not list(clock_warnings(stages(PULL_BACK, **{"sources.rf.on": [[0, 10], [30, 60]]})))


@pytest.mark.parametrize(
    ("step", "values", "message"),
    [
        ({"duraton": 5}, {}, 'steps.1.duraton is not a known key. Did you mean "duration"?'),
        ({"speed": "1 mm/s"}, {}, "steps.1.speed goes with pull_back"),
        ({"duration": 5, "speed": 1e-3, "pull_back": 0.01}, {}, "takes only one of duration, speed"),
        ({"duration": 5}, {"time.duration": 60}, "time.duration does not go with steps"),
        ({"duration": 5, "set": {"power": 5}}, {}, 'steps.1.set holds "power", which a step cannot change'),
        ({"duration": 5, "set": {"sources.rf.powr": 5}}, {}, "steps.1 (step 2): sources.rf.powr is not a known key"),
        ({"duration": 5, "remove": "boundaries.top"}, {}, "steps.1 (step 2): boundaries.top is not in the case"),
        ({"duration": 5, "set": {"geometry.needles.nedle.tip": [0, 0, 0]}}, {}, 'mean "geometry.needles.needle"?'),
        ({"pull_back": 0.01, "speed": 2}, {}, "steps.1.speed = 2 is read as m/s"),
        ({"pull_back": 15, "speed": 1e-3}, {}, "A bare number is in metres"),
        ({"pull_back": 0.03, "speed": 1e-3, "dwells": 2}, {}, "dwells = 2 leaves gaps in the track. Give 3"),
        ({"pull_back": 0.005, "speed": 1e-3}, {"sources.rf.ramp.rate": 1}, "sources.rf.ramp follows a course in time"),
    ],
)
def test_a_mistake_in_a_step_is_named(step, values, message):
    tree = as_typed(in_steps([{"duration": 60}]))
    assert message in "\n".join(problems(tree | {"steps": [{"duration": 60}, step]}, values))
