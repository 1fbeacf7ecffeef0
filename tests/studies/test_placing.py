"""Plans that choose an applicator's entry, and the number and places of its burns."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from support import LIVER_DAMAGE, TISSUE, needle

from fem_bioheat import CaseError, Result, load_case, plan, run
from fem_bioheat.api.loading import checked_mesh
from fem_bioheat.case.plans import Plan
from fem_bioheat.case.section import as_typed
from fem_bioheat.meshing.formats.markups import Pair, as_json
from fem_bioheat.studies.plan.entries import Access

VEIN = {"flowing": True, "electrical_conductivity": 0.7}


def along_the_axis(**heights):
    """Tumours of 4 mm at some heights in mm, for burns that are about 15 mm long."""
    values = {"mesh.scale": 3, "geometry.height": "60 mm", "sources.rf.power": 4, "time.tolerance": 0.01}
    for name, z in heights.items():
        values[f"geometry.tumours.{name}"] = {"centre": [0, 0, z / 1000], "diameter": "4 mm"}
        values[f"tissues.{name}"] = as_typed(needle().tissues["tissue"])
    return needle(**values)


def test_a_plan_takes_the_fewest_burns_and_its_case_file_gives_the_same_margin():
    case = along_the_axis(a=-12, b=-7, c=10).with_values({"sources.rf.on": [[0, 60]], "time.duration": 200})
    found = plan(case, "out", max_burns=4, margin="1 mm").summary["plan"]
    middles = [burn["tip"][2] + 0.005 for burn in found["burns"]]
    assert found["feasible"]
    assert middles == pytest.approx([-0.0095, 0.01], abs=0.003)
    again = run("out/run/case.toml").summary
    assert again["lesion"]["margin"] == pytest.approx(found["outcome"]["margin"])
    assert again["lesion"]["margin"] >= 0.001
    assert again["sources"]["rf"]["energy"] == pytest.approx(2 * 4 * 60)
    assert again["max_temperature"] == pytest.approx(found["outcome"]["max_temperature"])
    assert (found["heating"], Result("out/run").times[-1]) == (60, 2 * (60 + found["cool_down"]))
    assert {60, 120 + found["cool_down"]} <= set(Result("out/run").times)
    assert "Its tracks" in Path("out/report.html").read_text()


def test_a_plan_with_too_few_burns_says_that_tumour_survives():
    summary = plan(along_the_axis(a=-12, c=10), "out", max_burns=1, tries=2, report=False).summary
    assert not summary["plan"]["feasible"]
    assert summary["plan"]["outcome"]["margin"] == Result("out/run").summary["lesion"]["margin"] < 0
    assert "Raise plan.max_burns" in summary["warnings"][0]


def test_a_burn_is_moved_off_centre_to_spare_a_protected_region():
    case = along_the_axis(a=0, duct=-8)
    found = plan(case, max_burns=1, tumours="a", protect="duct", margin="0.5 mm", clearance="1 mm").summary["plan"]
    assert found["feasible"]
    assert found["outcome"]["regions.duct.ablated_fraction"] == 0
    tip = found["burns"][0]["tip"][2]
    assert tip > -0.0045
    assert tip + 0.006 - 0.001 - 0.0003 < found["outcome"]["clearance"] <= tip + 0.006 - 0.001


@pytest.fixture(scope="module")
def behind_a_vein():
    """A vein of 6 mm along y, which lies 20 mm above the tumour."""
    geometry = {
        "script": "sphere",
        "radius": 0.04,
        "needles": {"needle": {"tip": [-0.01, 0, 0], "direction": [1, 0, 0]}},
    }
    geometry["vessels"] = {"vein": {"centre": [0, 0, 0.02], "direction": [0, 1, 0], "diameter": 0.006}}
    tables = {"tissues": {"tissue": TISSUE, "vein": VEIN}, "boundaries": {"vein_wall": {"temperature": 37}}}
    case = load_case({"geometry": geometry, "mesh": {"scale": 2, "adapt": False}} | tables)
    return case, checked_mesh(case).data


@pytest.mark.parametrize(
    "entry",
    [
        {"direction": [0, 0, 1], "angle": "25 deg"},
        {"min": [-0.02, -0.01, 0.05], "max": [0.005, 0.01, 0.05]},
        {"candidates": [[0, 0, 0.05], [0.012, 0, 0.05], [-0.02, 0.01, 0.05]]},
    ],
)
def test_every_chosen_track_is_as_far_from_a_vein_as_the_distance_of_two_lines_says(behind_a_vein, entry):
    access = Access(behind_a_vein[0], Plan(entry=entry, clearance="3 mm"), behind_a_vein[1])
    for _, track in access.shortlist(np.zeros((1, 3))):
        across = np.cross(track.along, [0, 1, 0])
        exact = abs(across @ [0, 0, 0.02]) / np.linalg.norm(across) - 0.003 - 0.00075
        assert max(exact - 0.0004, 0.003) <= access.obstacles.nearest(track)[0] <= exact
        assert track.centre == pytest.approx([0, 0, 0])
        assert track.along[2] >= np.cos(np.radians(25)) - 1e-9


def test_a_window_with_no_clear_track_is_refused(behind_a_vein):
    access = Access(behind_a_vein[0], Plan(entry={"direction": [0, 0, 1], "angle": "15 deg"}), behind_a_vein[1])
    with pytest.raises(CaseError, match=r"no track to the tumour that keeps 2\.0 mm clear.* passes 1\.\d mm from vein"):
        access.shortlist(np.zeros((1, 3)))


def a_patient():
    """A case and its labels, with one vein near the tumour and one 50 mm above it."""
    x, y, z = 2.0 * np.indices((26, 26, 46))
    labels = ((x > 3) & (x < 47) & (y > 3) & (y < 47) & (z > 3) & (z < 87)).astype(np.uint8)
    labels[np.sqrt((x - 25) ** 2 + (y - 25) ** 2 + (z - 21) ** 2) < 4] = 2
    labels[(labels > 0) & (np.minimum(np.hypot(x - 25, z - 71), np.hypot(x - 9, z - 9)) < 3.5)] = 3
    image = nibabel.Nifti1Image(labels, np.diag([2.0, 2, 2, 1]))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, "patient.nii.gz")
    tissue = TISSUE | {"damage": LIVER_DAMAGE, "perfusion": 0.01}
    metal = {"target": "tumour", "direction": [0, 1, 0], "active_length": "14 mm"}
    case = {
        "geometry": {"file": "patient.nii.gz", "labels": {1: "liver", 2: "tumour", 3: "vein"}}
        | {"needles": {"needle": metal}},
        "mesh": {"scale": 2, "degree": 1, "adapt": False, "vessel_reach": "20 mm"},
        "tissues": {"liver": tissue, "tumour": tissue, "vein": {"flowing": True}},
        "boundaries": {"needle": {"temperature": 95}, "vein_wall": {"temperature": 37}},
        "time": {"duration": 200, "step": 50},
    }
    return case, labels


@pytest.mark.parametrize(
    "more", [{}, {"vary": {"time.duration": {"min": 100, "max": 200}}}], ids=["alone", "with vary"]
)
def test_a_plan_for_a_patient_passes_by_a_far_vein_that_the_mesh_leaves_out(more):
    (case, labels), entries = a_patient(), [[0.025, 0.025, 0.1], [0.041, 0.025, 0.1]]
    found = plan(case, "out", entry={"candidates": entries}, cool_down=50, tries=1, report=False, **more).summary[
        "plan"
    ]
    (burn,) = found["burns"]
    assert burn["entry"] == entries[1]
    voxels = 0.002 * np.argwhere(labels == 3) - burn["tip"]
    to_a_voxel = np.linalg.norm(np.cross(voxels, burn["direction"]), axis=1).min() - 0.00075
    assert max(to_a_voxel - 0.002, 0.002) < found["outcome"]["clearance"] < to_a_voxel
    (line,) = json.loads(Path("out/applicators.mrk.json").read_bytes())["markups"]
    assert [point["position"] for point in line["controlPoints"]] == pytest.approx(
        1000 * np.array([burn["tip"], entries[1]])
    )


def test_a_treatment_of_a_patient_keeps_a_steps_markups_without_their_name():
    second = Pair(np.array([[0.025, 0.025, 0.014], [0.041, 0.025, 0.1]]), "RAS")
    Path("Jane Doe.mrk.json").write_text(as_json({"Jane Doe": second}))
    steps = [{"duration": 50}, {"duration": 50, "set": {"geometry.needles.needle.markups": "Jane Doe.mrk.json"}}]
    result = run(load_case(a_patient()[0], {"time.duration": None, "steps": steps}), "out", report=False)
    Path("Jane Doe.mrk.json").unlink()
    assert not [path for path in Path("out").rglob("*.*") if path.is_file() and b"Doe" in path.read_bytes()]
    assert run("out/case.toml", "out", resume=True, report=False).summary == result.summary
    lines = json.loads(Path("out/applicators.mrk.json").read_bytes())["markups"]
    assert [line["name"] for line in lines] == ["needle, step 1", "needle, step 2"]
    assert lines[1]["controlPoints"][0]["position"] == pytest.approx([25, 25, 14])
    lesion = nibabel.load("out/lesion.nii.gz").get_fdata()
    assert lesion[12, 10, 10] == lesion[12, 12, 8] == 1  # beside the first needle alone, and the second


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"margin": 0.001}, "plan.vary is missing or empty"),
        ({"max_burns": 2, "vary": {"time.duration": {"min": 1, "max": 9}}}, "max_burns does not go with vary"),
        ({"entry": {"direction": [0, 0, 1], "angle": 30}}, 'Did you mean "30 deg"?'),
        ({"entry": {"min": [0, 0, 0]}}, "plan.entry.max is missing"),
        ({"entry": {"candidates": [[0, 0, 1]]}}, "no choice in an axisymmetric body"),
        ({"max_burns": 2, "avoid": "tisue"}, 'Did you mean "tissue"?'),
    ],
)
def test_a_mistake_in_placing_is_named(keys, message):
    with pytest.raises(CaseError) as caught:
        plan(along_the_axis(a=0), **keys)
    assert message in str(caught.value)
