import json
import re

import pytest
from support import ROOT, command

from fem_bioheat import Result, load_case
from fem_bioheat.measures.validated import FIGURES
from fem_bioheat.studies.validate.measured import MICROWAVE, READINGS, cases

PAGE = (ROOT / "docs/validation.md").read_text()


def test_every_reading_has_its_cases_and_those_in_liver_share_one_set_of_values():
    loaded = {name: load_case(tree) for name, tree in cases().items()}
    assert {run for reading in READINGS for run in reading.runs} == loaded.keys()
    livers = [case.tissues["tissue"] for case in loaded.values() if "generator" in case.sources]
    others = [liver.model_copy(update={"perfusion": 0.0, "metabolism": 0.0}) for liver in livers]
    assert all(each == others[0] for each in others)


def test_the_error_that_reports_quote_is_that_of_the_manuals_table():
    errors = sorted(
        abs(int(error)) for error in re.findall(r"(?m)^\| [^M].*\| diameter \(mm\) \|.*\| ([-+]\d+) % \|", PAGE)
    )
    stored = json.loads(FIGURES.read_text())
    assert stored["count"] == len(errors) == sum(r.quantity == "diameter" and r.source != MICROWAVE for r in READINGS)
    assert 100 * stored["median"] == pytest.approx(sum(errors[len(errors) // 2 - 1 :][:2]) / 2, abs=0.6)
    assert stored["median"] < 0.1


@pytest.mark.ranks
def test_a_quick_validation_comes_near_the_manuals_figures_and_the_living_lesion_is_the_smaller():
    done = command("validate", "R1", "r2", "eye", "--quick", "-n", 2)
    assert done.returncode == 0, done.stderr
    result = Result("results/validate")
    diameters = 1e3 * result.table["predicted"][result.table["quantity"] == "diameter"]
    written = [float(re.search(rf"\| {name}.*diameter \(mm\) \| [\d.]+ \| ([\d.]+)", PAGE)[1]) for name in ("R1", "R2")]
    assert diameters == pytest.approx(written, rel=0.05)
    assert diameters == pytest.approx([26.2, 20.0], rel=0.15)
    assert diameters[1] < diameters[0]
    assert (result.folder / "validate.png").is_file()
    assert "cornea's centre" in done.stdout


def test_an_unknown_measurement_is_refused():
    done = command("validate", "R9")
    assert (done.returncode, "is not a measurement" in done.stderr) == (2, True)
