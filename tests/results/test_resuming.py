import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import LIVER_DAMAGE, TISSUE, bar, block, needle, on_ranks, problems, save

from fem_bioheat import CaseError, Result, load_case, run
from fem_bioheat.case.section import as_typed
from fem_bioheat.launch import find_mpiexec

ALWAYS = {"output.checkpoint_every": 1e-9}
THERMOSTAT = {
    "sources.rf.power": 8,
    "sources.rf.control": {"temperature": 70},
    "output.damage": ["cem43", "three-state"],
}
PULSED = {
    "mesh.scale": 5,
    "time.duration": 30,
    "tissues.tissue.boiling": True,
    "sources.rf.power": 25,
    "sources.rf.pulsing": {"pause": 4},
}
CIRCUIT = {
    "tissues.tissue": {"preset": "liver", "stasis": True},
    "geometry.needles.needle.tip.2": "-3 mm",
    "sources.rf.power": 5,
    "sources.rf.initial_impedance": 150,
    "sources.rf.ramp": {"rate": "10 W/min"},
}


def stop_at(row_number, how=lambda: os.kill(os.getpid(), signal.SIGTERM)):
    rows = []
    return lambda row: rows.append(row) or (len(rows) == row_number and how())


def crash():
    raise ZeroDivisionError


def numbers(node, path=()):
    """Of a summary, by their keys."""
    if isinstance(node, dict | list):
        items = node.items() if isinstance(node, dict) else enumerate(node)
        parts = (numbers(value, (*path, key)) for key, value in items if key not in ("timings", "solver"))
        return {key: value for part in parts for key, value in part.items()}
    return {path: node} if type(node) in (int, float) else {}


def cold_skin():
    tumour = {"centre": ["5 mm"], "radius": "2 mm"}
    return load_case(
        bar(
            tissues={"body": TISSUE | {"optical_absorption": 300}},
            boundaries={"left": {"temperature": 37}, "right": {"temperature": {"formula": "5 if 9 < t < 20 else 30"}}},
            time={"duration": 40, "initial": "steady"},
            thermography={"skin": "right"},
        ),
        {"inclusions.tumour": tumour, "tissues.tumour": TISSUE | {"metabolism": 1e5}},
    )


