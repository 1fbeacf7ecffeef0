"""Copies of a case's input files in its results folder, so that the case runs again wherever that is moved."""

import filecmp
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fem_bioheat.case.section import Key, Tree
from fem_bioheat.errors import CaseError
from fem_bioheat.results import patient_files
from fem_bioheat.results.folder import STEPS
from fem_bioheat.results.writing import partial_name, replacing


def with_inputs_in(folder: Path, tree: Tree, portable: set[Path]) -> Tree:
    """Copies the `portable` files into the folder, and returns the case with its paths as text, from the folder."""

    def relocated(node: Any, key: Key) -> Any:
        if isinstance(node, dict):
            return {name: relocated(value, (*key, name)) for name, value in node.items()}
        if isinstance(node, tuple):
            return [relocated(item, (*key, index)) for index, item in enumerate(node)]
        if not isinstance(node, Path):
            return node
        if node.parent.name == STEPS and node.parent == folder.resolve().parent:
            return f"../{node.name}"  # the step before, wherever the treatment's folder is moved
        if node not in portable:
            return str(node)
        if name := patient_files.neutral_name(key, node):
            return _rewrite_in(folder, node, name, tree["geometry"].get("labels", ()))
        return _copy_in(folder, node, node.name)

    return relocated(tree, ())


def _rewrite_in(folder: Path, source: Path, name: str, segments: Collection[str]) -> str:
    """As `_copy_in`, for a patient's file. One that cannot be rewritten is not copied, and keeps its own path."""
    rewritten = partial_name(folder / name)
    try:
        patient_files.write_copy(source, rewritten, segments)
        copy = _copy_in(folder, rewritten, name)
    except CaseError:  # a script's own file, which need not be one that we read
        return str(source)
    finally:
        rewritten.unlink(missing_ok=True)
    patient_files.note_original(folder / copy, source)
    return copy


def _copy_in(folder: Path, source: Path, name: str) -> str:
    """Copies a file into inputs/, under a name that no different file has. Returns its path from the folder."""
    (folder / "inputs").mkdir(exist_ok=True)
    target, count = folder / "inputs" / name, 1
    while target.exists() and not filecmp.cmp(source, target, shallow=False):
        count += 1
        target = target.with_name(f"{count}-{name}")
    if not target.exists():
        with replacing(target) as partial:
            shutil.copyfile(source, partial)
    return f"inputs/{target.name}"
