"""The lesions here are drawn: with next to no conduction, each is where its initial temperature is above EDGE."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation
from support import EDGE, STILL, drawn

from fem_bioheat import CaseError, run
from fem_bioheat.cli import main
from fem_bioheat.results.agreement import agreement

R = 10.0  # mm
BALL = "0.01 - sqrt(r**2 + z**2)"


def in_cylinder(folder, depth, **parts):
    geometry = {"script": "cylinder", "radius": 0.02, "height": 0.04, "axisymmetric": True} | parts
    return run(drawn(geometry, depth, {"tissue": STILL}), folder, report=False)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    return in_cylinder(tmp_path_factory.mktemp("ball") / "out", BALL)


def segmented(*centres, radius=R, voxel=(0.8, 0.8, 0.8), turn=(0, 0, 0), middle=None, reach=(16, 16, 16), unit="mm"):
    """Saves balls with the labels 1, 2, ... on a grid around `middle`, which is the first one's centre by default."""
    shape, axes = (
        np.ceil(2 * np.array(reach) / np.abs(voxel)).astype(int),
        Rotation.from_rotvec(turn).as_matrix() * voxel,
    )
    origin = np.add(centres[0] if middle is None else middle, [0.11, 0.23, 0.37]) - axes @ (shape - 1) / 2
    places = np.stack(np.indices(shape), axis=-1) @ axes.T + origin
    labels = sum(n * (np.linalg.norm(places - centre, axis=-1) < radius) for n, centre in enumerate(centres, 1))
    image = nibabel.Nifti1Image(labels.astype(np.uint8), nibabel.affines.from_matvec(axes, origin))
    image.header.set_xyzt_units(unit)
    nibabel.save(image, "Jane Doe.nii")
    return Path("Jane Doe.nii")


def scores(result, path, **options):
    return agreement(result, path, "lesion", **options).summary


@pytest.mark.parametrize(
    ("grid", "offset"),
    [({}, (4, 0, 0)), ({"voxel": (-0.6, 0.9, 2), "turn": (0.3, -0.5, 0.2)}, (0, 2.4, 3.2))],
    ids=["cubes", "slanting slabs"],
)
def test_two_offset_balls_have_the_scores_of_their_closed_forms(ball, grid, offset):
    """The distance from one sphere to the other is spread evenly from 0 to the offset, by area."""
    found, d = scores(ball, segmented(offset, **grid)), 4.0
    lens = (4 * R + d) * (2 * R - d) ** 2 / (16 * R**3)
    assert [found[key] for key in ("dice", "sensitivity", "precision")] == pytest.approx([lens] * 3, abs=0.008)
    assert found["mean_surface_distance"] == pytest.approx(d / 2e3, abs=7e-5)
    assert found["surface_distance_95"] == pytest.approx(0.95 * d / 1e3, abs=1.5e-4)


def test_a_prediction_beyond_a_cropped_image_still_counts_against_it(ball):
    found = scores(ball, segmented((0, 0, 0), radius=6, voxel=(0.7, 0.7, 0.7), reach=(7, 14, 14)))
    assert (found["sensitivity"], found["precision"]) == (1, pytest.approx(0.6**3, abs=0.003))
    assert found["beyond_image"] == pytest.approx(2e-9 * np.pi * 3**2 * (3 * R - 3) / 3, rel=0.03)  # two caps
    assert found["mean_surface_distance"] == pytest.approx(0.004, abs=2e-4)
    assert any("beyond the edges" in warning for warning in found["warnings"])


def test_zones_that_lie_apart_have_distances_and_a_warning(ball):
    found = scores(ball, segmented((0, 60, 0), voxel=(1.25, 1.25, 1.25)))
    assert (found["dice"], found["sensitivity"], found["precision"]) == (0, 0, 0)
    assert found["mean_surface_distance"] == pytest.approx((60 + R**2 / 180 - R) / 1e3, abs=2e-4)
    assert "do not overlap" in (text := " ".join(found["warnings"]))
    assert "100% of the measured zone is outside the model" in text


