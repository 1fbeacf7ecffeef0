"""Opens the result in this folder, with a slice, the outlines of tumours and vessels, and the zones of damage.

paraview --script=open_in_paraview.py
pvpython open_in_paraview.py picture.png
"""

from __future__ import annotations  # ParaView has its own Python, which may be old

import ctypes
import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from paraview import simple

WRITTEN_IN = "."
RUN = ""
INFERNO = "000004 110a30 320a5e 57106e 781c6d 9a2865 bc3754 d84c3e ed6925 f98e09 fbb61a f4df53 fcffa4"
BLUES = "08306b 08519c 2171b5 4292c6 6baed6 9ecae1 c6dbef deebf7 f7fbff"


def command_line() -> list[str]:
    """The arguments that ParaView was started with. Its window does not put them into sys.argv."""
    if sys.platform == "win32":
        line, split = ctypes.windll.kernel32.GetCommandLineW, ctypes.windll.shell32.CommandLineToArgvW
        line.restype, split.restype = ctypes.c_wchar_p, ctypes.POINTER(ctypes.c_wchar_p)
        count = ctypes.c_int()
        words = split(line(), ctypes.byref(count))
        return words[: count.value]
    if sys.platform == "darwin":
        system = ctypes.CDLL(None)
        system._NSGetArgc.restype = ctypes.POINTER(ctypes.c_int)
        system._NSGetArgv.restype = ctypes.POINTER(ctypes.POINTER(ctypes.c_char_p))
        return [os.fsdecode(word) for word in system._NSGetArgv()[0][: system._NSGetArgc()[0]]]
    return os.fsdecode(Path("/proc/self/cmdline").read_bytes()).split("\0")


def places() -> Iterator[Path]:
    """Where this script may be, the surest first. ParaView's window does not always tell a script its own path."""
    if "__file__" in globals():
        yield Path(__file__).resolve().parent
    with suppress(OSError, AttributeError):
        for word in command_line():
            if word.endswith(".py"):
                yield Path(word[len("--script=") :] if word.startswith("--script=") else word).resolve().parent
    yield from (Path.cwd(), Path(WRITTEN_IN))


def holds_this_run(place: Path) -> bool:
    """Whether it has results, and this very script. The folder that it was written in may hold another run by now."""
    return (place / "result.xdmf").is_file() and any(RUN.encode() in file.read_bytes() for file in place.glob("*.py"))


folder = next(filter(holds_this_run, places()), None)
if folder is None:
    raise FileNotFoundError(
        "The results of this script were not found. Keep it in its results folder, and start ParaView as: "
        "paraview --script=FOLDER/open_in_paraview.py"
    )
summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
dimension, lesion = summary["mesh"]["dimension"], summary.get("lesion", {})

hide_widgets = getattr(simple, "HideInteractiveWidgets", None) or simple.Hide3DWidgets
view = simple.GetActiveViewOrCreate("RenderView")
result = simple.Xdmf3ReaderT(registrationName="result", FileName=[str(folder / "result.xdmf")])
scene = simple.GetAnimationScene()
scene.UpdateAnimationUsingDataTimeSteps()
scene.GoToLast()
result.UpdatePipeline(view.ViewTime)
bounds = np.reshape(result.GetDataInformation().GetBounds(), (3, 2))
centre, size = bounds.mean(axis=1), float(np.linalg.norm(bounds[:, 1] - bounds[:, 0]))
toward, up = np.array([0.0, 0.0, 1.0]), np.array([0.0, 1.0, 0.0])

section = result
if dimension == 3:
    up = np.array(lesion.get("axis") or [0.0, 0.0, 1.0])
    toward = np.cross(np.eye(3)[np.abs(up).argmin()], up)
    centre = np.array(lesion.get("centre") or summary["hottest"])
    for needle in list(summary["applicators"].values())[:1]:
        centre = np.mean(needle["path"][:2], axis=0)
    section = simple.Slice(registrationName="slice", Input=result)
    section.SliceType.Origin, section.SliceType.Normal = centre.tolist(), toward.tolist()
    hide_widgets(proxy=section.SliceType)
    body = simple.Show(result, view)
    body.ColorArrayName, body.Opacity = ["POINTS", ""], 0.08
    toward = toward + 0.5 * np.cross(up, toward) + 0.3 * up
