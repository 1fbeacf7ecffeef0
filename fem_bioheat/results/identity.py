"""The identity of a run: digests of all that it must have in common with a run that it resumes."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fem_bioheat.case.section import Key, Tree, dotted
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.results.patient_files import digest_of

MESH = "its mesh"
_MAY_DIFFER = ("title", "output.checkpoint_every", "output.image", "output.image_unit")
# Keys with a default that the first release lacked. They do nothing without another key that it lacked too.
_NEWER_DEFAULTS = (".repeated_threshold", ".thaw_temperature")


def case_digests(tree: Tree) -> dict[str, str]:
    """A digest of each value of a resolved case, with a file's content in place of its path."""
    return {key: value for key, value in _digests(tree, ()) if key not in _MAY_DIFFER}


def mesh_digest(mesh: MeshData) -> str:
    digest = hashlib.sha256()
    for array in (mesh.points.round(12) + 0.0, mesh.cells, mesh.cell_regions, *mesh.facets):
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def _digests(node: Any, key: Key) -> Iterator[tuple[str, str]]:
    if isinstance(node, dict | tuple):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _digests(child, (*key, name))
    elif isinstance(node, Path):
        yield dotted(key), digest_of(node / "history.csv" if node.is_dir() else node)
    else:
        yield dotted(key), hashlib.sha256(json.dumps(node).encode()).hexdigest()[:16]


def differences(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """The keys in which two identities differ. The mesh is named only if nothing else has changed."""
    changed = [key for key in before | now if before.get(key) != now.get(key)]
    changed = [key for key in changed if key in before or not key.endswith(_NEWER_DEFAULTS)]
    return [key for key in changed if key != MESH] or changed
