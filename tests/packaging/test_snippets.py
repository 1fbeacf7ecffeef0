"""Runs the blocks of each page in order, as a reader would, in an empty folder."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import nibabel
import numpy as np
import pytest
import pyvista
from support import HAS_PARAVIEW, PVPYTHON, ROOT, TISSUE, command, save

import fem_bioheat
from fem_bioheat import Result
from fem_bioheat.case import files
from fem_bioheat.case.schema import STUDIES

INSTALLS_OR_TIMES = ("install.md", "benchmarks.md", "validation.md")
PAGES = [page for page in sorted((ROOT / "docs").glob("*.md")) if page.name not in INSTALLS_OR_TIMES]
SCHEMA = json.loads((ROOT / "case.schema.json").read_text())
BIN = Path(sys.executable).parent
# The demo is the Makefile's own, but in this folder. `make test` is what is running.
PRELUDE = f"""set -e
PATH={shlex.quote(str(BIN))}:$PATH
source() {{ test "$1" = .venv/bin/activate; }}
make() {{ test "$1" = test || command make -f {shlex.quote(str(ROOT))}/Makefile -o install BIN="${{PATH%%:*}}" "$@"; }}
paraview() {{ {shlex.join(PVPYTHON) if HAS_PARAVIEW else "test -f"} "${{1#--script=}}"; }}
"""


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def merged(base, part):
    if not (isinstance(base, dict) and isinstance(part, dict)) or part.keys() & {"formula", "table"}:
        return part
    return base | {key: merged(base.get(key), value) for key, value in part.items()}


def follow(page):
    Path("geometries").symlink_to(ROOT / "geometries")
    case = CASES.get(page.stem, dict)()
    for language, text in blocks(page):
        if language == "toml":
            whole = merged(case, part := tomllib.loads(text))
            jsonschema.validate({"tissues": {}} | whole, SCHEMA)
        if name := re.match(r"# (\S+\.(?:toml|py))\n", text):
            Path(name[1]).write_text(text)
        elif language == "toml":
            case = solve(whole, part)
        else:
            start = {"sh": ["bash", "-c", PRELUDE + text], "python": [sys.executable, "-c", text]}[language]
            environment = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
            done = subprocess.run(start, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=environment)
            assert done.returncode == 0, text + done.stderr
            assert "Traceback" not in done.stderr
            assert done.stdout.count("\n") >= text.count("print(")


def solve(whole, part):
    """Returns the case that the next part is laid over."""
    geometry = part.get("geometry", {})
    if geometry.keys() & {"file", "surfaces"}:
        whole = {"geometry": geometry, "mesh": {"scale": 1 if geometry.get("file") == "body.msh" else 2}}
    if "tissues" not in whole:
        done = command("mesh", save(whole), "--force")
        assert done.returncode == 0, done.stderr
    else:
        study = next((name for name in STUDIES if name in part), "run")
        assert getattr(fem_bioheat, study)(whole).summary["status"] == "finished"
    return whole


def warmed(geometry, **tissues):
    extra = {"electrical_conductivity": 0.333, "optical_absorption": 100, "attenuation": 5}
    tissues = {name: TISSUE | extra | own for name, own in ({"tissue": {}} | tissues).items()}
    return {"geometry": geometry, "mesh": {"scale": 3}, "tissues": tissues, "time": {"duration": 1}}


def a_column(**more):
    return warmed({"script": "cylinder", "radius": 0.02, "height": 0.04, "axisymmetric": True}) | more


def a_breast():
    geometry = {"script": "breast", "axisymmetric": True, "tumours": {"tumour": {"depth": 0.02, "diameter": 0.01}}}
    return {
        "geometry": geometry,
        "mesh": {"scale": 3},
        "tissues": {"breast": {"preset": "breast"}, "tumour": {"preset": "breast-tumour"}},
        "boundaries": {"core": {"temperature": 37}, "skin": {"convection": {"h": 10, "temperature": 21}}},
        "probes": {"skin": [0, 0.072]},
        "thermography": {},
    }


def a_needle():
    geometry = {"script": "sphere", "radius": 0.03, "needles": {"needle": {"tip": [0, 0, -0.01]}}}
    return warmed(geometry | {"vessels": {"vein": {"centre": [0.015, 0, 0], "diameter": 0.008}}}, vein={})


def a_treatment():
    case = a_column(
        sources={"generator": {"kind": "rf", "electrodes": "needle", "ground": "side", "power": 3}}, time={}
    )
    case["geometry"]["needles"] = {"needle": {"tip": [0, 0, -0.015]}}
    return case


def a_field():
    grid = pyvista.ImageData(dimensions=(3, 3, 3), spacing=(20, 20, 20), origin=(-20, -20, -20))
    grid["sar"] = np.full(27, 100.0)
    grid.save("sar.vti")
    return a_column()


def an_anatomy():
    body = pyvista.Box((-50, 50, -50, 50, -50, 50))
    body.triangulate().save("body.stl")
    assert command("mesh", "body.stl", "--unit", "mm", "--set", "mesh.scale=4", "-o", "body.msh").returncode == 0
    for name, radius, x in (("liver.stl", 40, -40), ("tumour.stl", 12, -55), ("vein.ply", 14, -20)):
        pyvista.Sphere(radius=radius, center=(x, 0, 0)).save(name)
    labels = np.zeros((24, 24, 24), dtype=np.uint8)
    labels[2:22, 2:22, 2:22], labels[5:11, 5:11, 5:11] = 1, 2
    labels[13:19, 13:19, 5:12], labels[13:19, 13:19, 12:19] = 3, 4
    image = nibabel.Nifti1Image(labels, np.diag([3.0, 3, 3, 1]))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, "segmentation.nii.gz")
    return {}


def a_mesh():
    Path("body.geo").write_text('SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 10, 10, 10};')
    assert command("mesh", "body.geo", "--unit", "mm", "-o", "body.msh").returncode == 0
    return {}


CASES = {
    "anatomy": an_anatomy,
    "field": a_field,
    "laser": a_column,
    "meshes": a_mesh,
    "rf": a_needle,
    "studies": lambda: a_breast() | {"uncertainty": {"samples": 4, "parameters": {}}},
    "thermography": a_breast,
    "tissues": lambda: warmed({"script": "box", "size": 0.05, "layers": {"liver": 0.01}}),
    "treatments": a_treatment,
    "ultrasound": lambda: (
        warmed(
            {"script": "cylinder", "radius": 0.02, "height": 0.08, "layers": {"muscle": 0.01, "cortical": 0.01}}
            | {"layers_from": "top"},
            muscle={},
            cortical={"shear_attenuation": 200},
        )
        | {"mesh": {"scale": 8, "degree": 1}, "time": {"duration": 0.2, "step": 0.2}}
    ),
}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p) and p.stem != "inverse"], ids=lambda page: page.stem)
def test_a_page_can_be_followed(page):
    follow(page)


def test_the_parts_of_an_estimate_and_a_plan_can_be_solved():
    estimate, plan = (tomllib.loads(text) for _, text in blocks(ROOT / "docs/inverse.md"))
    Path("thermogram.csv").write_bytes((ROOT / "examples/data/thermogram.csv").read_bytes())
    breast = merged(files.read_tree(files.examples()["find-tumour"]), {"mesh": {"scale": 2}})
    solve(breast | merged(estimate, {"estimate": {"starts": 1}}), estimate)
    needle = files.read_tree(files.examples()["cooled-needle"])
    tumour = {"axisymmetric": True, "tumours": {"tumour": {"centre": [0, 0, 0], "diameter": 0.01}}}
    more = {"geometry": tumour, "tissues": {"tumour": needle["tissues"]["tissue"]}, "mesh": {"scale": 3}}
    solve(merged(needle, more | merged(plan, {"plan": {"tries": 3}})), plan)


@pytest.mark.ranks
def test_the_readme_can_be_followed_and_its_demo_ablates_the_tumour_beside_a_vein():
    follow(ROOT / "README.md")
    demo, mine = Result("results/liver-pulsed"), Result("results/mine").summary
    summary = demo.summary
    assert summary["sources"]["generator"]["pauses"] > 20
    assert abs(summary["energy"]["imbalance"]) < 0.01
    assert summary["tumours"]["tumour"]["ablated_fraction"] > 0.98
    assert 0 < summary["lesion"]["margin"] < 0.002  # the vein is 2 mm from the tumour
    assert summary["warnings"] == [
        "The margin of tumour is bounded by the vessel vein: tissue beside that stays alive."
    ]
    assert mine["lesion"]["margin"] < 0  # a short burn leaves tumour alive
    assert (demo.folder / "report.html").stat().st_size < 10e6
    assert "off in diameter" in (demo.folder / "report.html").read_text()
    assert "sources.generator.on" in Path("comparison.html").read_text()

    def reach(side, along):
        radii = np.arange(0.005, 0.025, 1e-4)
        levels = demo.sample([(-0.045 + side * radius, -0.01 + along, 0.01) for radius in radii], "injury")
        return radii[np.argmax(levels < 0)]

    assert reach(+1, 0) < reach(-1, 0) - 0.003
    assert reach(+1, 0) < reach(+1, 0.009) - 0.001  # narrower at the vein than beside it: a dent
