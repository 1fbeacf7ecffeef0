import numpy as np
import pytest
from matplotlib.image import imread
from support import TISSUE, bar, block, needle

from fem_bioheat import Result, run
from fem_bioheat.report import draw, rendering, sections


def has_colour(path, colour):
    return (np.abs(imread(path)[:, :, :3] * 255 - colour).max(axis=2) < 3).sum() > 50


def test_the_picture_shows_the_edge_of_the_lesion_under_any_title():
    result = run(needle(title=r"$\bad{ 5 % & <b>"), "out")
    assert has_colour(result.folder / "lesion.png", (0x5E, 0xE7, 0xF5))


def test_a_line_gets_a_profile():
    assert has_colour(
        run(bar(time={"duration": 9, "initial": 20}), "out").folder / "temperature.png", (0x1F, 0x77, 0xB4)
    )


def test_a_cut_covers_its_plane_with_the_right_values():
    result = run(bar(geometry=block(3, 3), boundaries={"left": {"temperature": 0}, "right": {"temperature": 10}}))
    right, up = np.array([1, 1, 0]) / np.sqrt(2), np.array([0, 0, 1])
    section = sections.cut(result, np.zeros(3), right, up, ("", ""))
    sides = section.corners[:, 1:] - section.corners[:, :1]
    assert np.abs(np.linalg.det(sides)).sum() / 2 == pytest.approx(100 * np.sqrt(2), rel=1e-3)
    assert section.fields["temperature"] == pytest.approx(section.corners[:, :, 0] / np.sqrt(2), abs=1e-3)


def test_without_opengl_there_is_still_a_picture_and_a_warning(monkeypatch):
    result = run(bar(geometry=block(3, 2), tissues={"body": TISSUE | {"metabolism": 1e5}}))
    monkeypatch.setattr(rendering.sys, "executable", "false")  # as when VTK crashes
    draw(result.folder)
    assert imread(result.folder / "temperature.png").std() > 0.1
    assert "OpenGL" in Result(result.folder).summary["warnings"][0]
