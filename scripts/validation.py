"""Writes the tables and the picture of docs/validation.md, and the figures that reports quote.

Its argument is the folder of a whole `fem-bioheat validate`.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

from fem_bioheat import Result
from fem_bioheat.measures.validated import FIGURES
from fem_bioheat.report.tables import of_study
from fem_bioheat.studies.validate.measured import READINGS

DOCS = Path(__file__).resolve().parents[1] / "docs"
START, END = "<!-- scripts/validation.py writes from here -->", "<!-- to here -->"


def tables(summary: dict) -> Iterator[str]:
    for title, header, rows in reversed([table for table in of_study(summary) if any(table[1])]):
        lines = [header, ["---"] * len(header), *rows]
        yield "\n".join([f"{title}:", "", *(f"| {' | '.join(line)} |" for line in lines)]).replace("*", r"\*")


def main(folder: Path) -> None:
    summary = Result(folder).summary
    if summary["validate"]["quick"] or len(summary["validate"]["readings"]) != len(READINGS):
        sys.exit(f"{folder} is quick or partial. Run `fem-bioheat validate` with no names and no --quick.")
    errors = {key: round(value, 4) for key, value in summary["validate"]["errors"]["diameter"].items()}
    FIGURES.write_text(json.dumps(errors) + "\n", encoding="utf-8")
    image = Image.open(folder / "validate.png")
    image.thumbnail((1400, 1400), Image.Resampling.LANCZOS)
    image.convert("RGB").save(DOCS / "validation.jpg", quality=88, subsampling=0, optimize=True)
    page, block = DOCS / "validation.md", "\n\n".join([START, *tables(summary), END])
    page.write_text(re.sub(f"(?s){START}.*{END}", lambda _: block, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
