"""ANSYS archives (.cdb). Components are the sets, and so are materials where there are several."""

import re
from pathlib import Path

import mapdl_archive
import numpy as np

from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.elements import Elements
from fem_bioheat.meshing.formats.vtk import of_grid


def read(path: Path) -> Elements:
    _require_whole(path.read_bytes())
    archive = mapdl_archive.Archive(str(path), null_unallowed=False)
    grid = archive.grid
    if grid.n_cells < len(archive.elem):
        unread = np.setdiff1d(
            archive.ekey[np.isin(archive.ekey[:, 0], [e[1] for e in archive.elem]), 1], grid["ansys_etype"]
        )
        if solids := [kind for kind in unread.tolist() if kind not in (*range(169, 178), 200)]:  # contact, or mesh only
            raise CaseError(f"has elements of type {solids[0]}, which is not read. Change it to a thermal solid.")
    elements, numbers = of_grid(grid)
    elements.sets_may_nest = True
    for name, members in archive.element_components.items():
        if not name.startswith("_"):  # as ANSYS names its own
            elements.name(name, numbers[np.isin(grid.cell_data["ansys_elem_num"], members)])
    for name, members in archive.node_components.items():
        if not name.startswith("_"):
            elements.node_sets[name] = np.flatnonzero(np.isin(grid.point_data["ansys_node_num"], members))
    in_body = np.isin(numbers, np.concat([b.numbers for b in elements.blocks if b.form.dim == elements.dim]))
    materials = np.asarray(grid.cell_data["ansys_material_type"])
    for material in kinds if len(kinds := np.unique(materials[in_body])) > 1 else ():
        elements.name(str(material), numbers[in_body & (materials == material)])
    return elements


def _require_whole(data: bytes) -> None:
    """The library's reader can crash on a block that does not end."""
    starts = [[found.end() for found in re.finditer(rb"(?im)^%sBLOCK," % letter, data)] for letter in (b"N", b"E")]
    if not all(starts):
        raise CaseError("has no NBLOCK and EBLOCK. Write it with CDWRITE,DB in the blocked format.")
    if not re.compile(rb"(?m)^\s*-1\s*$|^EN,").search(data, max(map(max, starts))):
        raise CaseError("is cut short. Copy or export it again.")
