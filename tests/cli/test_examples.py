"""Each example runs by its name, as a user would run it."""

import numpy as np
import pytest
from support import command

from fem_bioheat import Result

pytestmark = pytest.mark.ranks


def example(name, *more):
    done = command("run", name, "-n", 2, *more)
    assert done.returncode == 0, done.stderr
    return Result(f"results/{name}")


def test_the_liver_demo_ablates_its_tumour_and_the_vein_dents_the_lesion():
    result = example("liver-rf")
    summary = result.summary
    assert summary["sources"]["generator"]["energy"] == pytest.approx(18 * 720)
    assert abs(summary["energy"]["imbalance"]) < 0.01
    assert summary["tumours"]["tumour"]["ablated_fraction"] > 0.99
    assert 0 < summary["lesion"]["margin"] < 0.002  # the vein is 2 mm from the tumour
    assert summary["warnings"] == []
    assert (result.folder / "lesion.png").is_file()

    def reach(side, along):
        radii = np.arange(0.005, 0.025, 2e-4)
        levels = result.sample([(-0.045 + side * radius, -0.01 + along, 0.01) for radius in radii], "lesion")
        return radii[np.argmax(levels < 0)]

    assert reach(+1, 0) < reach(-1, 0) - 0.003
    assert reach(+1, 0) < reach(+1, 0.009) - 0.001  # narrower at the vein than beside it: a dent
