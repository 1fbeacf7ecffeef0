"""The short table after a run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fem_bioheat.case.units import MM
from fem_bioheat.cli import console
from fem_bioheat.cli.console import length
from fem_bioheat.results.result import Result


def show(result: Result, folder: Path, told: list[str]) -> None:
    """`told` holds the warnings that were shown before the run."""
    console.print_table(_rows(result.summary), title=result.summary["title"] or "Result")
    console.warn(warning for warning in result.summary["warnings"] if warning not in told)
    pictures = "".join(
        f", {picture.name}" for picture in sorted([*folder.glob("*.png"), *folder.glob("thermogram.csv")])
    )
    print(f"Results are in {folder}: summary.json, history.csv, result.xdmf for ParaView{pictures}")


def _rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    mesh, solver = summary["mesh"], summary["solver"]
    shape = mesh["dimension"], mesh["axisymmetric"]
    if lesion := summary.get("lesion"):
        axes = f", {length(lesion['length'])} long and {length(lesion['diameter'])} across"
        yield (
            "Lesion",
            console.volume(lesion["volume"], *shape) + axes * (sum(shape) > 1) if lesion["volume"] else "none",
        )
    for name, tumour in summary.get("tumours", {}).items():
        yield f"Tumour {name}", _coverage(tumour["ablated_fraction"], tumour["margin"])
    if skin := summary.get("thermography"):
        yield "Skin", f"{skin['min_temperature']:.2f} to {skin['max_temperature']:.2f} °C"
        if "contrast" in skin:
            where = ", ".join(f"{value / MM:z.0f}" for value in skin["contrast_at"])
            when = f" and {skin['contrast_time']:g} s" if "contrast_time" in skin else ""
            yield "Greatest contrast", f"{skin['contrast']:+.3f} K, at ({where}) mm{when}"
    yield "Peak temperature", f"{summary['max_temperature']:.2f} °C"
    for name, probe in summary["probes"].items():
        yield f"Probe {name}", f"{probe['temperature']:.2f} °C"
    for name, source in summary["sources"].items():
        yield f"Source {name}", _source(source, console.per(*shape))
    yield "Energy imbalance", f"{summary['energy']['imbalance']:z.2%}"
    steps = f", {solver['steps']} steps" if solver["steps"] else ""
    ranks = f" on {solver['ranks']} ranks" if solver["ranks"] > 1 else ""
    yield "Solved", f"{mesh['unknowns']:,} unknowns{steps}, {sum(summary['timings'].values()):.1f} s{ranks}"


def _coverage(share: float, margin: float | None) -> str:
    if margin is None:
        return f"{share:.1%} ablated"
    if margin < 0:
        return f"{min(share, 0.999):.1%} ablated, margin {length(margin)}: some of it survives"
    film = " (the rest is a film on the cooled electrode)" if share < 0.9995 else ""
    return f"{share:.1%} ablated{film}, smallest margin {length(margin)}"


def _source(source: dict[str, Any], per: str) -> str:
    text = f"{source['power']:.4g} W{per}" if source["energy"] is None else f"{source['energy']:.5g} J{per}"
    if "impedance_start" in source:
        values = dict.fromkeys(f"{source[key]:.4g}" for key in ("impedance_start", "impedance_end"))
        text += f", impedance {' to '.join(values)} Ω{per.replace('/', '·')}"
    return text
