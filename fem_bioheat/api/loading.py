"""From a file to a case that is known to fit its geometry."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_bioheat.case import Case, Geometry, files
from fem_bioheat.case.overrides import override
from fem_bioheat.case.section import Tree, as_typed, reading
from fem_bioheat.errors import BioheatError, CaseError, refuse

if TYPE_CHECKING:
    from fem_bioheat.meshing.data import MeshData

type CaseLike = Case | Mapping[str, Any] | str | Path


def load_case(source: CaseLike, values: Mapping[str, Any] | None = None) -> Case:
    """Reads a case from a file, an example's name or a tree of dicts. `values` replaces values by dotted path.

    Raises a CaseError that lists every mistake.
    """
    if isinstance(source, Case):
        return source.with_values(values) if values else source
    if isinstance(source, Mapping):
        tree, folder, label = dict(source), Path.cwd(), ""
    else:
        path = files.find(source)
        tree, folder, label = files.read_tree(path), path.absolute().parent, path.name
    tree = override(tree, values or {})
    with reading(folder=folder):
        try:
            case = Case.model_validate(tree)
        except CaseError as error:
            raise CaseError(*error.problems, *_against_geometry(tree)).within(label) from None
    case._label = label
    return case


def _against_geometry(tree: Tree) -> list[str]:
    """What else is wrong with a case that is refused already, so that the user hears of it all at once."""
    try:
        geometry = Geometry.model_validate(dict(tree["geometry"]))
        from fem_bioheat.meshing import fit, generate
    except (CaseError, LookupError, TypeError, ValueError, OSError):
        return []
    try:
        return list(fit.against_outline(tree, generate.outline_of(geometry)))
    except BioheatError as error:
        return error.problems if isinstance(error, CaseError) else []


def checked_mesh(case: Case) -> "MeshData":
    """The case's mesh. Raises a CaseError that lists every way in which the case does not fit it."""
    from fem_bioheat.meshing import fit, store

    try:
        mesh = store.mesh_of(case.geometry, case.mesh, lambda outline: refuse(fit.against_outline(as_typed(case), outline)))
        refuse(fit.against_mesh(case, mesh))
    except CaseError as error:
        raise error.within(case._label) from None
    return mesh