def test_the_hole_and_the_film_of_a_needle_are_filled_only_within_the_lesion():
    needle = {"needles": {"needle": {"tip": [0, 0, "-4 mm"], "diameter": "2 mm", "active_length": "10 mm"}}}
    film = "sqrt(r**2 + min(z + 0.003, 0)**2) - 0.002"
    result = in_cylinder("out", f"min({BALL}, {film})", **needle)
    assert result.summary["lesion"]["volume"] < 0.965 * 4e-9 / 3 * np.pi * R**3
    found = scores(result, segmented((0, 0, 0)))
    assert found["precision"] > 0.998
    assert found["sensitivity"] > 0.995
    assert found["surface_distance_95"] < 1e-4
    assert found["track_volume"] == pytest.approx(1e-9 * np.pi * (4 * 12.9 + 16 / 3), rel=0.12)


def test_a_result_in_lps_meets_a_segmentation_in_ras():
    import pyvista

    grid = pyvista.ImageData(dimensions=(7, 7, 7), spacing=(4, 4, 4), origin=(18, 8, -12)).to_tetrahedra()
    grid.clear_data()
    grid.field_data["SPACE"] = ["LPS"]
    grid.save("body.vtu")
    squared = "((x - 0.03)**2 + (y - 0.02)**2 + z**2) / 1e-4"
    case = {
        "geometry": {"file": "body.vtu", "unit": "mm", "default_region": "body"},
        "mesh": {"adapt": False},
        "tissues": {"body": STILL},
        "time": {"duration": 100, "step": 100, "initial": {"formula": f"{EDGE} + 1 - {squared}"}},
    }
    result, path = run(case), segmented((-30, -20, 0), voxel=(2, 2, 2))
    found = scores(result, path)
    assert (found["dice"], found["frame"], found["warnings"][:-1]) == (pytest.approx(1, abs=0.005), "LPS", [])
    with pytest.raises(CaseError, match="is in LPS"):
        scores(result, path, frame="RAS")
    del result.summary["mesh"]["frame"]  # as the first release wrote it
    assert "add --frame LPS" in " ".join(scores(result, path)["warnings"])
    assert scores(result, path, frame="LPS")["dice"] == found["dice"]


def test_no_lesion_scores_zero():
    found = scores(in_cylinder("out", "-0.01 + 0 * r"), segmented((0, 0, 0)))
    assert (found["dice"], found["precision"], found["surface_distance_95"]) == (0, None, None)


def test_the_command_prints_and_saves_the_scores_of_the_chosen_label(ball, capsys):
    path = segmented((0, 0, 12), (0, 0, 0), radius=5, middle=(0, 0, 0), reach=(16, 16, 20), unit="unknown")
    main(["compare", str(ball.folder), str(path), "--label", "2", "--unit", "mm", "-o", "scores"])
    text = Path("scores/compare-lesion.json").read_text()
    assert json.loads(text)["dice"] == pytest.approx(2 / 9, abs=0.005)
    assert f"{json.loads(text)['dice']:.3f}" in capsys.readouterr().out.splitlines()[0]
    assert "Jane" not in text
    assert imread("scores/compare-lesion.png").std() > 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Jane Doe.nii does not say what its coordinates are in. Add that beside it, as in --unit mm"),
        (["--unit", "kg"], "no unit of length"),
        (["--unit", "mm"], "has the labels 1, 2. Choose"),
        (["--unit", "mm", "--label", "3"], "Give --label one of 1, 2"),
        (["--unit", "um", "--label", "1"], "Check its unit"),
        (["--zone", "injury"], "has no injury"),
    ],
)
def test_bad_input_gets_a_way_out(ball, capsys, options, message):
    path = segmented((0, 0, 12), (0, 0, 0), radius=5, unit="unknown")
    with pytest.raises(SystemExit, match="2"):
        main(["compare", str(ball.folder), str(path), *options])
    assert message in capsys.readouterr().err
