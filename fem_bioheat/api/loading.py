"""Loading a case, and making a mesh that the case is known to fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_bioheat.case import Case, Geometry, Mesh, files
from fem_bioheat.case.context import reading
from fem_bioheat.case.geometry import kind_of_file, unread_format, way_to_convert
from fem_bioheat.case.overrides import override
from fem_bioheat.case.section import Section, Tree
from fem_bioheat.case.stages import Stage, stages_of
from fem_bioheat.errors import BioheatError, CaseError
from fem_bioheat.meshing.anatomy.reuse import keeping_anatomies

if TYPE_CHECKING:
    from fem_bioheat.mesh.adaptive import AdaptiveMesh
    from fem_bioheat.mesh.data import MeshInfo

type CaseLike = Case | Mapping[str, Any] | str | Path


def load_case(source: CaseLike, values: Mapping[str, Any] | None = None) -> Case:
    """Reads a case from a file, an example's name or a tree of dicts. `values` replaces values by dotted path.

    Raises a CaseError that lists every mistake.
    """
    if isinstance(source, Case):
        return source.with_values(values) if values else source
    tree, folder, label = _read(source, values or {})
    with reading(folder=folder):
        try:
            case = Case.model_validate(tree)
        except CaseError as error:
            raise CaseError(*error.problems, *_against_geometry(tree)).within(label) from None
    case._label = label
    return case


def _read(source: Mapping[str, Any] | str | Path, values: Mapping[str, Any]) -> tuple[Tree, Path, str]:
    """The tree, the folder that its paths are relative to, and its name in messages."""
    if isinstance(source, Mapping):
        return override(dict(source), values), Path.cwd(), ""
    path = files.find(source)
    return override(_tree_in(path), values), path.absolute().parent, path.name


def _tree_in(path: Path) -> Tree:
    """Reads a case file, which may have any ending. If it fails and is not .toml, the error says what the file is."""
    try:
        return files.read_tree(path)
    except CaseError as error:
        if path.suffix.lower() == ".toml":
            raise
        if kind_of_file(path) or path.suffix == ".py":
            key = "script" if path.suffix == ".py" else "file"
            raise CaseError(
                f'{path} is a geometry, and not a case. Name it in a case, as in geometry.{key} = "{path.name}", or '
                f"look at it with: fem-bioheat mesh {path}"
            ) from None
        may_be_case = path.suffix.lower() in ("", ".txt", ".tml") and not way_to_convert(path)
        problems = error.problems if may_be_case else []
        raise CaseError(*problems, f"{path} is no case, and {unread_format(path)}") from None


class _MeshingTables(Section):
    geometry: Geometry
    mesh: Mesh = Mesh.model_construct()


def load_geometry(source: str, values: Mapping[str, Any]) -> tuple[Geometry, Mesh]:
    """Reads only [geometry] and [mesh], from a case that may be unfinished or from a geometry's own file.

    For a script, a mesh or another such file, the paths in `values` need no "geometry." before them.
    """
    key = None
    if source.endswith(".py"):
        key = "script"
    elif kind_of_file(source):
        key = "file"
    if key:
        values = {
            path if path.startswith(("geometry.", "mesh.")) else f"geometry.{path}": v for path, v in values.items()
        }
    tree, folder, label = _read({"geometry": {key: source}} if key else source, values)
    try:
        with reading(folder=folder):
            tables = _MeshingTables.model_validate(
                {key: tree[key] for key in _MeshingTables.model_fields if key in tree}
            )
    except CaseError as error:
        raise error.within(label) from None
    return tables.geometry, tables.mesh


def _against_geometry(tree: Tree) -> list[str]:
    """What else is wrong with a case that is refused already, so that the user hears of it all at once."""
    try:
        geometry = Geometry.model_validate(dict(tree["geometry"]))
    except (CaseError, LookupError, TypeError, ValueError):
        return []
    try:
        from fem_bioheat.meshing import generate
        from fem_bioheat.meshing.checks import case_fit

        return list(case_fit.against_info(tree, generate.info_of(geometry)))
    except BioheatError as error:
        return error.problems if isinstance(error, CaseError) else []


def checked_mesh(case: Case) -> "AdaptiveMesh":
    """The mesh that the case starts on. Raises a CaseError that lists every way in which the case does not fit it."""
    from fem_bioheat.meshing.fitting import fitted_mesh

    try:
        return fitted_mesh(case)
    except CaseError as error:
        raise error.within(case._label) from None


@keeping_anatomies()
def checked_stages(case: Case) -> list[tuple[Stage, "MeshInfo"]]:
    """The stages of a case with steps, each with its geometry. A CaseError names the first that does not fit that."""
    from fem_bioheat.meshing import scripts
    from fem_bioheat.meshing.fitting import checked_info

    found: list[tuple[Stage, MeshInfo]] = []
    for stage in stages_of(case, scripts.resolved):
        try:
            found.append((stage, checked_info(stage.case, follows_another=bool(found))))
        except CaseError as error:
            raise error.within(stage.case._label) from None
    return found
