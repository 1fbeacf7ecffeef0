import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista
from support import TISSUE, bar, block, needle

from fem_bioheat import CaseError, Result, load_case, run
from fem_bioheat.results.folder import Folder


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_pyvista_reads_the_xdmf_as_one_mesh_with_every_field_at_every_time(dim, degree):
    """A slab between plates heats evenly, at 0.3 × (20 V / 10 mm)² = 1.2 MW/m³."""
    tissue = TISSUE | {"electrical_conductivity": 0.3, "damage": {"frequency_factor": 0.1, "activation_energy": 1e-9}}
    source = {"kind": "rf", "electrodes": ["left"], "ground": ["right"], "voltage_rms": 20}
    case = {
        "geometry": block(dim, 2),
        "mesh": {"degree": degree},
        "tissues": {"body": tissue},
        "sources": {"rf": source},
    }
    result = run(case | {"time": {"duration": 20}, "output": {"times": [2.5]}}, "a <b> & c", report=False)
    reader = pyvista.get_reader(result.folder / "result.xdmf")
    assert reader.time_values == [0, 2.5, 20]
    for time in reader.time_values:
        reader.set_active_time_value(time)
        for grid in (reader.read(), result.to_pyvista(time)):
            assert isinstance(grid, pyvista.UnstructuredGrid)
            assert (grid.n_cells, grid.n_points) == ([2, 8, 48][dim - 1], (2 * degree + 1) ** dim)
            sizes = grid.compute_cell_sizes()[["Length", "Area", "Volume"][dim - 1]]
            assert np.abs(sizes).sum() == pytest.approx(0.01**dim)
            assert grid["temperature"] == pytest.approx(37 + 0.3 * time, abs=1e-5)
            assert grid["potential"] == pytest.approx(20 - 2000 * grid.points[:, 0], abs=1e-5)
            assert grid["heat_source"] == pytest.approx(1.2e6)
            assert grid["damage"] == pytest.approx(0.1 * time)
            assert set(grid["region"]) == {result.summary["regions"]["body"]["id"]}


def test_the_saved_case_runs_again_to_the_same_result_after_the_folder_is_moved():
    tissue = TISSUE | {"perfusion": "300 ml/min/kg", "conductivity": {"table": [[30, 0.4], [50, 0.6]], "of": "T"}}
    first = run(bar(tissues={"body": tissue}, time={"duration": "1 min", "initial": "300 K"}), "first", report=False)
    field, history = first.field(), first.history
    shutil.move("first", "moved")
    Path("body.geo").unlink()
    again = run("moved/case.toml", "moved", force=True, report=False)
    assert again.field() == pytest.approx(field, abs=1e-12)
    assert list(again.history["time"]) == list(history["time"])


def test_the_saved_case_has_the_defaults_of_the_script_filled_in():
    first = run(needle(**{"time.duration": 30}))
    saved = load_case(first.folder)
    assert saved.geometry.needles["needle"]["direction"] == [0, 0, 1]
    assert run(saved).summary["lesion"]["volume"] == pytest.approx(first.summary["lesion"]["volume"], rel=1e-9)


def test_earlier_results_are_replaced_only_by_force_and_only_by_a_valid_case():
    run(bar(title="first"), "out", report=False)
    Path("out/notes.txt").write_text("mine")
    with pytest.raises(CaseError, match="--force"):
        run(bar(title="second"), "out")
    with pytest.raises(CaseError, match="lft"):
        run(bar(boundaries={"lft": {"temperature": 1}}), "out", force=True)
    assert Result("out").summary["title"] == "first"
    assert run(bar(title="third"), "out", force=True, report=False).summary["title"] == "third"
    assert Path("out/notes.txt").read_text() == "mine"


def test_force_never_replaces_a_users_own_file():
    Path("case.toml").write_text("# mine")
    with pytest.raises(CaseError, match="which no run wrote"):
        run(bar(), ".", force=True)
    assert Path("case.toml").read_text() == "# mine"


def test_two_runs_cannot_share_a_folder():
    held = Folder(Path("out"), force=False)
    with pytest.raises(CaseError, match="in use by another run"):
        run(bar(), "out", force=True)
    held.close()


def test_a_name_stays_text_in_the_csv():
    name = '=1+1,"x"'
    result = run(bar(probes={name: [0.005]}))
    with (result.folder / "history.csv").open(newline="") as file:
        assert next(csv.reader(file))[1] == f"'{name}.temperature"
    assert result.history[f"{name}.temperature"] == pytest.approx([37])


def test_the_energy_balance_sees_steps_that_are_too_long():
    case = bar(boundaries={"left": {"heat_flux": {"formula": "1e4 * exp(-t / 5)"}}}, output={"times": []})
    good, bad = (run(case | {"time": {"duration": 40, **step}}).summary for step in ({}, {"step": 10}))
    assert good["energy"]["stored"] == pytest.approx(5e4 * -np.expm1(-8), rel=2e-3)
    assert (abs(good["energy"]["imbalance"]) < 2e-3, good["warnings"]) == (True, [])
    assert "energy balance is off" in bad["warnings"][0]


def test_a_result_says_what_it_does_not_have():
    result = run(bar(time={"duration": 10}))
    assert np.isnan(result.sample([[1.0]])).all()
    with pytest.raises(CaseError, match='Did you mean "temperature"'):
        result.field("temp_rature")
    (result.folder / "summary.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(CaseError, match="Upgrade"):
        Result(result.folder)
