"""Writes case.schema.json, and from it docs/reference.md. Run it after a change to the keys of a case."""

import json
from collections.abc import Iterator
from pathlib import Path

from fem_bioheat.case.display import pretty
from fem_bioheat.cli.schema import Schema, json_schema

ROOT = Path(__file__).resolve().parents[1]
PREFACE = """# Case reference

Every key of a [case file](case.md). `scripts/reference.py` writes this page from [the schema](../case.schema.json).

The unit is that of a bare number, and of the default. A *varying number* may also be
[a formula or a table](case.md#values).
"""
WORDS = {"quantity": "number", "varying": "varying number", "string": "text", "boolean": "flag", "object": "table"}


def words(entry: Schema) -> str:
    if "anyOf" in entry:
        return " or ".join(dict.fromkeys(map(words, entry["anyOf"])))
    if "enum" in entry:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in entry["enum"])
    if "items" in entry:
        return "list"
    if "$ref" in entry:
        return WORDS.get(entry["$ref"].rpartition("/")[2], "table")
    kind = entry.get("type", "any")
    return WORDS.get(kind, kind) if isinstance(kind, str) else WORDS[kind[0]]


def shown(default: object) -> str:
    if isinstance(default, list):
        return f"[{', '.join(map(shown, default))}]"
    return "" if default is None else f"{default:g}" if isinstance(default, float) else json.dumps(default)


def within(entry: Schema, path: str) -> Iterator[tuple[str, str]]:
    """The definitions that a key's value may have, each with its path."""
    for choice in entry.get("anyOf", ()):
        yield from within(choice, path)
    if "items" in entry and path == "steps":
        yield from within(entry["items"], "[steps]")
    if isinstance(entry.get("additionalProperties"), dict):
        yield from within(entry["additionalProperties"], f"{path}.NAME")
    if (name := entry.get("$ref", "").rpartition("/")[2]) and name not in WORDS:
        yield name, path


def sections(table: Schema, path: str, left: dict[str, Schema]) -> Iterator[str]:
    """`left` holds the definitions that have not been shown yet."""
    keys = {key: entry for key, entry in table["properties"].items() if "const" not in entry}
    choice = [f'`{key} = "{entry["const"]}"`' for key, entry in table["properties"].items() if "const" in entry]
    yield f"## {' with '.join([f'`[{path}]`', *choice]) if path else 'Top level'}\n"
    if path and table["description"]:
        yield f"{table['description']}\n"
    yield "| Key | Value | Unit | Default | Meaning |\n|---|---|---|---|---|"
    for key, entry in keys.items():
        default = "required" if key in table["required"] else shown(entry.get("default"))
        unit = pretty(entry.get("x-unit", ""))
        yield f"| `{key}` | {words(entry)} | {unit} | {default} | {entry['description']} |"
    yield ""
    for key, entry in keys.items():
        for name, inner in within(entry, f"{path}.{key}".removeprefix(".")):
            if name in left:
                yield from sections(left.pop(name), inner, left)


def files() -> dict[Path, str]:
    schema = json_schema()
    page = "\n".join([PREFACE, *sections(schema, "", dict(schema["definitions"]))])
    return {ROOT / "case.schema.json": json.dumps(schema, indent=1) + "\n", ROOT / "docs" / "reference.md": page}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
