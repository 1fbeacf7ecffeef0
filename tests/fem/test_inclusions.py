import numpy as np
import pytest
from support import TISSUE, bar, block, problems

from fem_bioheat import run


@pytest.mark.parametrize(
    ("geometry", "centre", "volume"),
    [
        (lambda: block(1, 12), [0.0043], 2 * 0.002),
        (lambda: block(2, 12), [0.0043, 0.005], np.pi * 0.002**2),
        (lambda: block(2, 12, axisymmetric=True), [0, 0.005], 4 / 3 * np.pi * 0.002**3),
        (lambda: block(3, 7), [0.0043, 0.005, 0.006], 4 / 3 * np.pi * 0.002**3),
    ],
)
def test_an_inclusion_has_the_volume_of_its_ball_on_a_coarse_mesh(geometry, centre, volume):
    tissues = {"body": TISSUE, "lump": TISSUE | {"metabolism": 1e5}}
    case = bar(geometry=geometry(), tissues=tissues, inclusions={"lump": {"centre": centre, "radius": "2 mm"}})
    summary = run(case | {"boundaries": {"right": {"temperature": 37}}}).summary
    assert summary["energy"]["metabolism"] == pytest.approx(1e5 * volume, rel=3e-3)


def test_an_inclusion_warms_the_skin_as_a_meshed_tumour_does():
    case = {
        "geometry": {"script": "breast", "axisymmetric": True},
        "tissues": {"breast": {"preset": "breast"}, "tumour": {"preset": "breast-tumour"}},
        "boundaries": {"core": {"temperature": 37}, "skin": {"convection": {"h": 10, "temperature": 21}}},
        "thermography": {},
    }
    ball = {"tumour": {"centre": [0, 0, 0.055], "radius": 0.008}}
    meshed = run(case | {"geometry": case["geometry"] | {"tumours": ball}}).summary["thermography"]
    blurred = run(case | {"inclusions": ball}).summary["thermography"]
    assert blurred["contrast"] == pytest.approx(meshed["contrast"], rel=0.02)


@pytest.mark.parametrize(
    ("name", "centre", "message"),
    [("lump", [5], "outside the body"), ("other", [0.005], "has no tissue"), ("body", [0.005], "name of a region")],
)
def test_an_inclusion_that_cannot_work_is_refused(name, centre, message):
    case = bar(tissues={"body": TISSUE, "lump": TISSUE}, inclusions={name: {"centre": centre, "radius": 0.001}})
    assert message in "\n".join(problems(case))


def heated_ball(dim, conductivity=0.5, **tables):
    """A ball of 1 mm radius among cells of 12 mm. Returns its case and centre. The walls have the exact 1 / r."""
    centre, distance = {
        2: ([0, 0.0231], "r**2 + (z - 0.0231)**2"),
        3: ([0.0243, 0.026, 0.0231], "(x - 0.0243)**2 + (y - 0.026)**2 + (z - 0.0231)**2"),
    }[dim]
    walls = {"temperature": {"formula": f"37 + 1e7 * 1e-9 / (3 * 0.5) / sqrt({distance})"}}
    return {
        "geometry": block(dim, 4, 50, axisymmetric=dim == 2),
        "tissues": {"body": TISSUE, "lump": TISSUE | {"metabolism": 1e7, "conductivity": conductivity}},
        "inclusions": {"lump": {"centre": centre, "radius": 0.001}},
        "boundaries": dict.fromkeys(["left", "right", "rest"][3 - dim :], walls),
    } | tables, centre


@pytest.mark.parametrize(("dim", "conductivity"), [(2, 0.5), (2, 0.1), (2, 5), (3, 0.5)])
def test_a_heated_inclusion_smaller_than_its_cells_has_the_closed_form(dim, conductivity):
    """The rise at its centre is q R² (1 / 3k outside + 1 / 6k inside)."""
    case, centre = heated_ball(dim, conductivity)
    result = run(case)
    assert result.sample([centre]) - 37 == pytest.approx(10 * (1 / 1.5 + 1 / (6 * conductivity)), rel=0.015)
    assert result.summary["energy"]["metabolism"] == pytest.approx(1e7 * 4 / 3 * np.pi * 1e-9, rel=0.01)
    assert not any("inclusions" in warning for warning in result.summary["warnings"])


def test_an_inclusion_that_is_too_small_for_a_fixed_mesh_is_warned_of():
    warnings = run(heated_ball(2, mesh={"adapt": False})[0]).summary["warnings"]
    assert any("inclusions.lump has a radius of 1" in warning for warning in warnings)


def test_the_case_in_a_results_folder_runs_again_where_an_inclusion_has_a_preset():
    case = {
        "geometry": {"script": "box", "size": [0.05]},
        "tissues": {"tissue": {"preset": "breast"}, "tumour": {"preset": "breast-tumour"}},
        "inclusions": {"tumour": {"centre": [0.025], "radius": 0.005}},
        "boundaries": {"bottom": {"temperature": 37}},
    }
    first = run(case, "first", report=False).summary
    assert run("first/case.toml").summary["max_temperature"] == pytest.approx(first["max_temperature"])
