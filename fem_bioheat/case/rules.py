"""Mistakes that span tables. These read the tree as typed, so they are found whatever else is wrong with it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from fem_bioheat.case import library, units
from fem_bioheat.case.section import Key, Mistake, Tree, lookup, tables
from fem_bioheat.case.sources import source_type
from fem_bioheat.case.sources.control import SENSORS
from fem_bioheat.case.tissues import PROPERTIES, Tissue
from fem_bioheat.case.values import read_value, variables_of
from fem_bioheat.errors import suggest
from fem_bioheat.limits import FRAMES

_ANY = units.Kind("any", "")
_TIME = units.Kind("time", "s")


def tissues_of(tree: Tree) -> dict[str, Tree]:
    """Each tissue's table, with the values from its preset and its spreadsheet filled in."""
    return {name: Tissue.complete(tissue) for name, tissue in tables(tree, "tissues").items()}


def dependencies(node: Any, key: Key = ()) -> Iterator[tuple[Key, frozenset[str]]]:
    """The variables of each formula and table under `node`."""
    if isinstance(node, dict) and isinstance(node.get("formula"), str):
        with suppress(ValueError):
            yield key, variables_of(read_value({"formula": node["formula"]}, _ANY))
    elif isinstance(node, dict) and node.keys() & {"table", "file"} and isinstance(node.get("of"), str):
        yield key, frozenset([node["of"]])
    elif isinstance(node, dict | list):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from dependencies(child, (*key, name))


def _is_unknown(preset: object) -> bool:
    try:
        library.find(preset)
    except ValueError:
        return True
    return False


def _how_to_give(key: str) -> str:
    return (
        f"in {PROPERTIES[key].unit}" if key in PROPERTIES else 'as in { permittivity = 43, conductivity = "1.7 S/m" }'
    )


def missing_properties(tree: Tree) -> Iterator[Mistake]:
    """Each property that a tissue lacks, though the heat equation, a source or a formula needs it."""
    thermal = {"conductivity": "the heat equation"}
    if "time" in tree:
        thermal |= dict.fromkeys(("density", "specific_heat"), "a run over time")
    for_sources = {
        need: f"sources.{name}"
        for name, source in tables(tree, "sources").items()
        if (kind := source_type(source))
        for need in kind.needs(kind.complete(source))
    }
    for name, tissue in tissues_of(tree).items():
        if "preset" in tissue and _is_unknown(tissue["preset"]):
            continue  # the right preset may have it all
        for need, user in (for_sources if tissue.get("flowing") is True else thermal | for_sources).items():
            if need not in tissue:
                yield ("tissues", name, need), f"is missing, and {user} needs it. Add it, {_how_to_give(need)}."
        for key, variables in dependencies(tissue, ("tissues", name)):
            if "damage" in variables and not tissue.get("damage"):
                yield key, f"depends on damage, but tissues.{name} has none. Add a damage table to it."


def needs_time(tree: Tree) -> Iterator[Mistake]:
    """Each key of a steady case that has a meaning only over time."""
    if "time" in tree:
        return
    steady = "but the case is steady. Add [time] with a duration, or remove this."
    for group in ("tissues", "boundaries", "sources"):
        for key, variables in dependencies(tables(tree, group), (group,)):
            if used := variables & {"t", "damage"}:
                yield key, f"depends on {min(used)}, {steady}"
    for name, source in tables(tree, "sources").items():
        for path in kind.timed_keys if (kind := source_type(source)) else ():
            if lookup(source, path) not in (None, False):
                yield ("sources", name, *path.split(".")), f"acts over time, {steady}"
    for name, tissue in tables(tree, "tissues").items():
        for table in (table for table in ("boiling", "stasis") if tissue.get(table) not in (None, False)):
            yield ("tissues", name, table), f"acts over time, {steady}"
    for name in ("times", "every", "damage"):
        if lookup(tree, f"output.{name}") not in (None, []):
            yield ("output", name), f"asks for {'damage' if name == 'damage' else 'times'}, {steady}"


def unknown_sensors(tree: Tree) -> Iterator[Mistake]:
    """Each generator's control whose sensor is no probe."""
    known = [*SENSORS, *(tree["probes"] if isinstance(tree.get("probes"), dict) else ())]
    for name, source in tables(tree, "sources").items():
        if isinstance(sensor := lookup(source, "control.sensor"), str) and sensor not in known:
            yield ("sources", name, "control", "sensor"), f'= "{sensor}" is not a probe. {suggest(sensor, known)}'


def late_outputs(tree: Tree) -> Iterator[Mistake]:
    """Times of output that are after the end, or too many."""
    with suppress(LookupError, TypeError, ValueError):  # a wrong value has its own message
        duration = units.read(tree["time"]["duration"], units.positive("time", "s"))
        output = dict(tree["output"])
        if "every" in output and 0 < units.read(output["every"], _TIME) < duration / FRAMES.value:
            yield ("output", "every"), f"would save over {FRAMES.value:,} frames. Lengthen it, or {FRAMES.remedy}."
        if (last := max(units.read(time, _TIME) for time in output["times"])) > duration * (1 + 1e-12):
            yield ("output", "times"), f"holds {last:g} s, after the end at {duration:g} s. Lengthen time.duration."


def inclusions(tree: Tree) -> Iterator[Mistake]:
    """Each inclusion that has no tissue, or is used in a way that needs a meshed region."""
    tissues = tables(tree, "tissues")
    for name in tables(tree, "inclusions"):
        if name not in tissues:
            yield ("inclusions", name), f"has no tissue. Add [tissues.{name}]."
        is_vessel = Tissue.complete(tissues.get(name, {})).get("flowing")
        for key in ("flowing", "damage", "injury", "stasis"):
            if is_vessel if key == "flowing" else tissues.get(name, {}).get(key):
                yield (
                    ("tissues", name, key),
                    "cannot be used in an inclusion, which takes its host's. Remove it, or mesh it.",
                )
        for path, source in tables(tree, "sources").items():
            if source.get("kind") in ("laser", "ultrasound"):
                yield ("inclusions", name), f"cannot be seen by the beam sources.{path}. Mesh it as a tumour."
