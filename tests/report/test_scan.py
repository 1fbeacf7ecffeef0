import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
from matplotlib.image import imread
from support import TISSUE, bar, block, problems

from fem_bioheat import run
from fem_bioheat.report import rendering, scan, write_report
from fem_bioheat.report.planes import Plane

SLOPES = np.array([4.0, -3.0, 2.0])  # Hounsfield units a millimetre
VIEW = (
    Plane(np.array([0.002, 0.003, 0.004]), np.array([0.6, 0.8, 0]), np.eye(3)[2], ("", "")),
    np.array([[-2, -3], [6, 5]]),
)


@pytest.fixture
def scanned():
    """A cube of 10 mm, in a CT whose values rise evenly, with air in one corner."""
    affine = nibabel.affines.from_matvec([[0, -1.5, 0], [1, 0, 0], [0, 0, 3]], [21, -20, -12])
    values = nibabel.affines.apply_affine(affine, np.stack(np.indices((40, 30, 10)), axis=-1)) @ SLOPES
    values[0, 0, 0] = -1000
    image = nibabel.Nifti1Image(values.astype(np.float32), affine)
    image.header["descrip"] = b"born 1961-02-03"
    nibabel.save(image, "Jane Doe.nii")
    output = {"image": "Jane Doe.nii", "image_unit": "mm"}
    return run(
        bar(geometry=block(3, 2), tissues={"body": TISSUE | {"metabolism": 1e5}}, output=output), "out", report=False
    )


@pytest.mark.parametrize(("frame", "signs"), [("RAS", [1, 1, 1]), ("LPS", [-1, -1, 1])])
def test_a_scan_is_sampled_at_the_right_places_in_either_frame(scanned, frame, signs):
    scanned.summary["mesh"]["frame"] = frame
    found = scan.backdrops(scanned, [VIEW])
    lower_right = np.array([2 + 0.6 * 5.99, 3 + 0.8 * 5.99, 4 - 2.99]) * signs
    assert found.greys[0][0, -1] == pytest.approx((lower_right @ SLOPES + 160) / 400, abs=1e-5)
    assert not found.notes


def test_slices_lie_over_a_scan_that_is_not_copied_and_may_go_missing(scanned, monkeypatch):
    monkeypatch.setattr(rendering.sys, "executable", "false")  # the 3D view takes longest

    def grey_share():
        pixels = imread("out/pictures/slices-000.png")[:, :, :3]
        return np.mean((np.ptp(pixels, axis=2) < 0.03) & (np.abs(pixels[:, :, 0] - 0.45) < 0.15))

    write_report(scanned, dpi=50)
    over_scan = grey_share()
    for path in (path for path in Path("out").rglob("*") if path.is_file()):
        assert b"1961-02" not in path.read_bytes()
        assert (b"Jane Doe" in path.read_bytes()) == (path.name == "case.toml")
    assert not list(Path("out").rglob("*.nii*"))
    shutil.move("Jane Doe.nii", "elsewhere.nii")
    assert "is not at hand" in write_report(scanned, dpi=50)[-1]
    assert "is not at hand" in Path("out/report.html").read_text()
    assert over_scan > grey_share() + 0.02


def test_a_scan_that_cannot_be_shown_gets_a_warning_without_its_name(scanned):
    far = VIEW[0], VIEW[1] + 500
    assert "does not reach the slices" in scan.backdrops(scanned, [far]).notes[0]
    Path("Jane Doe.nii").write_text("not an image")
    (note,) = scan.backdrops(scanned, [VIEW]).notes
    assert ("cannot be read" in note, "Jane" in note) == (True, False)
    assert "output.image" in problems(bar(output={"image": "none.nii"}))[0]
