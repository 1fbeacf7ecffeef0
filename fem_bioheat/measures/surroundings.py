"""What a margin must know of the body: each tumour's pieces, the cooled applicators, and where known tissue ends."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Boundary, Case, RFSource
from fem_bioheat.case.tissues import flowing_in
from fem_bioheat.case.units import MM
from fem_bioheat.case.values import evaluate
from fem_bioheat.mesh.data import MeshData, coordinate_variables
from fem_bioheat.mesh.earlier_run import earlier_tracks
from fem_bioheat.mesh.facet_geometry import Facets, search_tree
from fem_bioheat.mesh.tumours import tumours_of
from fem_bioheat.mesh.vessels import widths

# These three are conventions, by which a device is told from the outside (docs/lesions.md).
NEEDLE_WIDTH = 5 * MM  # a hole that is narrower is taken for an applicator's, and not for the outside
CAVITY_WIDTH = 50 * MM  # the widest hole that an electrode or a fibre is taken to fill
COOLED_BY = 2.0  # K below the blood, from which a boundary counts as cooled
SURFACES = ("surface", "skin", "cornea", "sclera")  # the names that organs give to their own outside
SHAPES = ("box", "cylinder", "sphere")  # scripts whose outside is only where the model stops

type Kind = Literal["unknown", "vessel", "surface", "edge"]


@dataclass(frozen=True)
class Border:
    """A surface that caps a margin, since the model cannot say whether what lies beyond it is dead.

    That is tissue with no damage model, a vessel, the organ's surface, or the edge of the model.
    """

    kind: Kind
    name: str  # of the region beyond it, or of the boundary
    faces: Facets

    def points_near(self, body: Floats, reach: float) -> Floats:
        """Points on those of the border's faces that may be within `reach` of a cloud of points."""
        faces, slack = self.faces, self.faces.reaches
        gaps = (
            search_tree(body).query(faces.centres, distance_upper_bound=reach + NEEDLE_WIDTH + slack.max())[0] - slack
        )
        near = faces[gaps <= reach]
        if len(near) and self.kind in ("surface", "edge"):
            near = near[widths(near, faces[gaps <= reach + NEEDLE_WIDTH], 1.2 * NEEDLE_WIDTH) >= NEEDLE_WIDTH]
        return near.cloud(6)


@dataclass(frozen=True)
class Surroundings:
    """The parts of the whole mesh that bear on margins.

    By tumour, `pieces` has its cells and the number of each one's connected piece, from 0 for the largest.
    """

    pieces: dict[str, tuple[Indices, Indices]]
    cooled: Facets  # the walls of cooled applicators
    tracks: list[dict]  # of the cooled needles of earlier runs
    borders: list[Border]

    @classmethod
    def of(cls, case: Case, mesh: MeshData, clotting: Indices) -> "Surroundings":
        """Finds them in a mesh.

        `clotting` has the rows of (cell, facet) on vessels so thin that they die with the tissue around them.
        """
        applicators = set(_applicators(case, mesh))
        tissue = ~mesh.in_regions([*flowing_in(case.tissues), *_inert(case, mesh)])
        cooled = [mesh.boundary(name) for name in sorted(applicators & case.boundaries.keys())]
        rows = np.concat([clotting[:0], *cooled])
        ignored = np.zeros(mesh.neighbours.shape, dtype=bool)
        ignored[tuple(clotting.T)] = True
        holes = (name for name in applicators & set(mesh.info.boundaries) if _is_buried(mesh, name, tissue))
        for name in {*holes, *(case.output.margin_ignores or ())} & set(mesh.info.boundaries):
            ignored[tuple(mesh.boundary(name).T)] = True
        pieces = {name: _pieces(mesh, name) for name in tumours_of(case, mesh.info)}
        borders = [border for border in _borders(case, mesh, tissue[:, None] & ~ignored) if len(border.faces)]
        return cls(pieces, Facets.of(mesh, rows[tissue[rows[:, 0]]]), earlier_tracks(case), borders)


def tumour_surfaces(case: Case, mesh: MeshData, surroundings: Surroundings, tumour: str) -> list[Facets]:
    """For each piece of a tumour, the part of its surface at which a margin is wanted.

    That leaves out an applicator's hole, the axis of revolution, and outer boundaries in output.margin_ignores.
    """
    (cells, numbers), outside = surroundings.pieces[tumour], mesh.neighbours < 0
    within = mesh.in_regions([tumour, *(name for name in _needles(mesh) if name in mesh.info.regions)])
    is_surface = ~outside & ~within[mesh.neighbours]
    edges = [border.faces for border in surroundings.borders if border.kind in ("surface", "edge")]
    rows = np.argwhere(outside & mesh.in_regions([tumour])[:, None])
    if len(rows) and edges:
        faces = Facets.of(mesh, rows)
        is_edge = search_tree(np.concat([edge.centres for edge in edges])).query(faces.centres)[0] < 1e-9
        is_surface[tuple(rows.T)] = is_edge & (widths(faces, faces, 1.2 * NEEDLE_WIDTH) >= NEEDLE_WIDTH)
    places, facets = np.nonzero(is_surface[cells])
    found = Facets.of(mesh, np.column_stack([cells[places], facets]))
    return [found[numbers[places] == number] for number in range(numbers.max() + 1)]