elif summary["mesh"]["axisymmetric"]:
    # Not with the filter that reflects, whose name, properties and output differ between versions.
    mirrored = simple.Transform(registrationName="mirrored", Input=result)
    mirrored.Transform.Scale = [-1.0, 1.0, 1.0]
    hide_widgets(proxy=mirrored.Transform)
    section = simple.AppendDatasets(registrationName="section", Input=[result, mirrored])
    centre[0] = 0.0
    centre[1] = (lesion.get("centre") or centre)[-1]

shown = simple.Show(section, view)
simple.ColorBy(shown, ("POINTS", "temperature"))
shown.Ambient, shown.Diffuse, shown.LineWidth = 1.0, 0.0, 6.0
colours = simple.GetColorTransferFunction("temperature")
# Not as a preset, whose name differs between versions.
codes = (BLUES if summary.get("ice", {}).get("volume") else INFERNO).split()
ramp = [[place, *(part / 255 for part in bytes.fromhex(code))] for place, code in enumerate(codes)]
colours.RGBPoints, colours.ColorSpace = np.ravel(ramp).tolist(), "Lab"
colours.AutomaticRescaleRangeMode = "Never"
colours.RescaleTransferFunction(summary["min_temperature"], summary["max_temperature"])
shown.SetScalarBarVisibility(view, True)
bar = simple.GetScalarBar(colours, view)
bar.Title, bar.ComponentTitle, bar.AddRangeLabels = "temperature (°C)", "", 0
bar.UseCustomLabels, bar.AutomaticLabelFormat = 1, 0
bar.LabelFormat = "{:.4g}" if "{" in bar.LabelFormat else "%.4g"  # std::format's style from 6.1, printf's before
bar.CustomLabels = np.linspace(summary["min_temperature"], summary["max_temperature"], 5).tolist()

for name, region in summary["regions"].items():
    if dimension > 1 and (region["tumour"] or region["flowing"]):
        part = simple.Threshold(registrationName=name, Input=section, Scalars=["CELLS", "region"])
        part.LowerThreshold = part.UpperThreshold = region["id"]
        flat = simple.ExtractSurface(registrationName=f"{name}, on the slice", Input=part)
        outline = simple.Show(simple.FeatureEdges(registrationName=f"{name}, its outline", Input=flat), view)
        outline.ColorArrayName, outline.LineWidth = ["POINTS", ""], 3.0
        outline.AmbientColor = outline.DiffuseColor = [0.17, 0.64, 0.37] if region["tumour"] else [0.23, 0.55, 0.85]

if summary["solver"]["steps"]:
    simple.Show(simple.AnnotateTimeFilter(registrationName="time", Input=result, Format="t = {time:g} s"), view)

ZONES = ("ice", [0.1, 0.2, 0.5], 0.12), ("injury", [0.71, 0.61, 1.0], 0.12), ("lesion", [0.37, 0.91, 0.96], 0.3)
for zone, colour, opacity in ZONES:
    if summary.get(zone, {}).get("volume"):
        edge = simple.Contour(registrationName=zone, Input=result if dimension == 3 else section)
        edge.ContourBy, edge.Isosurfaces = ["POINTS", zone], [0.0]
        skin = simple.Show(edge, view)
        skin.ColorArrayName, skin.LineWidth, skin.Opacity = ["POINTS", ""], 3.0, opacity if dimension == 3 else 1.0
        skin.AmbientColor = skin.DiffuseColor = colour

if lesion.get("volume") and dimension + summary["mesh"]["axisymmetric"] == 3:
    size = min(size, 2.5 * max(lesion["length"], lesion["diameter"]))

simple.Render(view)
view.CameraFocalPoint, view.CameraViewUp = centre.tolist(), up.tolist()
view.CenterOfRotation, view.CameraPosition = centre.tolist(), (centre + 1.8 * size * toward).tolist()
simple.SetActiveSource(section)
simple.Render(view)
if sys.argv and sys.argv[-1].endswith(".png"):
    simple.SaveScreenshot(sys.argv[-1], view, ImageResolution=[1200, 900], FontScaling="Do not scale fonts")
