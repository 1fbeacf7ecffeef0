"""The examples of the studies run by their names."""

import numpy as np
import pytest
from support import command

from fem_bioheat import Result

pytestmark = pytest.mark.long


def example(study, name, *more):
    done = command(study, name, *more)
    assert done.returncode == 0, done.stderr
    assert (Result(f"results/{name}-{study}").folder / f"{study}.png").is_file()
    return Result(f"results/{name}-{study}")


def test_the_breasts_sweep_gives_figueiredos_recomputed_contrasts():
    table = example("sweep", "breast-sweep").table
    at_15_mm = np.isclose(table["geometry.tumours.tumour.depth"], 0.015)
    assert table["thermography.contrast"][at_15_mm] == pytest.approx([0.703, 1.169, 1.603, 2.015], abs=0.005)


def test_the_forearms_contrast_falls_with_depth_and_grows_with_size():
    contrasts = example("sweep", "forearm-sweep").table["thermography.contrast"].reshape(4, 3)
    assert (np.diff(contrasts, axis=0) < 0).all()
    assert (np.diff(contrasts, axis=1) > 0).all()


def test_perfusion_cools_the_bone_at_every_angle_and_frequency():
    peaks = example("sweep", "muscle-bone").table["probes.bone.temperature"].reshape(-1, 2)
    assert (peaks[:, 1] < peaks[:, 0]).all()


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        pytest.param("find-tumour", {"inclusions.tumour.radius": 0.008}, marks=pytest.mark.ranks),
        ("line-source", {"tissues.sample.conductivity": 0.58, "tissues.sample.specific_heat": 3200}),
        ("cooling-curve", {"tissues.tissue.perfusion": 0.008}),
    ],
)
def test_an_estimate_holds_the_values_that_made_its_data(name, truth):
    summary = example("estimate", name, "-n", 2 if name == "find-tumour" else 1).summary
    for path, value in truth.items():
        assert summary["estimate"][path]["low"] < value < summary["estimate"][path]["high"] < 1.1 * value
    assert summary["warnings"] == []


@pytest.mark.ranks
def test_the_ultrasound_plan_holds_the_muscle_and_spares_the_bone():
    example("plan", "ultrasound-plan", "-n", 2)
    regions = Result("results/ultrasound-plan-plan/run").summary["regions"]
    assert 40 <= regions["target"]["min_temperature"] < regions["target"]["max_temperature"] <= 45
    assert regions["bone"]["max_temperature"] <= 44
