import re
from pathlib import Path

import pytest
from support import TISSUE, bar, command, on_ranks, save

from fem_bioheat import Result, load_case
from fem_bioheat.cli import main


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        try:
            main(list(arguments))
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return call


def test_run_shows_progress_and_then_a_table(cli):
    case = save(bar(title="[bold]A bar", time={"duration": 10}, probes={"[red]p": [0.005]}))
    status, out, err = cli("run", case, "--set", "time.initial=310.15 K", "--set", "time.duration=20")
    assert status == 0
    assert "[##########] 20 of 20 s" in err
    assert "[bold]A bar" in out
    assert "Probe [red]p      37.00 °C" in out
    assert Result("results/case").summary["status"] == "finished"
    assert cli("run", case)[0] == 2
    assert cli("run", case, "--force", "--no-report")[0] == 0
    assert not list(Path("results/case").glob("*.png"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["run"],
        ["rn"],
        ["run", "absent.toml"],
        ["run", "liver-rf", "-n", "0"],
        ["check", "liver-rf", "--set", "x"],
        ["new", "liver"],
    ],
)
def test_bad_input_exits_with_2(cli, arguments):
    status, _, err = cli(*arguments)
    assert status == 2
    assert err.strip()
    assert not list(Path().iterdir())


def test_check_shows_what_will_be_solved_in_si_and_writes_nothing(cli):
    status, out, _ = cli("check", save(bar(tissues={"body": TISSUE | {"perfusion": "600 ml/min/kg"}})))
    assert status == 0
    for text in ("1D, 10 cells of degree 2", "0.01 1/s", "boundaries.right\nno heat crosses it", "steady"):
        assert text in out
    assert not Path("results").exists()


def test_new_writes_an_example_and_keeps_an_edited_one(cli):
    assert "liver-rf" in cli("examples")[1]
    assert cli("new", "mine.toml")[0] == cli("new", "liver-rf")[0] == 0
    assert load_case("mine.toml") == load_case("liver-rf.toml") == load_case("liver-rf")
    Path("mine.toml").write_text("edited")
    assert cli("new", "mine.toml")[0] == 2
    assert Path("mine.toml").read_text() == "edited"


def test_mesh_needs_only_the_geometry(cli):
    status, out, _ = cli("mesh", save({"geometry": bar()["geometry"]}), "-o", "out")
    assert (status, "region body 10.0 mm" in " ".join(out.split())) == (0, True)
    assert '"left"' in Path("out/mesh.msh").read_text()


def test_help_loads_no_heavy_library():
    done = on_ranks(1, "-X", "importtime", "-m", "fem_bioheat", "--help")
    assert "doctor" in done.stdout
    assert not [name for name in ("numpy", "pydantic", "dolfinx", "gmsh") if f" {name}\n" in done.stderr]


@pytest.mark.ranks
def test_doctor_passes_here():
    done = command("doctor")
    assert done.returncode == 0, done.stdout
    assert "matches its closed form" in done.stdout


def test_doctor_fails_and_gives_the_cure_when_gmsh_cannot_load(cli, monkeypatch):
    Path("gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    status, out, _ = cli("doctor")
    assert status == 1
    assert "libGLU.so.1: cannot open shared object file. Install" in out


def test_tissues_lists_the_library_and_shows_sources(cli):
    assert "cortical-bone" in cli("tissues")[1]
    out = cli("tissues", "Liver")[1]
    assert "860.5 ml/min/kg" in out
    assert "10.13099/VIP21000-05-0" in out
    assert "(unconfirmed)" in out
    assert cli("tissues", "tumor")[::2] == (
        2,
        '"tumor" is not in the tissue library. Choose from: breast-tumour, liver-tumour.\n',
    )


def test_verify_fails_when_the_physics_is_off(cli, monkeypatch):
    from fem_bioheat.cli import verify
    from fem_bioheat.physics import pennes

    right = pennes.perfusion
    monkeypatch.setattr(pennes, "perfusion", lambda *arguments: 1.02 * right(*arguments))
    monkeypatch.setattr(verify, "CHECKS", verify.CHECKS[:2])
    status, out, _ = cli("verify")
    assert (status, out.count("FAILS")) == (1, 2)


def test_new_writes_an_examples_data_too_and_never_replaces_other_data(cli):
    assert cli("new", "patient")[0] == 0
    assert load_case("patient.toml").geometry.file == Path("data/patient.seg.nrrd").resolve()
    assert Path("data/follow-up.seg.nrrd").is_file()
    Path("data/patient.seg.nrrd").write_text("mine")
    status, _, err = cli("new", "other.toml", "--from", "patient", "--force")
    assert (status, "data/patient.seg.nrrd is there already" in err) == (2, True)
    assert (Path("data/patient.seg.nrrd").read_text(), Path("other.toml").exists()) == ("mine", False)


def test_check_shows_where_an_antenna_is_and_tells_the_two_conductivities_apart(cli):
    out = cli("check", "slot-antenna")[1]
    assert re.search(r"^applicator antenna +tip at \(.*\) mm, shaft toward", out, re.MULTILINE)
    assert re.search(r"^conductivity +[\d.]+ W/m/K", out, re.MULTILINE)
    assert re.search(r"^microwave.conductivity.915 MHz +[\d.]+ S/m", out, re.MULTILINE)
