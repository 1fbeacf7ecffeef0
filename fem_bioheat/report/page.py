"""report.html: what it says, and in what order."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from jinja2 import Environment, PackageLoader

from fem_bioheat.case.display import per, pretty, volume
from fem_bioheat.report import canvas, findings, margins, pictures, tables
from fem_bioheat.report.pictures import Pictures
from fem_bioheat.report.tables import Table
from fem_bioheat.results.result import Result

MAX_ROWS = 300
FRAMES_BYTES = 5e6  # for all the slices, which with the 3D view and the other pictures keeps a page under 10 MB
OVER_SCAN = "The slices lie over the scan. Their colours are see-through, and fade out toward 37 °C."
OF_STEPS = "The lesion and the margin are as they stand at the end of each step. The mesh shown below is the last."
CAPTIONS = {
    "view": "The body in 3D, at the end.",
    "thermogram": "The skin as a thermal camera would see it. Its contrast is against the body with no tumour.",
    "camera": "The last image in camera.csv.",
    "margin": "The margin on the tumour's surface. Red is living tumour, and the white dot is the least margin.",
    "histories": "A point for each time step.",
    "energy": "What enters is positive. The accounts sum to what is stored, but for the imbalance.",
    "mesh": "The cells on the first plane of the slices, by region.",
    "study": "",
}


@dataclass
class Part:
    """A section of a page. Pictures are (caption, data URL), and so are the frames of a slider."""

    title: str
    pictures: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    frames: list[tuple[str, str]] = field(default_factory=list)
    text: str = ""
    first: str = ""  # the frame that is shown as the page opens, and in print
    scene: dict[str, Any] | None = None  # a 3D view that turns, for which the pictures stand in where it cannot


def render(template: str, **content: Any) -> str:
    """Fills in one of the files in templates/."""
    environment = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template(template).render(max_rows=MAX_ROWS, **content)


def _lead(result: Result) -> dict[str, Any]:
    """What a page opens with: its title, main findings and warnings."""
    summary = result.summary
    answers = [] if "study" in summary else list(findings.answers(summary))
    if len(answers) == 1:
        answers += list(findings.readings(summary))[:3]
    return {
        "title": summary["title"] or result.folder.name,
        "answers": answers,
        "lead": list(tables.of_study(summary)) if "study" in summary else [],
        "warnings": summary["warnings"],
    }


def glance(result: Result) -> str:
    """The HTML with which a notebook shows a result: the main findings and one picture."""
    with canvas.drawing(dpi=90):
        picture = canvas.embedded(pictures.at_the_end(result))
    lead = _lead(result) | {"title": result.summary["title"]}
    return render("glance.html", **lead, picture=picture)


def page(result: Result, drawn: Pictures, notes: Sequence[str], run: tuple[Result, Pictures] | None) -> str:
    """The HTML of report.html. `run` is the full run that a study ended with, if it has one."""
    summary, lead = result.summary, _lead(result)
    parts = [Part("The study", _shown(drawn, "study"))] if "study" in summary else list(_run(result, drawn, notes))
    if run:
        parts += _run(*run, notes)
        lead["answers"] = list(findings.answers(run[0].summary))
    parts.append(Part("Values", tables=[("", ("key", "value", "unit", "source"), values_of(result))]))
    parts.append(Part("Versions", tables=[("", (), list(summary["versions"].items()))]))
    return render("page.html", **lead, subtitle=_subtitle(summary), parts=parts)


def _subtitle(summary: dict[str, Any]) -> str:
    if "study" in summary:
        return f"Study: {summary['study']}"
    dim, axisymmetric = findings.shape_of(summary)
    shape = (
        f"{'Axisymmetric' if axisymmetric else f'{dim}D'}, {'over time' if summary['solver']['steps'] else 'steady'}"
    )
    depth = {"/m": ". Powers and volumes are per metre of depth", "/m²": ". Powers and volumes are per square metre"}
    return shape + depth.get(per(dim, axisymmetric), "")


def _shown(drawn: Pictures, name: str) -> list[tuple[str, str]]:
    return [(CAPTIONS[name], canvas.embedded(drawn.named[name]))] if name in drawn.named else []


def _run(result: Result, drawn: Pictures, notes: Sequence[str]) -> Iterator[Part]:
    summary, mesh, solver = result.summary, result.summary["mesh"], result.summary["solver"]
    if "steps" in summary:
        yield Part("Steps", tables=[("", *tables.of_steps(summary)[1:])], text=OF_STEPS)
    if "thermogram" in drawn.named:
        yield Part("Skin", _shown(drawn, "thermogram") + _shown(drawn, "camera"))
    if mesh["dimension"] == 3:
        yield Part("In 3D", _shown(drawn, "view"), text=" ".join(notes), scene=drawn.scene)
    if findings.has_lesion(summary) and summary.get("tumours") and mesh["dimension"] > 1:
        yield _margin(summary, drawn)
    frames = [(when, canvas.embedded(image, FRAMES_BYTES / len(drawn.frames))) for when, image in drawn.frames.items()]
    text = " ".join([OVER_SCAN] * drawn.has_scan + list(drawn.scan_notes))
    yield Part("Temperature", frames=frames, tables=[_regions(summary)], text=text, first=drawn.first)
    found: Table = ("", (), [(each.name, each.text) for each in findings.readings(summary)])
    if "histories" in drawn.named or found[2]:
        yield Part("Histories" if solver["steps"] else "Probes and sources", _shown(drawn, "histories"), [found])
    imbalance = f"The imbalance is {summary['energy']['imbalance']:z.2%} of the heat that moved."
    yield Part("Energy balance", _shown(drawn, "energy"), text=imbalance)
    rows = [
        ("cells", f"{mesh['cells']:,}"),
        ("unknowns", f"{mesh['unknowns']:,}"),
        ("time steps", str(solver["steps"])),
    ]
    rows += [
        ("ranks", str(solver["ranks"])),
        ("seconds", ", ".join(f"{k} {s:.1f}" for k, s in summary["timings"].items())),
    ]
    yield Part("Mesh and solver", _shown(drawn, "mesh"), [("", (), list(rows))])


def _margin(summary: dict[str, Any], drawn: Pictures) -> Part:
    if not any("surface_below_0" in tumour for tumour in summary["tumours"].values()):
        return Part("Margin", text="An earlier version wrote these results, with no map of the margin. Run it again.")
    header = "tumour", "least margin", "surface below 0", "surface below 5 mm"
    return Part("Margin", _shown(drawn, "margin"), [("", header, list(margins.rows(summary)))])


def _regions(summary: dict[str, Any]) -> Table:
    shares = [word for word, zone in (("ablated", "lesion"), ("injured", "injury")) if zone in summary]
    rows: list[Sequence[str]] = []
    for name, region in summary["regions"].items():
        own = (f"{region[key]:.1%}" if (key := f"{word}_fraction") in region else "" for word in shares)
        temperatures = (f"{region[f'{kind}_temperature']:.2f}" for kind in ("mean", "max"))
        rows.append((name, volume(region["volume"], *findings.shape_of(summary)), *temperatures, *own))
    return "", ("region", "size", "final mean (°C)", "peak (°C)", *shares), rows


def values_of(result: Result) -> list[Sequence[str]]:
    """The rows of values.csv, as text to show."""
    if not (path := result.folder / "values.csv").is_file():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        rows = [[cell.removeprefix("'") for cell in row] for row in csv.reader(file)]
    return [(key, _short(value), pretty(unit), source) for key, value, unit, source in rows[1:]]


def _short(value: str) -> str:
    try:
        return f"{float(value):.6g}"
    except ValueError:
        return value
