"""Thermal images, in the forms in which cameras export them."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
import tifffile
from PIL import Image
from support import ROOT

from fem_bioheat import CaseError
from fem_bioheat.case.images import read_images

IMAGE = np.random.default_rng(0).uniform(20, 36, (6, 8)).round(2)
FLIR = ROOT.parent / "shared/outside/flir_radiometric.jpg"


def lines(separator=",", mark=".", start="", end="", image=IMAGE):
    rows = (separator.join(f"{value:.2f}".replace(".", mark) for value in row) for row in image)
    return "".join(f"{start.format(number)}{row}{end}\n" for number, row in enumerate(rows, 1))


def read(content=None, unit=None):
    if content is not None:
        Path("image").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_images([Path("image")], unit, "data")


EXPORTS = {
    "plain": lines(),
    "header": "File: a.jpg\nEmissivity;0,98\nReflected;20,0 °C\n\n8;6\n" + lines(";", ",", end=";"),
    "frame label": "File:;a.jpg\n\nFrame 1" + lines(";", ",", start=";"),
    "numbered": ",1,2,3,4,5,6,7,8\n" + lines(start="{},"),
    "a number missing": ",1,2,,4,5,6,7,8\n" + lines(start="{},").replace("\n3,", "\n,"),
    "numbered with no corner": "0 1 2 3 4 5 6 7\n" + lines(" ", ",", start="{} "),
    "named": "Y/X\t" + "\t".join(f"X{n}" for n in range(8)) + "\n" + lines("\t", start="Y{}\t"),
    "footer": "8,6,,,,,,\n" + lines() + "Max,35.9,,,,,,\n",
    "utf-16": lines("\t", ",").replace("\n", "\r\r\n").encode("utf-16"),
    "fahrenheit": "Unit: °F\n" + lines(image=IMAGE * 1.8 + 32),
    "kelvin": "Temperature [K]\n" + lines(image=IMAGE + 273.15),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_matrix_is_read_as_cameras_export_it(name):
    found = read(EXPORTS[name])
    assert found.temperatures == pytest.approx(IMAGE[None], abs=0.003)
    assert not found.warnings


@pytest.mark.parametrize("between", ["\n", "Frame 2\n", "# time: 5 s\n"])
def test_a_file_may_hold_a_series(between):
    assert read(lines() + between + lines(image=IMAGE + 1)).temperatures == pytest.approx(np.array([IMAGE, IMAGE + 1]))


def test_a_workbook_is_read():
    book = openpyxl.Workbook()
    for row in [["Camera", "T540"], [], [None, None, *range(8)], *([None, n, *r] for n, r in enumerate(IMAGE))]:
        book.active.append(row)
    book.save("image")
    assert read().temperatures == pytest.approx(IMAGE[None])


def test_a_tiff_is_read_in_floats_or_in_counts():
    tifffile.imwrite("image", np.array([IMAGE, IMAGE + 1]))
    assert read().temperatures == pytest.approx(np.array([IMAGE, IMAGE + 1]))
    Image.fromarray(((IMAGE + 273.15) * 100).round().astype(np.uint16)).save("image", "TIFF", compression="tiff_lzw")
    assert read().temperatures == pytest.approx(IMAGE[None])
    assert 'is read as "0.01 K"' in read().warnings[0]
    tifffile.imwrite("image", ((IMAGE + 273.15) * 25).round().astype(np.uint16))
    assert read(unit="0.04 K").temperatures == pytest.approx(IMAGE[None], abs=0.021)
    with pytest.raises(CaseError, match="Say what they count"):
        read()


@pytest.mark.skipif(not FLIR.is_file(), reason="needs a FLIR camera's file")
def test_a_radiometric_jpeg_is_read():
    # The file records its colour scale as 16206 ± 3710 counts, which its Planck constants make 25.9 to 61.6 °C.
    # The picture that it shows is brightest where it is hottest.
    (image,) = read(FLIR.read_bytes()).temperatures
    assert image.shape == (320, 240)
    assert [image.min(), image.max()] == pytest.approx([25.9, 61.6], abs=1)
    shown = np.array(Image.open(FLIR).convert("L").resize((240, 320)))
    assert np.corrcoef(shown.ravel(), image.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(mark=","), "commas both between"),
        (lines() + lines(image=IMAGE[:1, :6]), "has 6 cells on line 7"),
        (lines().replace(f"{IMAGE[2, 3]:.2f}", ">150"), '">150" on line 3'),
        (",,,,,,,\n30,31,33,32,30,,,\n" + lines(), "empty cells on line 2"),
        ("x,y,z,temperature\n" + lines(image=IMAGE[:, :4]), "remove the camera"),
        ("Room: 20 °C\nUnit: °F\n" + lines(), "names both"),
        (lines() + "Frame 2\n" + lines(image=IMAGE[:5]), "8 by 5 pixels after one of 8 by 6"),
        (b"II*\0broken", "TIFF|too few"),
        (b"", "no matrix"),
    ],
)
def test_an_unclear_file_is_refused(content, message):
    with pytest.raises(CaseError, match=rf"data \(image\) .*({message})"):
        read(content)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
def test_a_picture_in_false_colours_is_refused(kind):
    Image.new("RGB", (8, 6), "red").save("image", kind)
    with pytest.raises(CaseError, match="from the camera's software"):
        read()
