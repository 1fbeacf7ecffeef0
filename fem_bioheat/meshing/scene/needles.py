"""Needles and tined probes: their parameters, and how one is placed in any body."""

import math
from collections.abc import Iterator

import numpy as np

from fem_bioheat.case.fields import Count, Direction, Flag, Length
from fem_bioheat.case.section import Mistake, Section
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.scene.applicators import Applicator, Track
from fem_bioheat.meshing.scene.scene import Scene
from fem_bioheat.meshing.scene.sizes import mm
from fem_bioheat.meshing.scene.solids import Solid, Vector, unit_vector

LESION_REACH = 15 * MM  # cells grow slowly this far from an electrode, since the lesion's edge is likely within it


class Tines(Section):
    """Wires that leave the needle's end straight ahead, and each curl outward through half a circle."""

    count: Count = 4
    """The number of wires."""
    radius: Length = 7.5 * MM
    """The radius of each wire's curl."""
    diameter: Length = 0.5334 * MM
    """The diameter of a wire."""
    toward: Direction = (1.0, 0.0, 0.0)
    """The direction in which the first wire curls outward."""


class Needle(Applicator):
    """A needle, whose exposed wall is the boundary NAME.

    It is a hole, whose other wall is NAME_shaft, unless `solid`.
    """

    diameter: Length = 1.5 * MM
    """The diameter of the bare metal and of the shaft."""
    active_length: Length = 20 * MM
    """The length of bare metal, including the rounded tip."""
    solid: Flag = False
    """Whether the needle's inside is meshed, as the regions NAME and NAME_shaft."""
    tines: Tines | None = None
    """Curled wires at the end, which make the needle a tined probe."""

    def conflicts(self) -> Iterator[Mistake]:
        if self.active_length < 0.6 * self.diameter:
            yield ("active_length",), "must be at least 0.6 of the diameter, since it includes the rounded tip."
        if tines := self.tines:
            if self._root * math.sin(math.pi / max(tines.count, 2)) < 0.6 * tines.diameter:
                yield (
                    ("tines",),
                    "do not fit side by side on the needle's end. Make them thinner or fewer, or it wider.",
                )
            if tines.radius < 3 * tines.diameter:
                yield ("tines", "radius"), "must be at least three times their diameter."

    @property
    def _root(self) -> float:
        """How far from the axis a tine starts."""
        return self.diameter / 2 - 0.7 * (self.tines.diameter if self.tines else 0)

    def place(self, scene: Scene, name: str, key: str) -> None:
        ahead = self.tines.radius if self.tines else 0.0
        track = self.track(scene, key, middle=(self.active_length - ahead) / 2)
        tip, along, radius, axes = track.tip, track.along, self.diameter / 2, scene.solids.axes
        rim, length = tip + self.active_length * along, scene.reach
        metal_path = np.linspace(tip, rim, 40)
        scene.require_inside(metal_path, f"{key} has metal that is not wholly inside the body. Move its tip.")
        end, path = rim + length * along, np.array([tip, rim, rim + 0.4 * scene.reach * along])[:, axes]
        scene.applicators[name] = {"radius": radius, "axis": along[axes].tolist(), "path": path.tolist()}
        scene.applicators[name] |= track.summary()
        if self.tines:
            metal = scene.solids.cylinder(tip, rim, radius) + self._place_tines(scene, self.tines, track, name, key)
            shaft = scene.solids.rod(rim, end, radius)
        else:
            metal, shaft = scene.solids.rod(tip, rim, radius, rounded=True), scene.solids.rod(rim, end, radius)
        if self.solid:
            scene.insert(name, metal, key, wall=name, inside="wholly")
            scene.insert(f"{name}_shaft", shaft, key, inside="maybe")
        else:
            scene.hole(name, metal, key, inside="wholly")
            scene.hole(f"{name}_shaft", shaft, key, inside="maybe")
        rounding = 0.0 if self.tines else radius
        grade_to_electrode(scene, tip + rounding * along, rim, radius)
        scene.sizes.near(scene.sizes.from_segment(rim, end), 3 * radius, growth=1.0)

    def _place_tines(self, scene: Scene, tines: Tines, track: Track, name: str, key: str) -> Solid:
        """Returns the wires' solids, and sets the sizes of the cells around them."""
        if scene.axisymmetric:
            raise CaseError(f"{key}.tines are not axisymmetric. Remove them, or use 3D.")
        tip, along, wire, sizes = track.tip, track.along, tines.diameter / 2, scene.sizes
        toward = np.array(tines.toward) if np.cross(tines.toward, along).any() else np.roll(along, 1) + 0.1
        first, shape, paths = unit_vector(toward - (toward @ along) * along), [], []
        for angle in 2 * np.pi * np.arange(tines.count) / tines.count:
            out = math.cos(angle) * first + math.sin(angle) * np.cross(along, first)
            centre, turns = tip + (self._root + tines.radius) * out, np.linspace(0, np.pi, 25)[:, None]
            paths.append(centre - tines.radius * (np.cos(turns) * out + np.sin(turns) * along))
            shape += scene.solids.hook(centre, -tines.radius * out, -along, wire)
            ring = sizes.from_ring(centre, np.cross(out, along), tines.radius)
            sizes.near(f"Sqrt({ring}^2+Max(0,2*{sizes.along(centre, along)})^2)-{mm(wire)}", 2.4 * wire, growth=0.7)
        reach = self._root + 2 * tines.radius
        sizes.near(f"{sizes.from_point(tip)}-{mm(reach + 0.3 * LESION_REACH)}", 3.5 * MM, growth=0.5)
        scene.applicators[name] |= {"tines": np.array(paths).tolist(), "tine_radius": wire}
        scene.require_inside(np.concat(paths), f"{key}.tines reach out of the body. Move the needle.")
        return shape


def grade_to_electrode(scene: Scene, start: Vector, rim: Vector, radius: float) -> None:
    """Makes cells fine along the metal, and much finer at the rim where it meets insulation.

    The electric field is singular at that rim. The sizes and rates of growth are chosen by trial, and trade the error
    of the impedance and the lesion against the number of cells.
    """
    sizes = scene.sizes
    gap = f"Max(0,{sizes.from_segment(start, rim)}-{mm(radius)})"
    growth, beyond = (0.36, 0.5) if scene.boils else (0.4, 0.8)  # a dried layer is thin
    beside, around = f"{mm(0.5 * radius)}+{growth}*{gap}", f"{mm(1.8 * MM)}+0.11*{gap}"
    coarser = 2.1 if scene.dim < 3 and not scene.boils else 1.0  # a section's finer cells are more than it needs
    if scene.is_blunt:
        coarser = 1.2 if scene.dim < 3 else 1.0 if scene.boils else 1.5
    sizes.add(f"{coarser}*(Min({beside},{around})+{beyond}*Max(0,{gap}-{mm(LESION_REACH)}))")
    if scene.is_blunt and not scene.boils:
        return
    # Tissue that boils dries at the rim at once, which blunts the field. Its many steps cannot afford those cells.
    share_in_3d = 0.4 if scene.boils else 0.05
    at_rim = (share_in_3d if scene.dim == 3 else 0.1 if scene.is_blunt else 0.004) * radius
    from_rim = 0.8 if scene.boils else 1.0
    ring = sizes.from_ring(rim, np.subtract(rim, start), radius)
    sizes.near(ring, coarser * at_rim, growth=coarser * from_rim)
