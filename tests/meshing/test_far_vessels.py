"""A patient's vessels get cells only as far as the heat gets."""

import json
import re

import numpy as np
import pytest
import pyvista
from scipy.spatial import Delaunay
from support import LIVER_DAMAGE, TISSUE, command

from fem_bioheat import Result, load_case, run
from fem_bioheat.api.loading import checked_mesh
from fem_bioheat.cli.describe import show_mesh
from fem_bioheat.mesh.locate import Locator
from fem_bioheat.mesh.rastering import holding_cells
from fem_bioheat.meshing.far_vessels import NearVessels

RADIUS = 6


def patient(x=20, **values):
    """A ball with a needle along z at x = −15 mm, and a straight vein along y."""
    pyvista.Sphere(radius=38).save("liver.stl")
    vein = pyvista.Cylinder(center=(x, 0, 0), direction=(0, 1, 0), radius=RADIUS, height=50, resolution=40)
    vein.triangulate().clean().save("vein.stl")
    needle = {"tip": ["-15 mm", 0, "-5 mm"], "diameter": "3 mm", "active_length": "10 mm"}
    case = {
        "geometry": {"surfaces": {"liver": "liver.stl", "vein": "vein.stl"}, "unit": "mm", "needles": {"n": needle}},
        "mesh": {"scale": 2.2},
        "tissues": {
            "liver": TISSUE | {"perfusion": 0.01, "electrical_conductivity": 0.3},
            "vein": {"flowing": True, "electrical_conductivity": 0.9},
        },
        "boundaries": {"vein_wall": {"convection": {"h": 1000, "temperature": 37}}, "surface": {"temperature": 37}},
        "sources": {"rf": {"kind": "rf", "electrodes": ["n"], "ground": ["surface"], "power": 2}},
    }
    return load_case(case, values)


def test_a_far_vessel_keeps_its_volume_and_the_answers_with_fewer_cells():
    near, whole = (run(patient(**values)).summary for values in ({}, {"mesh.vessel_reach": 1}))
    assert "vessels_within" not in whole["mesh"]
    assert near["regions"]["vein"]["unmeshed_volume"] > 0.4 * near["regions"]["vein"]["volume"]
    assert near["regions"]["vein"]["volume"] == pytest.approx(np.pi * RADIUS**2 * 50e-9, rel=0.04)
    bodies = [sum(region["volume"] for region in summary["regions"].values()) for summary in (near, whole)]
    assert bodies[0] == pytest.approx(bodies[1], rel=0.003)
    assert near["mesh"]["cells"] < whole["mesh"]["cells"]
    assert near["max_temperature"] - 37 == pytest.approx(whole["max_temperature"] - 37, rel=0.03)
    assert near["accuracy"]["earlier_runs"] == []


def test_the_mesh_table_gives_a_vessels_volume_with_and_without_cells(capsys):
    show_mesh(checked_mesh(patient()).data)
    volumes = re.search(r"region vein +([\d.]+) cm³, and ([\d.]+) cm³ with no cells", capsys.readouterr().out).groups()
    assert sum(map(float, volumes)) == pytest.approx(np.pi * RADIUS**2 * 50e-3, rel=0.04)


def test_a_vessel_with_no_cells_carries_its_share_of_the_current():
    pyvista.Box((-35, 35, -30, 30, -30, 30)).triangulate().save("block.stl")

    def conductance(sigma, reach):
        """Between two faces, along the vein. It is Σ σ A / L, but for the needle and the vein's ends."""
        values = {"geometry.boundaries": {"front": "y > 0.0299", "back": "y < -0.0299"}, "mesh.vessel_reach": reach}
        values |= {"geometry.surfaces.liver": "block.stl"}
        values |= {"sources.rf.electrodes": ["front"], "sources.rf.ground": ["back"], "sources.rf.power": 0.1}
        summary = run(patient(**values, **{"tissues.vein.electrical_conductivity": sigma})).summary
        return 1 / summary["sources"]["rf"]["impedance_start"], summary["regions"]["vein"]

    (plain, vein), (better, _) = (conductance(sigma, "10 mm") for sigma in (0.3, 0.36))
    assert vein["unmeshed_volume"] > 0.4 * vein["volume"]
    assert better - plain == pytest.approx(0.06 * vein["volume"] / 0.06**2, rel=0.1)  # to first order, Δσ V E²


def test_heat_that_gets_to_a_vessel_with_no_cells_is_solved_again_or_warned_of():
    unperfused = {"tissues.liver.perfusion": 0, "boundaries.surface": None, "sources.rf.power": 1}
    again, short, whole = (
        run(patient(**unperfused, **values)).summary
        for values in ({}, {"mesh.vessel_reach": "22 mm"}, {"mesh.vessel_reach": 1})
    )
    assert short["max_temperature"] > whole["max_temperature"] + 3
    assert any("Set mesh.vessel_reach" in warning for warning in short["warnings"])
    assert not short["accuracy"]["is_met"]
    assert again["accuracy"]["earlier_runs"]
    assert again["max_temperature"] == pytest.approx(whole["max_temperature"], abs=1)
    assert not any("vessel_reach" in warning for warning in again["warnings"])


@pytest.mark.parametrize(
    "values",
    [
        {"boundaries.vein_wall.convection.temperature": 10},
        {"sources.rf.ground": ["vein_wall"]},
        {"time": {"duration": 1, "initial": 20}},
        {"mesh.adapt": False},
    ],
)
def test_a_vessel_that_matters_everywhere_has_cells_everywhere(values):
    assert NearVessels.of(patient()).names == ("vein",)
    assert NearVessels.of(patient(**values)) is None


def test_a_vessel_that_the_shaft_passes_through_is_warned_of_however_far_from_the_tip():
    values = {"geometry.needles.n.direction": [1, 0, 0], "geometry.needles.n.tip": ["-25 mm", 0, 0]}
    assert "vein" in checked_mesh(patient(**values)).data.info.applicators["n"]["regions"]


@pytest.mark.ranks
def test_a_second_burn_keeps_the_vessels_of_the_first_and_is_the_same_on_two_ranks():
    burn = {"time.duration": 2, "time.step": 1, "tissues.liver.damage": LIVER_DAMAGE, "sources.rf.power": 1}
    first = run(patient(x=0, **burn), "first", report=False).summary["mesh"]["vessels_within"]
    second = patient(x=0, **burn, **{"time.initial": "first", "geometry.needles.n.tip": ["-15 mm", "12 mm", "-5 mm"]})
    alone = run(second, "alone", report=False).summary
    assert all(capsule in alone["mesh"]["vessels_within"] for capsule in json.loads(json.dumps(first)))
    done = command("run", "alone", "-o", "both", "--no-report", ranks=2)
    assert done.returncode == 0, done.stderr
    assert Result("both").summary["sources"]["rf"] == pytest.approx(alone["sources"]["rf"], rel=1e-3)


def test_rastering_finds_the_cells_that_a_search_does():
    points = np.random.default_rng(0).uniform(-2, 14, (60, 3))
    cells = Delaunay(points).simplices
    found, nodes = holding_cells(points[cells], (9, 16, 12)), np.argwhere(np.ones((9, 16, 12)))
    searched, _, misses = Locator(points, cells).nearest(nodes.astype(float))
    assert (found.ravel() == np.where(misses > 0, -1, searched)).all()
    assert 0.3 < (found >= 0).mean() < 1
