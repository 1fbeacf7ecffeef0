"""Every value that a run uses, and where it came from."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fem_bioheat.case import Case, library
from fem_bioheat.case.display import as_words, unit_of
from fem_bioheat.case.formulas import Formula
from fem_bioheat.case.section import Key, Tree, as_typed, dotted
from fem_bioheat.case.values import Table
from fem_bioheat.results.patient_files import neutral_name

_NOT_VALUES = (("format",), ("title",), ("output", "image"))  # a scan's name may be the patient's


def provenance(case: Case, tree: Tree) -> list[dict[str, Any]]:
    """The rows of values.csv. `tree` is the resolved case."""
    typed, rows = as_typed(case), []
    for key, value in _values(tree, ()):
        if key not in _NOT_VALUES and _is_used(case, key):
            named = (neutral_name(key, value) or value.name) if isinstance(value, Path) else value
            shown = value if isinstance(value, float) else as_words(named)
            unit = (
                ""
                if isinstance(value, str | Path | bool)
                else unit_of(dotted(key).replace('"', "") if key[0] == "steps" else key)
            )
            rows.append({"key": dotted(key), "value": shown, "unit": unit, "source": _source(case, typed, key)})
    return rows


def _values(node: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    """Each value in a tree, with its key. A formula or a table is one value."""
    if isinstance(node, dict) and isinstance(node.get("formula"), str):
        yield key, Formula(**node)
    elif isinstance(node, dict) and isinstance(node.get("table"), list) and "of" in node:
        yield key, Table(**node)
    elif isinstance(node, dict):
        for name, child in node.items():
            yield from _values(child, (*key, name))
    elif isinstance(node, list | tuple) and any(isinstance(item, dict) for item in node):
        yield from _values(dict(enumerate(node)), key)
    elif node is not False and node != []:
        yield key, node


def _is_used(case: Case, key: Key) -> bool:
    if key[0] == "tissues" and key[2] in ("damage", "injury"):
        return key[3] not in case.tissues[str(key[1])].unused_keys(str(key[2]), case.output.damage)
    return True


def _source(case: Case, typed: Any, key: Key) -> str:
    """Where a value came from, in words: the case, a file, a preset or a default."""
    if key[0] == "steps":
        return "the case"
    for part in key:
        if isinstance(typed, list) or (isinstance(typed, dict) and str(part).endswith(" nm")):
            break
        typed = typed.get(part) if isinstance(typed, dict) else None
    if isinstance(typed, dict) and "file" in typed:
        return f"the file {Path(typed['file']).name}"
    if typed is not None:
        has_unit = isinstance(typed, str) and typed.lstrip("+-.")[:1].isdigit() and not neutral_name(key, Path(typed))
        return f"the case: {typed}" if has_unit else "the case"
    if key[0] == "tissues":
        tissue = case.tissues[str(key[1])]
        if tissue.properties and key[2] in tissue.properties.values:
            return f"{tissue.properties.file.name}, row {tissue.properties.row}"
        for entry in library.entries(tissue.preset) if tissue.preset else ():
            if entry.key == key[2 : 2 + len(entry.key)]:
                return f"preset {tissue.preset}: {entry.source}{' (unconfirmed)' * entry.is_unconfirmed}"
    return "default: IT'IS database 5.0" if key in (("blood", "density"), ("blood", "specific_heat")) else "default"
