import pytest
from support import needle

from fem_bioheat import run

ODD = r"<img src=//nowhere.invalid onerror=alert(1)> $\bad{ 5 % &"


@pytest.fixture(scope="session")
def odd():
    return ODD


@pytest.fixture(scope="session")
def ablation(tmp_path_factory):
    """Axisymmetric, with names that would be markup."""
    values = {"title": ODD, "probes": {ODD: ["3 mm", 0, 0]}, "tissues.tissue.preset": "liver"}
    return run(needle(**values), tmp_path_factory.mktemp("ablation") / "out")


@pytest.fixture(scope="session")
def solid_ablation(tmp_path_factory):
    return run(needle(**{"geometry.axisymmetric": False, "mesh.scale": 2.5}), tmp_path_factory.mktemp("solid") / "out")
