"""Writes docs/gallery.md and its pictures. It runs each example that the folder given as its argument lacks."""

import sys
from pathlib import Path

from PIL import Image

import fem_bioheat
from fem_bioheat.case import files

DOCS = Path(__file__).resolve().parents[1] / "docs"
GROUPS = {
    "RF ablation": ("run", "liver-pulsed liver-rf cooled-needle pulsed-needle bipolar four-tine pull-back patient"),
    "Microwave ablation": ("run", "liver-microwave slot-antenna"),
    "Cryoablation": ("run", "cryoablation"),
    "Laser and ultrasound": ("run", "choroidal-laser duodenum muscle-bone phantom"),
    "Thermography and the eye": ("run", "breast-thermography cold-stress breast-section forearm eye eye-implant"),
    "Sweeps": ("sweep", "breast-sweep forearm-sweep"),
    "Sensitivity": ("sensitivity", "needle-uncertainty"),
    "Estimates": ("estimate", "find-tumour sequential-scan line-source cooling-curve"),
    "Plans": ("plan", "liver-plan ultrasound-plan"),
}
PICTURES = ("thermogram.png", "run/lesion.png", "run/temperature.png", "lesion.png", "temperature.png")


def picture(command: str, name: str, results: Path) -> Image.Image:
    folder = results / (name if command == "run" else f"{name}-{command}")
    if not (folder / "report.html").is_file():
        getattr(fem_bioheat, command)(name, folder, force=True)
    return Image.open(next(folder / file for file in (*PICTURES, f"{command}.png") if (folder / file).is_file()))


def main(results: Path) -> None:
    lines = ["# Gallery", "", "Each runs by its name, and `fem-bioheat new NAME` writes it out to edit.", ""]
    (DOCS / "gallery").mkdir(exist_ok=True)
    for heading, (command, names) in GROUPS.items():
        lines += [f"## {heading}", ""]
        for name in names.split():
            image, title = picture(command, name, results), files.read_tree(files.examples()[name])["title"]
            image.thumbnail((1400, 460), Image.Resampling.LANCZOS)
            image.convert("RGB").save(DOCS / "gallery" / f"{name}.jpg", quality=85, subsampling=0, optimize=True)
            lines += [f"**[{title}](../examples/{name}.toml)**: `fem-bioheat {command} {name}`", ""]
            lines += [f"![{title}](gallery/{name}.jpg)", ""]
    (DOCS / "gallery.md").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
