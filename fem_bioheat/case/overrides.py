"""Changing a case's values by their dotted paths."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from fem_bioheat.case.context import reading
from fem_bioheat.case.paths import find_path
from fem_bioheat.case.section import Tree, as_typed, dotted
from fem_bioheat.errors import CaseError, refuse

_PART = r'"[^"]+"|[^."]+'
_ENDS_A_PATH = {"formula", "table", "file", "distribution", "from", "min", "max", "sd"}


def flattened(given: Any, path: str = "") -> Any:
    """A table by dotted paths, from the tables within tables that TOML makes of a path without quotes."""
    if not isinstance(given, dict) or (path and (given.keys() & _ENDS_A_PATH or not given)):
        return {path: given} if path else given
    parts = (flattened(value, f"{path}.{dotted((key,))}" if path else key) for key, value in given.items())
    return {key: value for part in parts for key, value in part.items()}


type ByPath[T] = Annotated[dict[str, T], BeforeValidator(flattened)]


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """`PATH=VALUE` texts as paths and values. VALUE is TOML, or else plain text; nothing after `=` removes the key."""
    refuse(f'--set {text} has no "=". Write --set PATH=VALUE.' for text in assignments if "=" not in text)
    pairs = (text.partition("=") for text in assignments)
    return {path.strip(): _parse_value(value.strip()) for path, _, value in pairs}


def _parse_value(text: str) -> Any:
    if not text:
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if re.fullmatch(r"\[[^\[\]{}]*\]", text):  # a list whose quotes the shell has eaten
            return [_parse_value(item.strip()) for item in text[1:-1].split(",") if item.strip()]
        return text


def override(tree: Tree, values: Mapping[str, Any]) -> Tree:
    """A copy of the tree with the values in it. A file named here is looked for in the working folder first."""
    tree, problems = as_typed(tree), []
    for path, value in values.items():
        try:
            _assign(tree, path, as_typed(value))
        except CaseError as error:
            problems += error.problems
    refuse(problems)
    return tree


def with_absolute_paths(value: Any, folder: Path, key: tuple[str, ...]) -> Any:
    """The value for a `key` of a case, with each file that it names and that `folder` has made absolute."""
    if isinstance(value, dict):
        return {name: with_absolute_paths(item, folder, (*key, *str(name).split("."))) for name, item in value.items()}
    if isinstance(value, list):
        return [with_absolute_paths(item, folder, key) for item in value]
    if not isinstance(value, str | Path):
        return value
    is_earlier_run = key[-2:] == ("time", "initial") and value != "steady"
    # A script may have files under any name, and "box" or "liver" is never one.
    is_file = key[-1] in ("file", "data") or ("geometry" in key and "." in str(value))
    with reading(folder=folder):
        path = find_path(value) if is_earlier_run or is_file else None
    return str(path.absolute()) if path and (path / "summary.json" if is_earlier_run else path).is_file() else value


def _assign(tree: Tree, path: str, value: Any) -> None:
    if not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", path):
        raise CaseError(f'"{path}" is not a dotted path. Write one as in tissues.liver.perfusion.')
    *parents, last = (part.strip('"') for part in re.findall(_PART, path))
    node: Any = tree
    for part in parents:
        key = _key(node, part, path)
        node = node.setdefault(key, {}) if isinstance(node, dict) else node[key]
    key = _key(node, last, path)
    if value is not None:
        node[key] = with_absolute_paths(value, Path.cwd(), (*parents, last))
    elif isinstance(node, list) or key in node:
        del node[key]
    else:
        raise CaseError(f"{path} is not in the case, so it cannot be removed.")


def _key(node: Any, part: str, path: str) -> Any:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise CaseError(f'{path} cannot be set: what comes before "{part}" is a single value. Set that whole.')
    if not part.isdecimal() or int(part) >= len(node):
        raise CaseError(f'{path} cannot be set: "{part}" must be a place in a list, from 0 to {len(node) - 1}.')
    return int(part)