@pytest.mark.parametrize("make", [*(partial(needle, **values) for values in (THERMOSTAT, PULSED, CIRCUIT)), cold_skin])
def test_a_run_that_is_stopped_again_and_again_ends_as_an_unbroken_one(make):
    """Each pulse amplifies any change, up to the size of the time error, so that case stops in its last two."""
    case = make()
    whole = run(case)
    rows = len(whole.history["time"])
    for count in (rows - 8, 2, 2, 2, 1) if "pulsing" in str(as_typed(case)) else (3, rows // 3, rows // 3, 1):
        with pytest.raises(KeyboardInterrupt, match="Add --resume"):
            run(case, "out", resume=True, report=False, progress=stop_at(count))
        assert Result("out").summary["status"] == "interrupted"
    resumed = run(case, "out", resume=True, report=False)
    for key, value in numbers(whole.summary).items():  # the time tolerance, of what each is a part of
        scale = {"imbalance": 1, "overshoot": whole.summary["max_temperature"] - 37}.get(key[-1], abs(value))
        if key[0] == "accuracy":  # an error is part of the rise, or of the whole lesion
            scale = 1 if key[-1] == "lesion" else whole.summary["accuracy"]["rise"]
        assert numbers(resumed.summary)[key] == pytest.approx(value, abs=2e-3 * scale + 1e-12), key
    assert resumed.times.tolist() == whole.times.tolist()
    assert np.diff(resumed.history["time"]).min() > 0
    assert len(resumed.history["time"]) == pytest.approx(rows, rel=0.03)
    assert resumed.field(time=resumed.times[1]) == pytest.approx(whole.field(time=whole.times[1]), abs=0.1)
    assert not Path("out/checkpoint.h5").exists()


def test_a_run_that_fails_after_its_last_step_needs_no_further_one():
    case, taken = cold_skin().with_values(ALWAYS), []
    whole = run(case)
    with pytest.raises(KeyboardInterrupt):
        run(case, "out", progress=stop_at(len(whole.history["time"])))
    resumed = run(case, "out", resume=True, report=False, progress=taken.append)
    assert (taken, numbers(resumed.summary)) == ([], pytest.approx(numbers(whole.summary)))


def test_a_changed_case_is_refused_and_a_finished_one_is_left_alone():
    case = load_case(bar(time={"duration": 9, "initial": 20}), ALWAYS)
    with pytest.raises(ZeroDivisionError):
        run(case, "out", progress=stop_at(5, crash))
    before = {path: path.read_bytes() for path in Path("out").glob("*.*")}
    with pytest.raises(CaseError, match=r"changed in tissues\.body\.conductivity\. Undo"):
        run(case.with_values({"tissues.body.conductivity": 0.6}), "out", resume=True)
    with pytest.raises(CaseError, match=r"has not finished\. Go on with --resume"):
        run(case, "out")
    block(1, 11)
    with pytest.raises(CaseError, match=r"changed in geometry\.file\. Undo"):
        run(case, "out", resume=True)
    assert {path: path.read_bytes() for path in Path("out").glob("*.*")} == before
    block(1)
    rows = []
    steps = run(case, "out", resume=True, report=False, progress=rows.append).summary["solver"]["steps"]
    assert len(rows) == steps - 3
    run(case, "out", resume=True, report=False, progress=rows.append)
    assert len(rows) == steps - 3


def test_a_checkpoint_of_a_later_format_is_refused():
    case = bar(time={"duration": 9, "initial": 20})
    with pytest.raises(KeyboardInterrupt):
        run(case, "out", progress=stop_at(3))
    with h5py.File("out/checkpoint.h5", "r+") as file:
        file["notes"][()] = '{"format": 2}'
    with pytest.raises(CaseError, match=r"has format 2.*Upgrade"):
        run(case, "out", resume=True)


def opens_whole(folder):
    result = Result(folder)
    assert result.summary["status"] != "finished"
    for moment in result.times if Path(folder, "result.xdmf").exists() else ():
        assert 36 < result.field(time=moment).min() <= result.field(time=moment).max() < 100
    if Path(folder, "history.csv").exists():
        assert (np.diff(result.history.get("time", [])) > 0).all()


@pytest.mark.parametrize("room", [300, 5000, 30_000])
def test_a_file_that_cannot_grow_is_one_message_and_the_run_can_go_on(room):
    """A limit on the size of files stands in for a full disk."""
    case = save(as_typed(needle(**ALWAYS, **{"mesh.scale": 6, "output.times": []})))
    whole = run(case)
    program = f"""import resource, fem_bioheat.cli, fem_bioheat.parallel
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
fem_bioheat.cli.main()"""
    done = on_ranks(1, "-c", program, "run", case, "-o", "out", "--no-report")
    assert done.returncode == 1, done.stderr
    assert "cannot be written" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    opens_whole("out")
    assert run(case, "out", resume=True, report=False).field() == pytest.approx(whole.field(), abs=0.01)


def start(case, ranks):
    arguments = [sys.executable, "-m", "fem_bioheat", "run", case, "-o", "out", "--resume", "--no-report"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen([find_mpiexec(), "-n", str(ranks), *arguments], text=True, start_new_session=True, **pipes)


def wait_for_rows(process, count):
    deadline = time.monotonic() + 200
    while not (Path("out/history.csv").exists() and Path("out/history.csv").read_bytes().count(b"\n") > count):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def family(pid):
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [pid, *(member for child in children for member in family(int(child)))]


@pytest.fixture(scope="module")
def controlled(tmp_path_factory):
    case = needle(**ALWAYS, **THERMOSTAT, **{"mesh.scale": 4, "output.every": 3, "time.max_step": 1})
    return save(as_typed(case), tmp_path_factory.mktemp("case") / "case.toml"), run(case)


def assert_same(resumed, whole):
    assert resumed.summary["lesion"]["volume"] == pytest.approx(whole.summary["lesion"]["volume"], rel=2e-3)
    assert resumed.summary["sources"]["rf"] == pytest.approx(whole.summary["sources"]["rf"], rel=2e-3, abs=0.01)
    assert resumed.summary["energy"]["imbalance"] == pytest.approx(whole.summary["energy"]["imbalance"], abs=1e-4)
    for moment in whole.times:
        assert resumed.field(time=moment) == pytest.approx(whole.field(time=moment), abs=2e-3 * 33)


@pytest.mark.ranks
@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.long) for n in range(3, 10))])
def test_two_ranks_that_are_killed_at_any_moment_resume_on_one_to_the_same_lesion(controlled, seed):
    """A checkpoint is written after each step, so most of these kills land within one."""
    (case, whole), chance = controlled, random.Random(seed)
    with start(case, ranks=2) as process:
        wait_for_rows(process, chance.randrange(len(whole.history["time"]) * 3 // 4))
        members = family(process.pid)
        time.sleep(chance.uniform(0, 0.03))
        for pid in members[::-1]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    while any(
        "zombie" not in status.read_text() for pid in members if (status := Path(f"/proc/{pid}/status")).exists()
    ):
        time.sleep(0.01)
    opens_whole("out")
    assert_same(run(case, "out", resume=True, report=False), whole)


@pytest.mark.ranks
def test_ctrl_c_and_sigterm_end_every_rank_at_a_checkpoint(controlled):
    case, whole = controlled
    for ranks, rows, number in ((1, 5, signal.SIGTERM), (2, 20, signal.SIGINT), (3, 40, signal.SIGTERM)):
        with start(case, ranks) as process:
            wait_for_rows(process, rows)
            process.send_signal(number)
            assert process.communicate(timeout=100)[1].count("Add --resume") == 1
        assert Result("out").summary["status"] == "interrupted"
    assert_same(run(case, "out", resume=True, report=False), whole)


@pytest.mark.parametrize("model", ["arrhenius", "cem43", "threshold", "three-state"])
@pytest.mark.parametrize("scale", [2, 1.5])
def test_a_case_that_starts_from_a_result_ends_as_one_run_would(model, scale):
    values = {"tissues.tissue.damage": LIVER_DAMAGE | {"model": model, "stops_perfusion": True}, "time.tolerance": 2e-4}
    values |= {"sources.rf.power": 4.5, "output.times": []}
    whole = run(needle(**values, **{"time.duration": 200, "sources.rf.on": [[0, 150]]}))
    run(needle(**values, **{"time.duration": 150}), "first", report=False)
    then = {"time.duration": 50, "time.initial": "first", "sources": {}, "mesh.scale": scale}
    second = run(needle(**values).with_values(then), "second", report=False)
    assert second.history["lesion.volume"][0] == pytest.approx(Result("first").summary["lesion"]["volume"], rel=0.01)
    assert second.summary["lesion"]["volume"] == pytest.approx(whole.summary["lesion"]["volume"], rel=0.01)
    assert second.summary["probes"]["near"]["temperature"] == pytest.approx(
        whole.history["near.temperature"][-1], abs=0.03
    )
    assert run("second").field() == pytest.approx(second.field())


def test_an_earlier_result_that_does_not_fit_is_refused():
    run(needle(), "first", report=False)
    later = needle(**{"time.initial": "first"})
    assert "does not reach to" in problems(later, {"geometry.radius": "30 mm"})[0]
    assert 'no "cem43" damage in tissue' in problems(later, {"tissues.tissue.damage.model": "cem43"})[0]
    assert "results folder of a run" in problems(later, {"time.initial": "absent/folder"})[0]
    with pytest.raises(CaseError, match="which this run would replace"):
        run(later, "first", force=True)
    assert Result("first").summary["status"] == "finished"
