"""Reading an organ's surface, and mending its small holes."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from fem_bioheat.arrays import Floats, Indices
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError, blamed_on
from fem_bioheat.meshing import formats, soundness, splitting
from fem_bioheat.meshing.anatomy.shell import Shell, joined
from fem_bioheat.meshing.anatomy.volumes import Anatomy
from fem_bioheat.meshing.data import millimetres
from fem_bioheat.meshing.facets import row_keys, vertices_of

SMALL_HOLES = 0.03  # their share of the whole area


def read_all(surfaces: Mapping[str, tuple[Path, str]], unit: float) -> Anatomy:
    """Each region has its file, and that file's key in the case."""
    shells, notes = {}, []
    for name, (path, key) in surfaces.items():
        with blamed_on(label := f"{key} ({path.name})"):
            shells[name] = _read(path, unit, own := [])  # type: ignore[var-annotated]
        notes += [f"{label} {note}" for note in own]
    anatomy = Anatomy(shells, {name: shell.volume for name, shell in shells.items()}, notes)
    path, key = surfaces[anatomy.names[-1]]
    with blamed_on(f"{key} ({path.name})"):
        soundness.require_body_size(float(np.ptp(anatomy.bounds, axis=0).max()), unit)
    return anatomy


def _read(path: Path, unit: float, notes: list[str]) -> Shell:
    """Messages and notes go on from the file's name. A volume mesh stands for its outside."""
    elements = formats.read(path)
    triangles = splitting.simplices(elements, max(elements.dim, 2))[0]
    triangles = _once(vertices_of(triangles).reshape(-1, 3), odd=True) if elements.dim == 3 else triangles
    if not len(triangles) or not np.isfinite(elements.points).all():
        raise CaseError("holds no triangles that can be read. Export the surface as STL.")
    points, triangles = _welded(elements.points[triangles] * unit, notes)
    shell = Shell(*_closed(points, triangles, notes))
    if not shell.volume > 1e-6 * shell.areas.sum() ** 1.5:
        raise CaseError("encloses no volume. Export the organ's whole surface.")
    return shell


def _once(rows: Indices, odd: bool = False) -> Indices:
    _, first, counts = np.unique(row_keys(rows), return_index=True, return_counts=True)
    return rows[first[counts % 2 == 1] if odd else first]


def _welded(corners: Floats, notes: list[str]) -> tuple[Floats, Indices]:
    """Corners that all but coincide become one point."""
    points, places = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    close = KDTree(points).query_pairs(1e-6 * np.ptp(points, axis=0).max(), output_type="ndarray")
    _, first, merged = np.unique(joined(close, len(points)), return_index=True, return_inverse=True)
    if cracks := len(points) - len(first):
        notes.append(f"is not closed, and was mended: {cracks} corners that all but coincide with others were joined.")
    triangles = merged[places].reshape(-1, 3)
    if not len(triangles := triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]):
        raise CaseError("encloses no volume. Export the organ's whole surface.")
    return points[first], _once(triangles)


def _area(corners: Floats) -> Floats:
    return np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2


def _closed(points: Floats, triangles: Indices, notes: list[str]) -> tuple[Floats, Indices]:
    """Each hole gets a fan of triangles around its middle."""
    if not len(rims := _once(vertices_of(triangles).reshape(-1, 2), odd=True)):
        return points, triangles
    holes = np.unique(joined(rims, len(points))[rims[:, 0]], return_inverse=True)[1]
    middles = (
        np.column_stack([np.bincount(holes, x) for x in points[rims].mean(axis=1).T]) / np.bincount(holes)[:, None]
    )
    fans, points = np.column_stack([rims, len(points) + holes]), np.concat([points, middles])
    areas, whole = np.bincount(holes, _area(points[fans])), _area(points[triangles]).sum()
    worst = int(areas.argmax())
    width = np.linalg.norm(np.ptp(points[rims[holes == worst]], axis=(0, 1))) / MM
    count = "a hole," if len(areas) == 1 else f"{len(areas)} holes, the largest"
    found = f"{count} {width:.3g} mm wide at {millimetres(middles[worst].round(4))}"
    if areas.sum() > SMALL_HOLES * whole:
        raise CaseError(
            f"is not closed: it has {found}. Closing it would add {areas.sum() / whole:.0%} to its area, and up to "
            f"{SMALL_HOLES:.0%} is mended. Close it, as MeshLab or 3D Slicer can."
        )
    notes.append(f"is not closed, and was mended: it had {found}.")
    return points, np.concat([triangles, fans])
