import re

import pytest
from support import ROOT

from fem_bioheat import case
from fem_bioheat.case import studies

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name)
def test_the_python_on_a_page_runs_and_prints(page, capsys):
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(code, {})
        assert capsys.readouterr().out.count("\n") >= code.count("print(")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
        assert (page.parent / target).is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


TABLES = [getattr(case, name) for name in case.__all__]
TABLES += [
    table for table in vars(studies).values() if isinstance(table, type) and table.__module__ == studies.__name__
]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_every_key_of_a_case_is_in_the_manual(table):
    manual = "".join(page.read_text() for page in PAGES)
    assert not [key for key in table.model_fields if not re.search(rf"[`\[. \n]{key}\b", manual)]
