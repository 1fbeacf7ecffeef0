import pytest
from support import needle

from fem_bioheat import run
from fem_bioheat.case.section import as_typed

ODD = r"<img src=//nowhere.invalid onerror=alert(1)> $\bad{ 5 % &"
TUMOUR = "</script><b>"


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
    """In 3D, with a tumour whose name would end a script."""
    values = {"geometry.axisymmetric": False, "mesh.scale": 2.5}
    values["geometry.tumours"] = {TUMOUR: {"centre": ["3.5 mm", 0, 0], "radius": "2 mm"}}
    values["tissues"] = dict.fromkeys(("tissue", TUMOUR), as_typed(needle().tissues["tissue"]))
    return run(needle(**values), tmp_path_factory.mktemp("solid") / "out")
