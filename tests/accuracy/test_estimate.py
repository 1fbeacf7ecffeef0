"""The estimate of the error, against problems with exact answers."""

import math

import families
import numpy as np
import pytest
from support import TISSUE, bar, block, needle

from fem_bioheat import run
from fem_bioheat.report.findings import answers

ROUNDING = 1e-9


def test_the_estimate_is_honest_and_near_in_every_dimension():
    """benchmarks/accuracy.py does the same with many more problems."""
    problems = [*families.problems(100), *families.problems(101, families.SHAPES[:3])]
    pairs = np.array([pair for _, problem in problems for pair in families.errors(problem)[1].values()]) + ROUNDING
    true, estimated = pairs.T
    assert np.mean(true <= 2 * estimated) >= 0.95
    assert np.mean(estimated <= 5 * true) > 0.7


@pytest.mark.quick
@pytest.mark.parametrize("steps", [{"step": 4}, {"tolerance": 1e-3}])
def test_the_error_of_the_steps_is_told_from_that_of_the_mesh(steps):
    """A cosine between insulated ends fades as exp(−α π² t / L²)."""
    initial = {"formula": "37 + 10 * cos(pi * x / 0.01)"}
    case = bar(
        geometry=block(1, 40), boundaries={}, time={"duration": 80, "initial": initial, **steps}, probes={"end": [0]}
    )
    summary = run(case).summary
    error = abs(summary["probes"]["end"]["temperature"] - 37 - 10 * math.exp(-1.25e-7 * math.pi**2 * 80 / 0.01**2))
    assert summary["accuracy"]["steps"]["temperature"] == pytest.approx(error, rel=0.35)
    assert summary["accuracy"]["mesh"]["temperature"] < 0.1 * error


@pytest.mark.quick
def test_a_peak_that_lies_between_two_nodes_is_counted():
    """Quadratic cells hold the parabola exactly, but with one cell its top is a third of the way along."""
    tissues = {"body": TISSUE | {"metabolism": 1e5}}
    ends = {"left": {"temperature": 37}, "right": {"temperature": 37 - 10 / 3}}
    summary = run(bar(geometry=block(1, 1), tissues=tissues, boundaries=ends, mesh={"adapt": False})).summary
    missed = 37 + 10 / 9 - summary["max_temperature"]
    assert missed == pytest.approx(10 / 36)
    assert summary["accuracy"]["temperature"] == pytest.approx(missed, rel=0.02)


def test_a_run_from_an_earlier_one_inherits_the_error_of_its_lesion():
    first = run(needle(**{"mesh.scale": 4}), "first", report=False).summary
    later = run(needle(**{"mesh.scale": 1, "time.initial": "first", "sources.rf.power": 1e-6})).summary
    own = later["accuracy"]["mesh"]["lesion"] + later["accuracy"]["steps"]["lesion"]
    inherited = first["accuracy"]["lesion"] * first["lesion"]["volume"] / later["lesion"]["volume"]
    assert inherited > own
    assert later["accuracy"]["lesion"] == pytest.approx(own + inherited, rel=0.02)


def test_a_needle_that_dries_its_tissue_says_that_its_peak_is_rough():
    values = {
        "mesh.scale": 5,
        "mesh.adapt": True,
        "tissues.tissue.boiling": True,
        "time.duration": 30,
    }
    summary = run(needle(**values, **{"sources.rf.power": 25, "sources.rf.pulsing": {"pause": 4}})).summary
    assert summary["accuracy"]["is_rough"]
    (peak,) = (finding for finding in answers(summary) if finding.name == "Peak temperature")
    assert "rough" in peak.remark
