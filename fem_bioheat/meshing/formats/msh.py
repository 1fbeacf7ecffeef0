"""Gmsh's own meshes, of every version."""

import re
import tempfile
from pathlib import Path

import numpy as np

from fem_bioheat.errors import CaseError
from fem_bioheat.meshing import exchange
from fem_bioheat.meshing.elements import Block, Elements
from fem_bioheat.meshing.facets import row_keys
from fem_bioheat.meshing.library import aside, gmsh


def read(path: Path) -> Elements:
    version = _version(path)
    with aside(), tempfile.TemporaryDirectory() as scratch:
        # Before version 4 each element has its own group, but Gmsh would pool the groups of those of one entity.
        gmsh.option.setNumber("Mesh.SwitchElementTags", 2 <= version < 3)
        (alone := Path(scratch) / "mesh.msh").symlink_to(path.absolute())  # Gmsh would run a FILE.opt beside it
        gmsh.merge(str(alone))
        if any(gmsh.model.mesh.getElementProperties(kind)[2] > 2 for kind in gmsh.model.mesh.getElementTypes()):
            gmsh.model.mesh.setOrder(2)
        elements = exchange.read_elements(_by_entity() if 2 <= version < 3 else exchange.physical_groups())
    return _each_once(elements) if version < 4 else elements


def _version(path: Path) -> float:
    """Gmsh would run any other file as a script, and can crash on one that is cut short."""
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(path.stat().st_size - 200, 0))
        tail = file.read()
    if not head.startswith((b"$MeshFormat", b"$NOD", b"$Comments")):
        raise CaseError("is not a Gmsh mesh, which starts with $MeshFormat. Export it from Gmsh as a .msh file.")
    if not re.search(rb"\$End\w+[\s\x1a]*$", tail, re.IGNORECASE):
        raise CaseError("is cut short. Copy or export it again.")
    return float(found[1]) if (found := re.search(rb"\$MeshFormat\s+([\d.]+)", head)) else 1.0


def _by_entity() -> exchange.Groups:
    groups: exchange.Groups = {}
    for dim, tag in gmsh.model.getEntities():
        if tag:
            groups.setdefault((dim, gmsh.model.getPhysicalName(dim, tag) or str(tag)), []).append(tag)
    return groups


def _each_once(elements: Elements) -> Elements:
    """An element that is in two groups is written twice."""
    first, blocks = np.arange(elements.count), []
    for form in {id(block.form): block.form for block in elements.blocks}.values():
        own = [block for block in elements.blocks if block.form is form]
        corners, numbers = np.concat([block.corners for block in own]), np.concat([block.numbers for block in own])
        _, kept, same = np.unique(row_keys(corners), return_index=True, return_inverse=True)
        first[numbers] = numbers[kept][same]
        blocks.append(Block(form, corners[np.sort(kept)], numbers[np.sort(kept)]))
    elements.blocks = blocks
    elements.sets = {key: [first[part] for part in parts] for key, parts in elements.sets.items()}
    return elements
