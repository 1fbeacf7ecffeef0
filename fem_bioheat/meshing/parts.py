"""Needles and vessels: their parameters, and how each is placed in any body."""

from collections.abc import Iterator, Mapping

import numpy as np

from fem_bioheat.case.fields import Direction, Length, Point3
from fem_bioheat.case.section import Mistake, Section, dotted
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError, refuse
from fem_bioheat.meshing.scene import Scene
from fem_bioheat.meshing.sizes import mm
from fem_bioheat.meshing.solids import Vector, unit_vector

LESION_REACH = 15 * MM  # cells grow slowly this far from an electrode, since the lesion's edge is likely within it


class Part(Section):
    def place(self, scene: Scene, name: str, key: str) -> None:
        raise NotImplementedError


def place_parts(scene: Scene, **groups: Mapping[str, Part]) -> None:
    """Each group is a table under [geometry]. A later part takes its place from an earlier one."""
    problems = []
    for group, parts in groups.items():
        for name, part in parts.items():
            try:
                part.place(scene, name, dotted(("geometry", group, name)))
            except CaseError as error:
                problems += error.problems
    refuse(problems)


def require_on_axis(scene: Scene, key: str, *vectors: Vector) -> None:
    if scene.axisymmetric and any(np.hypot(vector[0], vector[1]) > 1e-12 for vector in vectors):
        raise CaseError(f"{key} is off the z axis, so the body is not axisymmetric. Set its x and y to 0, or use 3D.")


class Needle(Part):
    """A hole in the tissue. Its exposed wall is the boundary NAME, and the rest is NAME_shaft."""

    tip: Point3
    direction: Direction = (0.0, 0.0, 1.0)  # from the tip toward the handle
    diameter: Length = 1.5 * MM
    active_length: Length = 20 * MM  # includes the hemispherical tip

    def conflicts(self) -> Iterator[Mistake]:
        if self.active_length < 0.6 * self.diameter:
            yield ("active_length",), "must be at least 0.6 of the diameter, since it includes the rounded tip."

    def place(self, scene: Scene, name: str, key: str) -> None:
        require_on_axis(scene, key, self.tip, self.direction)
        along, radius = unit_vector(self.direction), self.diameter / 2
        rim, length = self.tip + self.active_length * along, scene.reach
        if scene.surface:  # the shaft is insulated, so little changes if it ends just under the surface
            length = scene.surface.room(self.tip + radius * along, along, radius, length) + radius - self.active_length
            if length < radius:
                raise CaseError(f"{key} is not wholly inside the organ. Move its tip. {scene.surface.extent}")
        end = rim + length * along
        scene.hole(name, scene.solids.rod(self.tip, rim, radius, rounded=True), key, inside="wholly")
        scene.hole(f"{name}_shaft", scene.solids.rod(rim, end, radius), key, inside="maybe")
        path = np.array([self.tip, rim, rim + 0.4 * scene.reach * along])[:, scene.solids.axes]
        scene.applicators[name] = {"radius": radius, "axis": along[scene.solids.axes].tolist(), "path": path.tolist()}
        grade_to_electrode(scene, self.tip + radius * along, rim, radius)
        scene.sizes.near(scene.sizes.from_segment(rim, end), 3 * radius, growth=1.0)


def grade_to_electrode(scene: Scene, start: Vector, rim: Vector, radius: float) -> None:
    """Fine along the metal, and much finer at the rim where it meets insulation: the field is singular there."""
    sizes = scene.sizes
    gap = f"Max(0,{sizes.from_segment(start, rim)}-{mm(radius)})"
    beside, around = f"{mm(0.5 * radius)}+0.36*{gap}", f"{mm(1.8 * MM)}+0.11*{gap}"
    sizes.add(f"Min({beside},{around})+0.5*Max(0,{gap}-{mm(LESION_REACH)})")
    at_rim = (0.05 if scene.dim == 3 else 0.004) * radius
    sizes.near(sizes.from_ring(rim, np.subtract(rim, start), radius), at_rim, growth=0.8)


class Vessel(Part):
    """A straight tube through `centre`. Its lumen is the region NAME, and its wall the boundary NAME_wall."""

    centre: Point3
    direction: Direction = (0.0, 0.0, 1.0)
    diameter: Length
    length: Length | None = None  # right through the body if not given

    def place(self, scene: Scene, name: str, key: str) -> None:
        require_on_axis(scene, key, self.centre, self.direction)
        along, radius = unit_vector(self.direction), self.diameter / 2
        back = forth = self.length / 2 if self.length else scene.reach
        if scene.surface:
            back, forth = (scene.surface.room(self.centre, sign * along, radius, forth) for sign in (-1, 1))
            if back + forth < radius:
                raise CaseError(f"{key} does not fit inside the organ at its centre. Move it. {scene.surface.extent}")
        start, end = self.centre - back * along, self.centre + forth * along
        scene.insert(name, scene.solids.cylinder(start, end, radius), key, wall=f"{name}_wall")
        scene.sizes.near(f"{scene.sizes.from_segment(start, end)}-{mm(radius)}", 0.9 * radius, growth=0.6)
