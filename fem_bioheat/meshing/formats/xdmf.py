"""XDMF, as meshio, FEniCS and DOLFINx write it. Further grids on the same points hold tags."""

import os
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from fem_bioheat import limits
from fem_bioheat.arrays import Indices
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing import elements as forms
from fem_bioheat.meshing.elements import Elements, places_of
from fem_bioheat.meshing.facets import row_keys
from fem_bioheat.meshing.formats import arrays

# By its code in a mixed topology: its names, form and number of nodes.
_TYPES = {
    1: ("polyvertex", forms.POINT, 1),
    2: ("polyline", forms.LINE, 2),
    4: ("triangle", forms.TRIANGLE, 3),
    5: ("quadrilateral", forms.QUADRILATERAL, 4),
    6: ("tetrahedron", forms.TETRAHEDRON, 4),
    7: ("pyramid", forms.PYRAMID, 5),
    8: ("wedge", forms.WEDGE, 6),
    9: ("hexahedron", forms.BRICK, 8),
    34: ("edge_3", forms.LINE, 3),
    35: ("quadrilateral_9 quad_9", forms.QUADRILATERAL, 9),
    36: ("triangle_6 tri_6", forms.TRIANGLE, 6),
    37: ("quadrilateral_8 quad_8", forms.QUADRILATERAL, 8),
    38: ("tetrahedron_10 tet_10", forms.TETRAHEDRON, 10),
    39: ("pyramid_13", forms.PYRAMID, 13),
    40: ("wedge_15", forms.WEDGE, 15),
    41: ("wedge_18", forms.WEDGE, 18),
    48: ("hexahedron_20 hex_20", forms.BRICK, 20),
    50: ("hexahedron_27 hex_27", forms.BRICK, 27),
}


def read(path: Path, tags: str | None = None) -> Elements:
    root = ElementTree.parse(path).getroot()
    first, *others = (grid for grid in root.iter("Grid") if grid.find("Topology") is not None)
    points = _values(first.findall("Geometry")[0], path).astype(float)
    elements = Elements(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
    numbers = _add(elements, first, path)
    found = {name: (numbers, values) for name, values in _on_cells(first, path)}
    names, body = _names(root), list(elements.blocks)
    for grid in (grid for grid in others if grid.find("Time") is None and grid.find("Attribute") is not None):
        own = _add(part := Elements(elements.points), grid, path)
        if part.dim == elements.dim:
            keys = [np.concat([row_keys(block.corners) for block in blocks]) for blocks in (body, part.blocks)]
            found |= {
                name: (places_of(keys[0], keys[1], "cell")[own], values) for name, values in _on_cells(grid, path)
            }
        elif part.dim == elements.dim - 1:
            for _, values in list(_on_cells(grid, path))[:1]:
                arrays.name_by_number(elements, (_add(elements, grid, path), values), names)
    if name := arrays.chosen({name: values for name, (_, values) in found.items()}, tags):
        arrays.name_by_number(elements, found[name], names)
    return elements


def data_files(path: Path) -> list[Path] | None:
    """The files that hold its arrays. None if it is damaged, or if one is missing."""
    try:
        items = [item for item in ElementTree.parse(path).iter("DataItem") if item.get("Format", "XML") != "XML"]
    except (ElementTree.ParseError, ValueError, LookupError):
        return None
    files = sorted({path.parent / _address(item)[0] for item in items})
    return files if all(map(os.path.isfile, files)) else None


def _address(item: Element) -> tuple[str, str]:
    """The file of an item's values, and their dataset if that is HDF5."""
    text = (item.text or "").strip()
    name, _, dataset = text.rpartition(":") if item.get("Format") == "HDF" else (text, "", "")
    return name.replace("\\", "/"), dataset


def _values(parent: Element, path: Path) -> np.ndarray:
    item = parent.findall("DataItem")[0]
    shape, text = [int(side) for side in item.attrib["Dimensions"].split()], (item.text or "").strip()
    limits.require_cells(shape[0] // 30)  # a mixed topology has up to that many entries for a cell
    kind = float if item.get("NumberType", item.get("DataType", "Float")) == "Float" else np.int64
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).astype(kind).reshape(shape)
    name, dataset = _address(item)
    if not (beside := path.parent / name).is_file():
        raise CaseError(f"keeps its data in {name}, which is not beside it. Copy that too.")
    if not dataset:
        return np.fromfile(beside, f"{'f' if kind is float else 'i'}{item.get('Precision', 4)}").reshape(shape)
    with h5py.File(beside, "r", locking=False) as file:
        limits.require_cells(file[dataset].size // 30)
        return file[dataset][()].reshape(shape)


def _on_cells(grid: Element, path: Path) -> Iterator[tuple[str, np.ndarray]]:
    for attribute in grid.findall("Attribute"):
        if attribute.get("Center") == "Cell" and (values := _values(attribute, path)).size == len(values):
            yield attribute.attrib["Name"], values.ravel()


def _add(elements: Elements, grid: Element, path: Path) -> Indices:
    topology = grid.findall("Topology")[0]
    name, nodes = (
        topology.get("TopologyType", topology.get("Type", "")).lower(),
        _values(topology, path).astype(np.int64),
    )
    if name == "mixed":
        return _add_mixed(elements, nodes.ravel())
    for names, form, width in _TYPES.values():
        if name in names.split():
            return elements.add(form, nodes.reshape(-1, width))
    raise CaseError(f'has cells of type "{name}". Export it with tetrahedra, bricks, triangles or quadrilaterals.')


def _add_mixed(elements: Elements, entries: Indices) -> Indices:
    listed, at, cells = entries.tolist(), 0, []
    while at < len(listed):
        code = listed[at]
        cells.append((code, start := at + 1 + (code <= 2)))  # points and lines also give their number of nodes
        at = start + _TYPES[code][2]
    (codes, starts), numbers = np.array(cells).T, np.empty(len(cells), dtype=np.int64)
    for code in np.unique(codes):
        _, form, width = _TYPES[code]
        numbers[codes == code] = elements.add(form, entries[starts[codes == code, None] + np.arange(width)])
    return numbers


def _names(root: Element) -> dict[tuple[int, int], str]:
    maps = (
        m
        for note in root.iter("Information")
        if "<map" in (note.text or "")
        for m in ElementTree.fromstring(note.text or "")
    )
    return {(int(entry.attrib["dim"]), int(entry.text or 0)): entry.attrib["key"] for entry in maps}
