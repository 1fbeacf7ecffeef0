"""Small geometries and cases for the tests."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from fem_bioheat import CaseError, load_case, run
from fem_bioheat.launch import find_mpiexec

ROOT = Path(__file__).resolve().parents[1]
# A display of each worker's own, which does not restart between ParaView's connections to it.
PVPYTHON = ["xvfb-run", "-a", "-n", str(100 + os.getpid() % 5000), "-s", "-noreset -screen 0 1280x1024x24", "pvpython"]
HAS_PARAVIEW = bool(shutil.which("pvpython") and shutil.which("xvfb-run"))
# A cooled needle and a pulsed one with their values spelled out, whose converged answers are known.
BENCHMARKS = {name: ROOT / f"benchmarks/cases/{name}.toml" for name in ("needle", "pulsed")}
TISSUE = {"conductivity": 0.5, "density": 1000, "specific_heat": 4000}
LIVER_DAMAGE = {"frequency_factor": 7.39e39, "activation_energy": 2.577e5}
EDGE = 2.577e5 / (8.314462618 * np.log(7.39e39 * 100)) - 273.15  # the damage reaches 1 in 100 s
STILL = TISSUE | {"conductivity": 1e-9, "damage": LIVER_DAMAGE}


def geo(text, name="body.geo", unit="mm", **more):
    Path(name).write_text(text + "\n")
    return {"file": str(Path(name).resolve()), "unit": unit, **more}


def block(dim, cells=10, size=10, **more):
    """A line, square or cube of `size` mm. Region: body. Boundaries: left (x = 0), right, and rest."""
    lines = [f"Point(1) = {{0, 0, 0}}; a() = Extrude {{{size}, 0, 0}} {{ Point{{1}}; Layers{{{cells}}}; }};"]
    kinds = ["Point", "Curve", "Surface", "Volume"]
    for axis in range(1, dim):
        step = ", ".join(str(size * (axis == i)) for i in range(3))
        lines.append(f"a() = Extrude {{{step}}} {{ {kinds[axis]}{{a(1)}}; Layers{{{cells}}}; }};")
    face, far = kinds[dim - 1], size + 1
    lines.append(f'Physical {kinds[dim]}("body") = {{a(1)}}; rest() = {face}{{:}};')
    for name, x in (("left", 0), ("right", size)):
        lines.append(f"f() = {face} In BoundingBox{{{x} - 1e-4, -1, -1, {x} + 1e-4, {far}, {far}}}; rest() -= f();")
        lines.append(f'Physical {face}("{name}") = {{f()}};')
    if dim > 1:
        lines.append(f'Physical {face}("rest") = {{rest()}};')
    return geo("\n".join(lines), **more)


def layers(*ends, cell=0.25, **more):
    """A line cut at `ends` in mm. Regions: a, b, ... Boundaries: left, right, and ab, bc, ... between them."""
    lines = [f"Point({i + 1}) = {{{x}, 0, 0, {cell}}};" for i, x in enumerate(ends)]
    names = "abcdef"[: len(ends) - 1]
    lines += [
        f'Line({i + 1}) = {{{i + 1}, {i + 2}}}; Physical Curve("{n}") = {{{i + 1}}};' for i, n in enumerate(names)
    ]
    points = ["left", *(names[i : i + 2] for i in range(len(names) - 1)), "right"]
    lines += [f'Physical Point("{name}") = {{{i + 1}}};' for i, name in enumerate(points)]
    return geo("\n".join(lines), **more)


def scattered(*spans, size=50):
    """A line of `size` mm. Regions: tumour, which is all of the spans, and body. Boundaries: left, right."""
    ends = [0, *(end for span in spans for end in span), size]
    lines = [f"Point({i + 1}) = {{{x}, 0, 0, 0.25}};" for i, x in enumerate(ends)]
    lines += [f"Line({i}) = {{{i}, {i + 1}}};" for i in range(1, len(ends))]
    lines += [f'Physical Curve("{name}") = {{{i}:{len(ends) - 1}:2}};' for i, name in enumerate(("body", "tumour"), 1)]
    return geo("\n".join([*lines, f'Physical Point("left") = {{1}}; Physical Point("right") = {{{len(ends)}}};']))


def shell(inner, outer, cells):
    """The r-z half plane between two spheres, in mm. Region: body. Boundaries: inner, outer."""
    return geo(
        f"""Point(1) = {{0, 0, 0}};
        Point(2) = {{0, -{inner}, 0}}; Point(3) = {{0, -{outer}, 0}}; Point(4) = {{{outer}, 0, 0}};
        Point(5) = {{0, {outer}, 0}}; Point(6) = {{0, {inner}, 0}}; Point(7) = {{{inner}, 0, 0}};
        Line(1) = {{2, 3}}; Circle(2) = {{3, 1, 4}}; Circle(3) = {{4, 1, 5}}; Line(4) = {{5, 6}};
        Circle(5) = {{6, 1, 7}}; Circle(6) = {{7, 1, 2}}; Curve Loop(1) = {{1:6}}; Plane Surface(1) = {{1}};
        Transfinite Curve{{1:6}} = {cells + 1}; Transfinite Surface{{1}} = {{2, 3, 5, 6}};
        Physical Surface("body") = {{1}}; Physical Curve("outer") = {{2, 3}}; Physical Curve("inner") = {{5, 6}};""",
        axisymmetric=True,
    )


def bar(**tables):
    """A steady bar held at 37 °C on its left."""
    case = {
        "geometry": tables.get("geometry") or block(1),
        "tissues": {"body": TISSUE},
        "boundaries": {"left": {"temperature": 37}},
    }
    return case | tables


def needle(**values):
    """A short ablation in a small cylinder, on a coarse mesh."""
    tissue = TISSUE | {
        "perfusion": 0.005,
        "electrical_conductivity": {"formula": "0.333 * (1 + 0.015 * (T - 37))"},
        "damage": LIVER_DAMAGE | {"stops_perfusion": True},
    }
    case = {
        "geometry": {
            "script": "cylinder",
            "radius": "20 mm",
            "height": "40 mm",
            "axisymmetric": True,
            "needles": {"needle": {"tip": [0, 0, "-5 mm"], "diameter": "2 mm", "active_length": "10 mm"}},
        },
        "mesh": {"scale": 2, "adapt": False},
        "tissues": {"tissue": tissue},
        "boundaries": {"side": {"temperature": 37}},
        "sources": {"rf": {"kind": "rf", "electrodes": ["needle"], "ground": ["side"], "power": 3}},
        "time": {"duration": 60, "tolerance": 2e-3},
        "output": {"times": [30]},
        "probes": {"near": ["3 mm", 0, 0]},
    }
    return load_case(case, values)


def drawn(geometry, depth, tissues=None, **tables):
    """A case whose lesion is drawn. `depth` is a formula of how far a place is inside it, in metres."""
    initial = {"formula": f"{EDGE} + 10 * tanh(100 * ({depth}))"}
    return {
        "geometry": geometry,
        "tissues": tissues or {"tissue": STILL, "tumour": STILL},
        "time": {"duration": 100, "step": 100, "initial": initial},
    } | tables


def save(tree, name="case.toml"):
    Path(name).write_text(tomli_w.dumps(tree))
    return name


def problems(case, values=None):
    """The lines of the CaseError that running the case must raise."""
    with pytest.raises(CaseError) as caught:
        run(load_case(case, values))
    return caught.value.problems


def orders(errors, ratio=2):
    return np.log(np.array(errors[:-1]) / errors[1:]) / np.log(ratio)


def on_ranks(ranks, *arguments, **options):
    """Runs Python with the arguments. A hang fails the test."""
    start = [find_mpiexec(), "-n", str(ranks)] if ranks > 1 else []
    command = [*start, sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, stdin=subprocess.DEVNULL, **options)


def command(*arguments, ranks=1, **options):
    return on_ranks(ranks, "-m", "fem_bioheat", *arguments, **options)
