"""What a run found, in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fem_bioheat.case.display import length, per, volume
from fem_bioheat.meshing.data import millimetres

MODELS = {"arrhenius": "Arrhenius' law", "cem43": "CEM43", "threshold": "a threshold", "three-state": "three states"}


@dataclass(frozen=True)
class Finding:
    name: str
    value: str
    remark: str = ""

    @property
    def text(self) -> str:
        return ", ".join(filter(None, (self.value, self.remark)))


def shape_of(summary: dict[str, Any]) -> tuple[int, bool]:
    return summary["mesh"]["dimension"], summary["mesh"]["axisymmetric"]


def has_lesion(summary: dict[str, Any]) -> bool:
    return bool(summary.get("lesion", {}).get("volume"))


def answers(summary: dict[str, Any]) -> Iterator[Finding]:
    """The few that a reader came for."""
    shape = shape_of(summary)
    if (lesion := summary.get("lesion")) and (lesion["volume"] or summary["sources"]):
        axes = f"{length(lesion['length'])} long and {length(lesion['diameter'])} across" * (sum(shape) > 1)
        remark = ", ".join(filter(None, (axes, f"by {' and '.join(MODELS[model] for model in lesion['models'])}")))
        yield Finding("Lesion", *((volume(lesion["volume"], *shape), remark) if lesion["volume"] else ["none"]))
    for name, tumour in summary.get("tumours", {}).items():
        yield from _coverage(name, tumour["ablated_fraction"], tumour["margin"], tumour["margin_at"])
    if skin := summary.get("thermography"):
        if "contrast" in skin:
            when = f" and {skin['contrast_time']:g} s" if "contrast_time" in skin else ""
            yield Finding(
                "Greatest contrast", f"{skin['contrast']:+.3f} K", f"at {millimetres(skin['contrast_at'], 1)}{when}"
            )
        yield Finding("Skin", f"{skin['min_temperature']:.2f} to {skin['max_temperature']:.2f} °C")
    yield Finding("Peak temperature", f"{summary['max_temperature']:.2f} °C")


def readings(summary: dict[str, Any]) -> Iterator[Finding]:
    shape = shape_of(summary)
    for model, lesion in summary.get("damage", {}).items():
        yield Finding(f"Lesion by {model}", volume(lesion["volume"], *shape))
    for name, probe in summary["probes"].items():
        yield Finding(f"Probe {name}", f"{probe['temperature']:.2f} °C")
    for name, source in summary["sources"].items():
        yield Finding(f"Source {name}", *_source(source, per(*shape)))


def details(summary: dict[str, Any]) -> Iterator[Finding]:
    solver = summary["solver"]
    yield from readings(summary)
    yield Finding("Energy imbalance", f"{summary['energy']['imbalance']:z.2%}")
    steps = f", {solver['steps']} steps" if solver["steps"] else ""
    ranks = f" on {solver['ranks']} ranks" if solver["ranks"] > 1 else ""
    seconds = sum(summary["timings"].values())
    yield Finding("Solved", f"{summary['mesh']['unknowns']:,} unknowns{steps}", f"{seconds:.1f} s{ranks}")


def _coverage(name: str, share: float, margin: float | None, at: list[float] | None) -> Iterator[Finding]:
    survives = margin is not None and margin < 0
    film = "the rest is a film on the cooled electrode" * (margin is not None and not survives and share < 0.9995)
    yield Finding(f"Coverage of {name}", f"{min(share, 0.999 if survives else 1):.1%} ablated", film)
    if margin is not None:
        remark = "living tumour is that far from the lesion" if survives else "to the nearest living tissue"
        yield Finding(f"Margin of {name}", length(margin), f"{remark}, at {millimetres(at or [], 1)}")


def _source(source: dict[str, Any], per: str) -> tuple[str, str]:
    amount = f"{source['power']:.4g} W{per}" if source["energy"] is None else f"{source['energy']:.5g} J{per}"
    ohms = dict.fromkeys(f"{source[key]:.4g}" for key in ("impedance_start", "impedance_end") if key in source)
    return amount, f"impedance {' to '.join(ohms)} Ω{per.replace('/', '·')}" * bool(ohms)


def energy_accounts(summary: dict[str, Any]) -> list[tuple[str, float]]:
    """Heat into the tissue, and last what it has stored."""
    energy, names = summary["energy"], {"flowing": "flowing blood"}
    accounts = [(names.get(key, key), energy[key]) for key in ("sources", "metabolism", "perfusion", "flowing")]
    accounts += [(f"boundary {name}", amount) for name, amount in energy["boundaries"].items()]
    accounts.append(("stored", energy["stored"]))
    largest = max(abs(amount) for _, amount in accounts)
    return [(name, amount) for name, amount in accounts if abs(amount) > 1e-6 * largest]
