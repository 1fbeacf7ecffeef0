import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from PIL import Image
from support import TISSUE, bar, block, command, needle

from fem_bioheat import run
from fem_bioheat.report import rendering, sections, style
from fem_bioheat.results.result import grid_of


def has_colour(path, colour):
    return (np.abs(imread(path)[:, :, :3] - to_rgb(colour)).max(axis=2) < 0.012).sum() > 50


def test_the_lesion_has_an_edge_at_the_end_and_none_at_the_start(ablation):
    first, *_, last = sorted(ablation.folder.glob("pictures/slices-*.png"))
    assert has_colour(last, style.EDGE)
    assert (imread(first) != imread(last)).mean() > 0.2


def test_a_line_gets_a_profile():
    result = run(bar(time={"duration": 9, "initial": 20}), "out")
    assert has_colour(result.folder / "temperature.png", style.HIGHER)


def test_a_cut_covers_its_plane_with_the_right_values():
    result = run(bar(geometry=block(3, 3), boundaries={"left": {"temperature": 0}, "right": {"temperature": 10}}))
    section = sections.cut(grid_of(result), np.zeros(3), np.array([1, 1, 0]) / np.sqrt(2), np.array([0, 0, 1]))
    sides = section.corners[:, 1:] - section.corners[:, :1]
    assert np.abs(np.linalg.det(sides)).sum() / 2 == pytest.approx(100 * np.sqrt(2), rel=1e-3)
    assert section.values(result.field()) == pytest.approx(section.points[:, 0] / np.sqrt(2), abs=1e-3)


def test_a_3d_run_has_a_view_with_no_display(solid_ablation):
    assert imread(solid_ablation.folder / "pictures/view.png").std() > 0.03
    assert "OpenGL" not in (solid_ablation.folder / "report.html").read_text()


def test_without_opengl_there_are_still_the_plots_and_the_report_says_so(monkeypatch):
    result = run(bar(geometry=block(3, 2), tissues={"body": TISSUE | {"metabolism": 1e5}}))
    monkeypatch.setattr(rendering.sys, "executable", "false")  # as when VTK crashes
    assert "OpenGL is not available" in result.report().read_text()
    assert imread(result.folder / "temperature.png").std() > 0.1


def test_a_report_is_rebuilt_from_a_moved_folder_alone_with_an_animation():
    run(needle(), "first", report=False)
    assert not [path for path in Path("first").rglob("*") if path.suffix in (".png", ".html", ".stl")]
    shutil.move("first", "moved")
    assert command("report", "moved", "--animate", "--dpi", 60).returncode == 0
    assert Image.open("moved/pictures/animation.gif").n_frames == 3
    assert Path("moved/report.html").is_file()


def test_report_refuses_what_it_cannot_do_and_keeps_a_page_that_is_not_its_own(ablation):
    shutil.copytree(ablation.folder, "copy")
    Path("comparison.html").write_text("mine")
    for arguments in ([], ["."], ["copy", "copy", "-o", "twice.html"], [ablation.folder, "copy"]):
        done = command("report", *arguments)
        assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert Path("comparison.html").read_text() == "mine"
