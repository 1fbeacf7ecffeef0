"""What a run found, in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fem_bioheat.case.display import BORDERS, FRAMES, border_in_words, length, per, volume
from fem_bioheat.mesh.data import millimetres

MODELS = {"arrhenius": "Arrhenius' law", "cem43": "CEM43", "threshold": "a threshold", "three-state": "three states"}
MODELS["cold"] = "the lowest temperature"
MAX_PIECES = 6
BODY = 37.0  # °C. Of a probe's peak and its lowest, the one farther from this is shown


@dataclass(frozen=True)
class Finding:
    """One statement about a run, such as a lesion's size, as the report and the command line show it."""

    name: str
    value: str
    remark: str = ""

    @property
    def text(self) -> str:
        return ", ".join(filter(None, (self.value, self.remark)))


def shape_of(summary: dict[str, Any]) -> tuple[int, bool]:
    """The mesh's dimension, and whether it is axisymmetric. Their sum is 3 if it stands for a solid body."""
    return summary["mesh"]["dimension"], summary["mesh"]["axisymmetric"]


def has_lesion(summary: dict[str, Any]) -> bool:
    return bool(summary.get("lesion", {}).get("volume"))


def has_injury(summary: dict[str, Any]) -> bool:
    return bool(summary.get("injury", {}).get("volume"))


def has_ice(summary: dict[str, Any]) -> bool:
    return bool(summary.get("ice", {}).get("volume"))


def answers(summary: dict[str, Any]) -> Iterator[Finding]:
    """The main findings: the lesion, each tumour's coverage and margin, the skin, and the peak temperature."""
    if has_lesion(summary) or has_injury(summary) or summary["sources"] or "ice" in summary:
        yield from (_zone(name, summary) for name in ("lesion", "injury", "ice") if name in summary)
    for name, tumour in summary.get("tumours", {}).items():
        pieces = tumour.get("pieces", ())
        parts = {f"{name}.pieces.{number}": piece for number, piece in enumerate(pieces[:MAX_PIECES])}
        for label, part in parts.items() if len(pieces) > 1 else [(name, tumour)]:
            yield from (
                _coverage(label, part, summary) if has_lesion(summary) or has_ice(summary) or summary["sources"] else ()
            )
        if len(pieces) > MAX_PIECES:
            yield Finding(f"Smaller pieces of {name}", f"{len(pieces) - MAX_PIECES} more", "in summary.json")
    if has_lesion(summary):
        yield _validation(summary)
    if skin := summary.get("thermography"):
        if "contrast" in skin:
            when = f" and {skin['contrast_time']:g} s" if "contrast_time" in skin else ""
            yield Finding(
                "Greatest contrast", f"{skin['contrast']:+.3f} K", f"at {millimetres(skin['contrast_at'], 1)}{when}"
            )
        yield Finding("Skin", f"{skin['min_temperature']:.2f} to {skin['max_temperature']:.2f} °C")
    if "ice" in summary:
        yield Finding("Lowest temperature", f"{summary['min_temperature']:.2f} °C")
    rough = "a rough figure, in dried tissue" if summary.get("accuracy", {}).get("is_rough") else ""
    if has_ice(summary) and not summary["sources"]:
        rough = "which may be a ripple of several K ahead of young ice"
    yield Finding("Peak temperature", f"{summary['max_temperature']:.2f} °C", rough)
    if accuracy := summary.get("accuracy"):  # results of the first release have none
        yield numerical_error(accuracy)


def numerical_error(accuracy: dict[str, Any]) -> Finding:
    kelvin = f"about {accuracy['temperature']:.2g} K" if accuracy["temperature"] >= 0.001 else "under 0.001 K"
    share = accuracy["lesion"]
    lesion = (
        "" if not share else f" and {share:.1%} of the lesion" if share >= 0.001 else " and under 0.1% of the lesion"
    )
    count = len(accuracy["earlier_runs"])
    remarks = [
        "from the mesh and the steps" if accuracy["steps"]["temperature"] else "from the mesh",
        f"after refining {'once' if count == 1 else f'{count} times'}" if count else "",
        "but for the peak" if accuracy["is_rough"] else "",
        "" if accuracy["is_met"] else "above the tolerance",
    ]
    return Finding("Numerical error", kelvin + lesion, ", ".join(filter(None, remarks)))


def readings(summary: dict[str, Any]) -> Iterator[Finding]:
    """The findings of the probes and the sources, and the lesion by each other model of damage."""
    shape = shape_of(summary)
    for model, lesion in summary.get("damage", {}).items():
        yield Finding(f"Lesion by {model}", volume(lesion["volume"], *shape))
    for name, probe in summary["probes"].items():
        yield _probe(name, probe)
    for name, source in summary["sources"].items():
        yield Finding(f"Source {name}", *_source(source, per(*shape)))


def details(summary: dict[str, Any]) -> Iterator[Finding]:
    """The `readings`, and then the energy imbalance and what the solve took."""
    solver = summary["solver"]
    yield from readings(summary)
    if frame := summary["mesh"].get("frame"):
        yield Finding("Positions", f"in {frame}", FRAMES[frame])
    if capsules := summary["mesh"].get("vessels_within"):
        reach = f"cool the tissue within {length(capsules[0]['radius'])} of the applicators"
        yield Finding("Vessels", reach, "and only carry current farther off")
    yield Finding("Energy imbalance", f"{summary['energy']['imbalance']:z.2%}")
    steps = f", {solver['steps']} steps" if solver["steps"] else ""
    ranks = f" on {solver['ranks']} ranks" if solver["ranks"] > 1 else ""
    seconds = sum(summary["timings"].values())
    yield Finding("Solved", f"{summary['mesh']['unknowns']:,} unknowns{steps}", f"{seconds:.1f} s{ranks}")


