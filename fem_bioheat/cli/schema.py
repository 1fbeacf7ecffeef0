"""The JSON Schema of case files, made from the classes that read them. A key's description is its docstring."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeAliasType, Union, get_args, get_origin

from pydantic import BeforeValidator

from fem_bioheat.case import Boiling, Case, Damage, Flow, Freezing, Geometry, Pulsing, Stasis, Tissue, library, studies
from fem_bioheat.case.display import unit_of
from fem_bioheat.case.formulas import VARIABLES, Formula
from fem_bioheat.case.overrides import ByPath
from fem_bioheat.case.section import Key, Section, as_resolved
from fem_bioheat.case.settings import Time
from fem_bioheat.case.sources import KINDS, Source
from fem_bioheat.case.values import Value
from fem_bioheat.meshing import scripts

type Schema = dict[str, Any]

_TEXT: Schema = {"type": "string"}
_PLAIN: dict[Any, Schema] = {
    Any: {},
    str: _TEXT,
    Path: _TEXT,
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"$ref": "#/definitions/quantity"},
    Value: {"$ref": "#/definitions/varying"},
    Formula: {"type": ["string", "object"]},
}
_VALUES: dict[str, Schema] = {
    "quantity": {"type": ["number", "string"]},
    "varying": {
        "type": ["number", "string", "object"],
        "properties": {
            "formula": _TEXT | {"description": f"Of {', '.join(VARIABLES)}, in SI and °C."},
            "table": {"type": "array", "description": "Rows of [x, y], with straight lines between them."},
            "file": _TEXT | {"description": "A table with a column for the variable and one for the value."},
            "column": _TEXT | {"description": "The heading of the value's column, where the file has several."},
            "of": {"enum": list(VARIABLES), "description": "What the value varies with."},
            "unit": _TEXT | {"description": "Of the formula, or of the table's values."},
        },
        "additionalProperties": False,
    },
}
_MAY_BE_A_FLAG = (Boiling, Damage, Flow, Freezing, Pulsing, Stasis)


def json_schema() -> Schema:
    """The schema of a whole case file, with the tables of the studies."""
    writer = _Writer()
    case = writer.table(Case, ())
    for study in studies.TABLES:
        name = study.__name__.lower()
        case["properties"][name] = writer.of(study, (name,)) | {"description": f"Read by `fem-bioheat {name}` alone."}
    writer.definitions[Tissue.__name__]["properties"]["preset"]["examples"] = library.names()
    writer.definitions[Time.__name__]["required"].remove("duration")  # steps take its place
    case |= {"if": {"required": ["steps"]}, "else": {"properties": {"time": {"required": ["duration"]}}}}
    header = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A case of fem-bioheat"}
    return header | case | {"definitions": writer.definitions}


class _Writer:
    """Turns type annotations into schemas, and gathers the `definitions` that they refer to."""

    def __init__(self) -> None:
        self.definitions = dict(_VALUES)

    def of(self, kind: Any, key: Key) -> Schema:
        """The schema of the type `kind`, which the case has at `key`."""
        origin, parts = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return self._lenient(parts[0], parts[1:], key)
        if kind in _PLAIN:
            return _PLAIN[kind]
        if isinstance(kind, TypeAliasType):
            return self.of(kind.__value__, key)
        if origin is ByPath:  # a path without quotes is a table within a table
            return {"type": "object", "additionalProperties": _any_of([self.of(parts[0], key), {"type": "object"}])}
        if origin is Literal:
            return {"enum": list(parts)}
        if origin in (Union, UnionType):
            return _any_of([self.of(part, key) for part in parts if part is not type(None)])
        if origin is tuple:
            return {"type": "array", "items": self.of(parts[0], key)}
        if origin is dict:
            return {"type": "object", "additionalProperties": self.of(parts[1], (*key, "NAME"))}
        if kind is Source:
            return _any_of([self._source(name, source, key) for name, source in KINDS.items()])
        if kind is Geometry:
            built_in = scripts.built_in()
            anatomy_first = sorted(built_in, key=lambda name: name != "anatomy")
            return _any_of([self._geometry(name, built_in[name]) for name in anatomy_first])
        table = self._define(kind.__name__, self.table(kind, key))
        return _any_of([table, _PLAIN[bool]]) if kind in _MAY_BE_A_FLAG else table

    def _lenient(self, kind: Any, notes: Any, key: Key) -> Schema:
        """As `of`, but a list that is read with a BeforeValidator may also be given as its one item."""
        schema = self.of(kind, key)
        is_lenient = "items" in schema and any(isinstance(note, BeforeValidator) for note in notes)
        return _any_of([schema, schema["items"]]) if is_lenient else schema

    def table(self, section: type[Section], key: Key) -> Schema:
        keys, descriptions = {}, _descriptions(section)
        for name, field in section.model_fields.items():
            keys[name] = entry = dict(self._lenient(field.annotation, field.metadata, (*key, name)))
            if name in descriptions:
                entry["description"] = descriptions[name]
            if any(value in str(entry) for value in ("/quantity", "/varying")) and (unit := unit_of((*key, name))):
                entry["x-unit"] = unit
            if isinstance(field.default, bool | int | float | str | tuple) and field.default not in ("", ()):
                entry["default"] = as_resolved(_rounded(field.default))
        return {
            "type": "object",
            "description": inspect.cleandoc(section.__doc__ or ""),
            "properties": keys,
            "required": [name for name, field in section.model_fields.items() if field.is_required()],
            "additionalProperties": False,
        }

    def _define(self, name: str, schema: Schema) -> Schema:
        self.definitions[name] = schema
        return {"$ref": f"#/definitions/{name}"}

    def _source(self, name: str, source: type[Source], key: Key) -> Schema:
        table = self.table(source, key)
        table["properties"]["kind"] = {"const": name, "description": table["description"]}
        return self._define(source.__name__, table | {"required": ["kind", *table["required"]]})

    def _geometry(self, name: str, path: Path) -> Schema:
        """The schema of [geometry] with a built-in script. "anatomy" stands for every geometry of a user's own."""
        module, common = scripts.module_at(path), self.table(Geometry, ("geometry",))
        table, keys = self.table(module.Parameters, ("geometry",)), common["properties"]
        if name == "anatomy":
            keys["script"] = _TEXT | {"pattern": r"\.[pP][yY]$", "description": "A .py file, whose keys may be any."}
            parts = {key: entry for key, entry in table["properties"].items() if key not in keys}
            return self._define("own", common | {"properties": keys | parts, "additionalProperties": True})
        about = " ".join(str(module.__doc__).split("\n\n")[0].split())
        first = {"script": {"const": name, "description": about}}
        last = {key: keys[key] for key in ("axisymmetric", "boundaries")}
        own = {"description": about, "properties": first | table["properties"] | last, "required": ["script"]}
        return self._define(name, table | own)


def _any_of(choices: list[Schema]) -> Schema:
    distinct = [choice for place, choice in enumerate(choices) if choice not in choices[:place]]
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _descriptions(section: type[Section]) -> dict[str, str]:
    found: dict[str, str] = {}
    for owner in (owner for owner in reversed(section.__mro__) if issubclass(owner, Section)):
        found |= _docstrings(Path(inspect.getfile(owner))).get(owner.__name__, {})
    return found


@cache
def _docstrings(path: Path) -> dict[str, dict[str, str]]:
    """A file's docstrings of fields, by class and field. Pydantic can read them too, but would at every start."""
    return {
        node.name: {
            ast.unparse(field.target): str(text.value.value)
            for field, text in pairwise(node.body)
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr) and isinstance(text.value, ast.Constant)
        }
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.ClassDef)
    }
