"""What a geometry script builds in: overlapping shapes become one model with named regions and boundaries."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.case.units import MM, conversion
from fem_bioheat.errors import CaseError, refuse, suggest
from fem_bioheat.mesh.capsules import around_applicators
from fem_bioheat.mesh.data import millimetres
from fem_bioheat.meshing.far_vessels import NearVessels
from fem_bioheat.meshing.gmsh_session import gmsh, occ
from fem_bioheat.meshing.scene.sizes import Sizes
from fem_bioheat.meshing.scene.solids import Solid, Solids

if TYPE_CHECKING:
    from fem_bioheat.meshing.anatomy.volumes import Anatomy

_TOUCH = 1e-8  # m; how near a face must be to a plane to lie in it

type Inside = Literal["wholly", "partly", "maybe"]  # how much of a shape must be in the body
# From a point near the skin, or None for the usual place, to the nearest point on the skin and the way in from there.
type Skin = Callable[[Floats | None], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Face:
    """A piece of the body's outside, for a script to name. Points are (x, y, z) in metres."""

    region: str
    low: Floats
    high: Floats

    def lies_at(self, axis: str, position: float) -> bool:
        """Whether the whole face is in the plane where the coordinate "x", "y" or "z" is `position`."""
        index = "xyz".index(axis)
        return bool(max(abs(self.low[index] - position), abs(self.high[index] - position)) < _TOUCH)


@dataclass
class Placement:
    """A solid that was added to the scene. It displaces the earlier ones, and a hole displaces all others."""

    role: Literal["body", "insert", "hole"]
    name: str  # of the region, or of a hole's wall
    shape: Solid
    key: str = ""  # in the case, for messages
    wall: str | None = None
    inside: Inside = "partly"
    pieces: set[int] = field(default_factory=set)  # Gmsh's tags of the fragments that it was cut into