def _pieces(mesh: MeshData, name: str) -> tuple[Indices, Indices]:
    cells = np.flatnonzero(inside := mesh.in_regions([name]))
    labels = np.unique(mesh.pieces(inside)[cells], return_inverse=True)[1]
    order = np.argsort(-np.bincount(labels, mesh.cell_volumes[cells]), kind="stable")
    return cells, np.argsort(order)[labels]


def _needles(mesh: MeshData) -> list[str]:
    """The names that placed needles have, as boundaries and, if they are solid, as regions."""
    return [part for name in mesh.info.applicators for part in (name, f"{name}_shaft")]


def _inert(case: Case, mesh: MeshData) -> list[str]:
    """Regions that never lived. One that has a damage model is tissue, whatever its values."""
    return [name for name, t in case.regions.items() if (t.inert or name in _needles(mesh)) and not t.damage]


def _encloses(faces: Facets, widest: float) -> bool:
    """Whether some faces are the wall of a hole that is narrower than `widest`, judged by a sample of them."""
    sample = faces[np.arange(len(faces)) % (len(faces) // 100 + 1) == 0]
    return bool(np.median(widths(sample, faces, 1.2 * widest)) < widest)


def _is_buried(mesh: MeshData, applicator: str, tissue: Mask) -> bool:
    """Whether tissue surrounds an applicator. A plate or a pad is on the outside, and bounds a margin as that does."""
    rows = mesh.boundary(applicator)
    faces = Facets.of(mesh, rows[tissue[rows[:, 0]]])
    return applicator in _needles(mesh) or not len(faces) or _encloses(faces, CAVITY_WIDTH)


def _is_cooled(case: Case, given: Boundary | None, faces: Facets) -> bool:
    if given is None or (coolant := (given.convection or given).temperature) is None:
        return False
    times = np.linspace(0, case.time.duration if case.time else 0, 9)[:, None]
    variables = coordinate_variables(list(faces.centres.T), faces.axisymmetric, np.hypot) | {"t": times}
    return bool(np.min(evaluate(coolant, variables)) < case.blood.temperature - COOLED_BY)


def _applicators(case: Case, mesh: MeshData) -> Iterator[str]:
    """Boundaries that are a device's wall: placed needles, fibres, electrodes but for the pad, and cooled holes."""
    faces = {name: Facets.of(mesh, rows) for name, rows in mesh.named_facets.items() if len(rows)}
    cooled = {name for name, own in faces.items() if _is_cooled(case, case.boundaries.get(name), own)}
    yield from _needles(mesh)
    yield from (name for name in cooled - set(_needles(mesh)) if _encloses(faces[name], NEEDLE_WIDTH))
    for source in case.sources.values():
        yield from getattr(source, "fibre", None) or ()
        if isinstance(source, RFSource):
            poles = source.electrodes, source.ground
            areas = [sum(faces[name].areas.sum() for name in pole if name in faces) for pole in poles]
            for pole, area, other in zip(poles, areas, areas[::-1], strict=True):
                # Between poles of like size, as two plates are, only cooling tells a device from the outside.
                yield from (name for name in pole if area < other / 2 or (area < 2 * other and name in cooled))


def _borders(case: Case, mesh: MeshData, counted: Mask) -> Iterator[Border]:
    """The borders of the tissue of known fate. `counted` marks the facets of each cell that may be on one."""
    outside, beyond = mesh.neighbours < 0, mesh.cell_regions[mesh.neighbours]
    inert, ignored = _inert(case, mesh), {*_needles(mesh), *(case.output.margin_ignores or ())}
    for index, name in enumerate(mesh.info.regions):
        if (is_flowing := case.tissues[name].flowing) or name in inert:
            rows = np.argwhere(counted & ~outside & (beyond == index) & (name not in ignored))
            yield Border("vessel" if is_flowing else "surface", name, Facets.of(mesh, rows))
        elif not case.tissues[name].damage:
            yield Border("unknown", name, Facets.of(mesh, np.argwhere(mesh.in_regions([name])[:, None] & mesh.borders)))
    left = counted & outside
    for name, named in (*mesh.named_facets.items(), ("", np.argwhere(left))):
        faces = Facets.of(mesh, named[left[tuple(named.T)]])
        left[tuple(named.T)] = False
        is_organ = name in SURFACES and case.geometry.script not in SHAPES
        on_axis = (faces.nodes[:, :, 0].max(axis=1) < 1e-9) & faces.axisymmetric
        yield Border("surface" if is_organ else "edge", name, faces[~on_axis])
