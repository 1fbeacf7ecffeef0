"""The mesh of a geometry, from the cache if nothing that it depends on has changed."""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path

from fem_bioheat import limits
from fem_bioheat.cache import cache_folder
from fem_bioheat.case import Geometry, Mesh
from fem_bioheat.case.section import as_resolved, leaves
from fem_bioheat.errors import blamed_on
from fem_bioheat.mesh import archive
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.meshing import formats, scripts
from fem_bioheat.meshing.generate import Review, generate
from fem_bioheat.meshing.gmsh_session import gmsh
from fem_bioheat.meshing.needs import NO_NEEDS, Needs

MAX_BYTES = 2_000_000_000  # of all cached meshes; those used longest ago are removed first
# By suffix: what a file holds if it reads other files.
_INCLUDES = {".geo": rb"\b(Include|Merge|ShapeFromFile|ListFromFile|GetEnv)\b", ".inp": rb"(?i),\s*inp\w*\s*="}
_INCLUDES |= dict.fromkeys((".xdmf", ".xmf"), rb"(?i)Format\s*=\s*.(HDF|Binary)|\bhref\s*=")
_INCLUDES |= dict.fromkeys((".vtm", ".pvd", ".pvti", ".pvtr", ".pvts", ".pvtu"), rb"")


def reads_other_files(path: Path) -> bool:
    """Whether a geometry's file includes or refers to others. Its zero bytes are dropped, so UTF-16 is searched too."""
    pattern = _INCLUDES.get(path.suffix.lower())
    return pattern is not None and re.search(pattern, path.read_bytes().replace(b"\0", b"")) is not None


def _read_by(path: Path) -> list[Path] | None:
    """The other files that a geometry's file reads. None if they are not known, or not all there."""
    return formats.data_files(path) if reads_other_files(path) else []


def _fingerprint(geometry: Geometry, others: list[Path], options: Mesh, needs: Needs) -> str:
    """A hash of all that the mesh depends on: the keys, the files, the version of Gmsh and the code that meshes."""
    table = scripts.resolved(geometry) if geometry.is_scripted else as_resolved(geometry)
    package = Path(__file__).parents[1]
    files = [*sorted(package.glob("mesh*/**/*.py")), *others]  # the code of `mesh` and `meshing`
    if geometry.is_scripted:
        script = scripts.load(geometry)
        files += [script.path, *(value for _, value in leaves(script.parameters) if isinstance(value, Path))]
    elif geometry.file:
        files.append(geometry.file)
    cuts_patches = options.adapts and bool(geometry.boundaries)
    digest = hashlib.sha256(
        json.dumps([table, options.degree, options.scale, cuts_patches, gmsh.__version__, needs], default=str).encode()
    )
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


def mesh_of(geometry: Geometry, options: Mesh, review: Review = lambda _: None, needs: Needs = NO_NEEDS) -> MeshData:
    """The mesh of a geometry, which is read from the cache, or else made and kept there.

    `review` is called with the `MeshInfo` before any time is spent on meshing, and may raise.
    """
    files = [*filter(None, [geometry.file]), *(geometry.surfaces or geometry.masks or {}).values()]
    with blamed_on(geometry.label):
        for file in files:
            limits.require_mesh_size(file)
    others = [_read_by(file) for file in files]
    if isinstance(geometry.script, Path) or None in others:
        return generate(geometry, options, review, needs)  # what else these read is not known, so a copy could be stale
    name = _fingerprint(geometry, [file for group in others for file in group or ()], options, needs)
    path = cache_folder("meshes") / f"{name}.npz"
    try:
        mesh = archive.load(path)
        path.touch()
    except archive.UNREADABLE:
        mesh = generate(geometry, options, review, needs)
        with suppress(OSError):  # a full cache costs time, not the run
            _keep(mesh, path)
    else:
        with blamed_on(geometry.label):
            limits.require_cells(len(mesh.cells))
        review(mesh.info)
    mesh.file = path
    return mesh


def _keep(mesh: MeshData, path: Path) -> None:
    """Saves the mesh atomically, and trims the cache to its limit."""
    partial = path.with_suffix(f".{os.urandom(6).hex()}.partial")  # process numbers repeat between nodes
    try:
        archive.save(mesh, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    total = 0
    for kept in sorted(path.parent.iterdir(), key=lambda file: -file.stat().st_mtime):
        total += kept.stat().st_size
        if total > MAX_BYTES and kept != path:
            kept.unlink()