class Scene:
    """The Gmsh model that a geometry script builds, in metres, for 3D and for an axisymmetric section alike.

    A script makes solids with `solids`, and adds them with `body`, `insert` and `hole`. They may overlap: a later one
    takes the place of an earlier one. It names the boundaries with `name_outside`, and sets the sizes of cells with
    `sizes`. `finish` then cuts the solids into fragments, and makes Gmsh's physical groups.
    """

    def __init__(self, dim: int, axisymmetric: bool, attempt: int = 0) -> None:
        self.dim, self.axisymmetric = dim, axisymmetric
        self.attempt = attempt  # how many times meshing has failed
        self.solids = Solids(dim, axisymmetric, attempt)
        self.sizes = Sizes(self.solids)
        self.boils = False  # whether the case lets tissue boil
        self.is_blunt = False  # whether no needle has a sharp field at its rim
        self.near_vessels: NearVessels | None = None  # those of an anatomy that get cells only near the applicators
        self.tumours: list[str] = []
        self.applicators: dict[str, dict[str, Any]] = {}  # as in `MeshInfo`
        self.anatomy: Anatomy | None = None  # to be carved out of the body once that is meshed
        self.skin: Skin | None = None  # lets a tumour be placed by its depth
        self.trim_tumour: Callable[[Solid], Solid] = lambda shape: shape  # lets a script confine its tumours
        self.hosts: dict[int, str] = {}  # the region that each piece of a tumour has displaced
        self._placements: list[Placement] = []
        self._outside: dict[str, Callable[[Face], bool]] = {"surface": lambda _: True}

    def body(self, region: str, shape: Solid) -> None:
        """Adds a solid to the body, as the named region."""
        self._placements.append(Placement("body", region, shape))

    def body_within(self, surfaces: Mapping[str, tuple[Path, str]], unit: str | None) -> None:
        """Makes the body from files of closed surfaces, whose coordinates are in `unit`, or else in millimetres.

        `surfaces` has each region's file, and that file's key in the case.
        """
        from fem_bioheat.meshing.anatomy.surfaces import read_all  # VTK takes half a second to load

        self.block_around(read_all(surfaces, conversion(unit, COORDINATE)[0] if unit else MM))

    def block_around(self, anatomy: "Anatomy") -> None:
        """Makes the body a block around an anatomy, which is carved out of the block once that is meshed."""
        self.anatomy = anatomy
        self.body(anatomy.names[-1], self.solids.box(*anatomy.block))

    def require_inside(self, points: Floats, problem: str) -> None:
        """Raises `problem` if a point is outside the anatomy. Other bodies are checked in `finish`."""
        if self.anatomy and not self.anatomy.holds(points).all():
            raise CaseError(f"{problem} {self.anatomy.extent}")

    def insert(
        self, region: str, shape: Solid, key: str = "", wall: str | None = None, inside: Inside = "partly"
    ) -> None:
        """Makes a region of the part of a solid that is in the body. `wall` names its border with tissue.

        `key` is its table in the case, for messages. `inside` says how much of it must be in the body.
        """
        self._placements.append(Placement("insert", region, shape, key, wall, inside))

    def hole(self, wall: str, shape: Solid, key: str, inside: Inside) -> None:
        """Cuts a solid out of the body. The surface that this leaves is the boundary `wall`."""
        self._placements.append(Placement("hole", wall, shape, key, inside=inside))

    def name_outside(self, **boundaries: Callable[[Face], bool]) -> None:
        """Names the boundaries on the body's outside, each by a test of a `Face`.

        Each face goes to the first boundary whose test it passes. Without this call, all are the boundary "surface".
        """
        self._outside = boundaries

    @property
    def reach(self) -> float:
        """The diagonal of the body's bounding box: a length that takes any line from within the body out of it."""
        parts = [part for placed in self._placements if placed.role == "body" for part in placed.shape]
        boxes = np.array([occ.getBoundingBox(*part) for part in parts])
        return float(np.linalg.norm(self.solids.from_model(boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0))))

    def centres(self, region: str, key: str) -> Floats:
        """The centroid of each piece of a region so far, from the largest. `key` has named it in the case."""
        shells = self.anatomy.shells if self.anatomy else {}
        if region in shells:
            return shells[region].centres
        regions = [placed for placed in self._placements if placed.role != "hole"]
        if not (parts := [part for placed in regions if placed.name == region for part in placed.shape]):
            known = [*shells, *(placed.name for placed in regions)]
            raise CaseError(f'{key} = "{region}" is not a region. {suggest(region, known)}')
        parts.sort(key=lambda part: -occ.getMass(*part))
        centres = np.array([self.solids.from_model(occ.getCenterOfMass(*part)) for part in parts]).round(12)
        return centres * [0, 0, 1] if self.axisymmetric else centres

    def finish(self) -> None:
        """Makes the physical groups. A script that used no shapes of the scene has made its own."""
        if self._placements:
            self._require_own_names()
            body = self._fragment()
            owners = self._owners(body)
            refuse(self._misplaced(body, owners))
            self._make_groups(owners)
            healthy = [
                placed for placed in self._placements if placed.role != "hole" and placed.name not in self.tumours
            ]
            for piece in (piece for piece, placed in owners.items() if placed.name in self.tumours):
                displaced = [placed for placed in healthy if piece in placed.pieces]
                self.hosts[piece] = (displaced[-1] if displaced else healthy[0]).name
        if self.anatomy:
            self._follow(self.anatomy)
        self.sizes.apply()

    def _follow(self, anatomy: "Anatomy") -> None:
        """Sizes the cells for an anatomy's surfaces. That needs the applicators, near which its vessels get cells."""
        from fem_bioheat.meshing.anatomy.sizes import sizes_of

        if self.applicators and (near := self.near_vessels):
            anatomy.confine(near.names, [*around_applicators(self.applicators, near.reach), *near.earlier])
        self.sizes.on_grid(anatomy.block[0], *sizes_of(anatomy))

    def _require_own_names(self) -> None:
        """Raises if two parts have one name, since they would silently become one region or boundary."""
        keys: dict[tuple[bool, str], str] = {(True, name): "" for name in self._outside}
        for placed in self._placements:
            names = [(placed.role == "hole", placed.name)]  # each after whether it is a boundary's
            if placed.wall:
                names.append((True, placed.wall))
            for name in names:
                if keys.setdefault(name, placed.key) != placed.key:
                    raise CaseError(f'{placed.key or keys[name]} takes a name that is in use, "{name[1]}". Rename it.')

    def _fragment(self) -> set[int]:
        """Cuts the shapes into disjoint pieces, and returns those within the body."""
        mirror = Placement("hole", "", [])  # the half plane of negative r, which an axisymmetric model leaves out
        if self.axisymmetric:
            boxes = [occ.getBoundingBox(*part) for placed in self._placements for part in placed.shape]
            far = 2 * MM * np.abs(boxes).max()
            mirror.shape = self.solids.box((-far, 0, -far), (0, 0, far))
        parts = [(placed, part) for placed in (*self._placements, mirror) for part in placed.shape]
        parts.sort(key=lambda pair: pair[1])  # as they were made: another order has crashed OpenCASCADE
        shapes = [part for _, part in parts]
        sizes = [occ.getMass(*part) for part in shapes]
        children = occ.fragment(shapes, [])[1] if len(shapes) > 1 else [shapes] * len(shapes)
        found = {piece: occ.getMass(*piece) for piece in {piece for pieces in children for piece in pieces}}
        for size, pieces in zip(sizes, children, strict=True):  # OpenCASCADE can fail and say nothing
            if abs(sum(abs(found[piece]) for piece in pieces) - size) > 0.01 * size:
                raise ArithmeticError("OpenCASCADE could not cut its shapes apart")
        for (placed, _), pieces in zip(parts, children, strict=True):
            placed.pieces |= {tag for _, tag in pieces}
        for placed in self._placements:
            placed.pieces -= mirror.pieces
        occ.synchronize()
        return {piece for placed in self._placements if placed.role == "body" for piece in placed.pieces}

    def _owners(self, body: set[int]) -> dict[int, Placement]:
        """The placement that each fragment of the body ends up in."""
        holes_last = sorted(self._placements, key=lambda placed: placed.role == "hole")
        return {piece: placed for placed in holes_last for piece in sorted(placed.pieces & body)}

    def _misplaced(self, body: set[int], owners: dict[int, Placement]) -> list[str]:
        """Messages for the parts that are outside the body, stick out of it, collide or are covered."""
        problems = []
        for placed in self._placements:
            rivals = {owners[piece].key for piece in placed.pieces & body} - {placed.key}
            if not placed.key:
                continue
            if placed.inside != "maybe" and not placed.pieces & body:
                problems.append(f"{placed.key} lies outside the body, which spans {self._span(body)}. Move it in.")
            elif placed.inside == "wholly" and placed.pieces - body:
                problems.append(f"{placed.key} sticks out of the body. Move it deeper, or make it smaller.")
            elif (placed.role == "hole" or placed.inside != "partly") and rivals:
                problems.append(f"{placed.key} runs into {min(rivals)}. Move them apart.")
            elif (
                placed.role == "insert"
                and placed.inside != "maybe"
                and not any(owners.get(piece) is placed for piece in placed.pieces)
            ):
                problems.append(f"{placed.key} is wholly covered by {min(rivals)}. Move it, or remove it.")
        return list(dict.fromkeys(problems))  # a part may be made of several solids

    def _span(self, pieces: set[int]) -> str:
        boxes = np.array([occ.getBoundingBox(self.dim, piece) for piece in pieces])
        corners = boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)
        return " to ".join(millimetres(MM * corner[: self.dim].round(1)) for corner in corners)

    def _make_groups(self, owners: dict[int, Placement]) -> None:
        sides: dict[int, list[Placement]] = defaultdict(list)
        regions: dict[str, list[int]] = {placed.name: [] for placed in self._placements if placed.role != "hole"}
        for piece, placed in owners.items():
            for _, face in gmsh.model.getBoundary([(self.dim, piece)], oriented=False):
                sides[face].append(placed)
            if placed.role != "hole":
                regions[placed.name].append(piece)
        boundaries = defaultdict(list)
        for face, placements in sides.items():
            boundaries[self._boundary_name(face, placements)].append(face)
        self._remove_all_but({piece for pieces in regions.values() for piece in pieces})
        for dim, groups in ((self.dim, regions), (self.dim - 1, boundaries)):
            for name, entities in groups.items():
                if name and entities:
                    tag = gmsh.model.addPhysicalGroup(dim, entities)
                    gmsh.model.setPhysicalName(dim, tag, name)

    def _boundary_name(self, face: int, placements: list[Placement]) -> str | None:
        """The boundary that a face belongs to, if any, from the placements on its two sides."""
        kept = [placed for placed in placements if placed.role != "hole"]
        if not kept:
            return None
        if len(kept) < len(placements):
            return next(placed.name for placed in placements if placed.role == "hole")
        if len(placements) == 2:
            walls = [placed.wall for placed in placements if placed.wall]
            return walls[0] if len(walls) == 1 else None
        box = gmsh.model.getBoundingBox(self.dim - 1, face)
        outside = Face(kept[0].name, self.solids.from_model(box[:3]), self.solids.from_model(box[3:]))
        if self.axisymmetric and outside.lies_at("x", 0):
            return None
        return next((name for name, test in self._outside.items() if test(outside)), None)

    def _remove_all_but(self, pieces: set[int]) -> None:
        """Removes the other fragments and their faces. OpenCASCADE keeps an entity that a higher one still uses."""
        occ.remove([entity for entity in occ.getEntities(self.dim) if entity[1] not in pieces])
        for dim in reversed(range(self.dim)):
            occ.remove(occ.getEntities(dim))
        occ.synchronize()