def _zone(name: str, summary: dict[str, Any]) -> Finding:
    zone, shape = summary[name], shape_of(summary)
    if not zone["volume"]:
        return Finding(name.title(), "none")
    axes = f"{length(zone['length'])} long and {length(zone['diameter'])} across" if sum(shape) > 1 else ""
    models = f"by {' and '.join(MODELS[model] for model in zone['models'])}" if "models" in zone else ""
    meaning = {"injury": "where cells may die", "ice": "all that has frozen"}.get(name, "")
    remarks = meaning, axes, models, "still growing" if zone.get("is_growing") else ""
    return Finding(name.title(), volume(zone["volume"], *shape), ", ".join(filter(None, remarks)))


def _coverage(name: str, tumour: dict[str, Any], summary: dict[str, Any]) -> Iterator[Finding]:
    share, margin, bound = tumour["ablated_fraction"], tumour["margin"], tumour.get("margin_bound")
    if share is None:
        yield Finding(f"Coverage of {name}", "not known", "since it has no damage model")
        return
    survives = margin is not None and margin < 0
    has_film = margin is not None and not survives and share < 0.9995  # any more is shown as 100.0%
    film = "the rest is a film on the cooled applicator" if has_film else ""
    size = (
        f"of {volume(tumour['volume'], *shape_of(summary))} at {millimetres(tumour['centre'], 1)}"
        if "centre" in tumour
        else ""
    )
    yield Finding(
        f"Coverage of {name}",
        f"{min(share, 0.999 if survives else 1):.1%} ablated",
        ", ".join(filter(None, (size, film))),
    )
    if margin is None:
        if has_lesion(summary):
            why = f"since {bound['name']} has no damage model" if bound else ""
            yield Finding(f"Margin of {name}", "not known", why)
        return
    remark = "living tumour is that far from the lesion" if survives else "to the nearest living tissue"
    if bound and bound["kind"] in BORDERS:
        border = border_in_words(bound["kind"], bound["name"])
        remark = f"to {border}" if margin < (tumour["living_distance"] or math.inf) else f"{remark}, beside {border}"
    yield Finding(f"Margin of {name}", length(margin), f"{remark}, at {millimetres(tumour['margin_at'], 1)}")


def _validation(summary: dict[str, Any]) -> Finding:
    """How far lesions like this one have been from measured ones."""
    if not (known := summary["lesion"].get("validation")) and "steps" in summary:
        return Finding("Against measurements", "not validated", "only a single RF burn in liver has a known error")
    if not known:
        return Finding(
            "Against measurements", "not validated", "only RF in the liver preset has a known error, in a solid body"
        )
    return Finding(
        "Against measurements",
        f"{known['median']:.0%} off in diameter",
        f"as the median of {known['count']} lesions of cooled needles in liver, "
        f"from {known['least']:+.0%} to {known['most']:+.0%}. "
        f"At the worst, the lesion's edge would lie {length(known['edge_error'])} farther in",
    )


def _probe(name: str, probe: dict[str, float]) -> Finding:
    last, peak = probe["temperature"], probe["max_temperature"]
    if (lowest := probe.get("lowest_temperature")) is not None and BODY - lowest > peak - BODY:
        return Finding(f"Probe {name}", f"{lowest:.2f} °C at its lowest", f"{last:.2f} °C at the end")
    if peak - last < 0.05:
        return Finding(f"Probe {name}", f"{last:.2f} °C")
    return Finding(f"Probe {name}", f"{peak:.2f} °C at its peak", f"{last:.2f} °C at the end")


def _source(source: dict[str, Any], per: str) -> tuple[str, str]:
    amount = f"{source['power']:.4g} W{per}" if source["energy"] is None else f"{source['energy']:.5g} J{per}"
    ohms = dict.fromkeys(f"{source[key]:.4g}" for key in ("impedance_start", "impedance_end") if key in source)
    amount += " absorbed" if "reflection_start" in source else ""
    amount += f" of the generator's {source['output_energy']:.5g} J{per}" if "output_energy" in source else ""
    amount += f" with {source['pauses']} pause{'s' * (source['pauses'] > 1)}" if source.get("pauses") else ""
    if "reflection_start" in source:
        return amount, _fate_of_the_wave(source)
    return amount, f"impedance {' to '.join(ohms)} Ω{per.replace('/', '·')}" if ohms else ""


def _fate_of_the_wave(source: dict[str, Any]) -> str:
    kind, unit = ("power", "W") if source["energy"] is None else ("energy", "J")
    others = ", ".join(f"{source[f'{key}_{kind}']:.4g} {unit} {key}" for key in ("reflected", "escaped"))
    reflections = dict.fromkeys(f"{source[f'reflection_{when}']:.3f}" for when in ("start", "end"))
    return f"{others}, |S11| {' to '.join(reflections)}"


def energy_accounts(summary: dict[str, Any]) -> list[tuple[str, float]]:
    """The amounts of heat that went into the tissue, by name, and last what it has stored. Tiny ones are left out."""
    energy, names = summary["energy"], {"flowing": "flowing blood"}
    accounts = [(names.get(key, key), energy[key]) for key in ("sources", "metabolism", "perfusion", "flowing")]
    accounts += [(f"boundary {name}", amount) for name, amount in energy["boundaries"].items()]
    accounts.append(("stored", energy["stored"]))
    largest = max(abs(amount) for _, amount in accounts)
    return [(name, amount) for name, amount in accounts if abs(amount) > 1e-6 * largest]
