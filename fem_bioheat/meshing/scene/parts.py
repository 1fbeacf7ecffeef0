"""Parts, which a case can put into any body, and the simplest of them: a vessel."""

from collections.abc import Mapping

import numpy as np

from fem_bioheat.case.fields import Direction, Length, Point3
from fem_bioheat.case.section import Section, dotted
from fem_bioheat.errors import CaseError, refuse
from fem_bioheat.meshing.scene.scene import Scene
from fem_bioheat.meshing.scene.solids import Vector, unit_vector


class Part(Section):
    """A table of a case for something that is put into a body: a needle, an antenna, a tumour or a vessel."""

    def place(self, scene: Scene, name: str, key: str) -> None:
        """Adds the part's solids and cell sizes to the scene. `key` is its table in the case, for messages."""
        raise NotImplementedError


def place_parts(scene: Scene, **groups: Mapping[str, Part]) -> None:
    """Puts needles, antennas, tumours and vessels into the body, as in `place_parts(scene, tumours=p.tumours)`.

    Each group is a table under [geometry]. Where parts overlap, a later one takes the place of an earlier one.
    """
    problems = []
    for group, parts in groups.items():
        for name, part in parts.items():
            try:
                part.place(scene, name, dotted(("geometry", group, name)))
            except CaseError as error:
                problems += error.problems
    refuse(problems)


def require_on_axis(scene: Scene, key: str, *vectors: Vector) -> None:
    """Raises if the scene is axisymmetric and a point or direction is off the z axis."""
    if scene.axisymmetric and any(np.hypot(vector[0], vector[1]) > 1e-12 for vector in vectors):
        raise CaseError(f"{key} is off the z axis, so the body is not axisymmetric. Set its x and y to 0, or use 3D.")


class Vessel(Part):
    """A straight tube through `centre`. Its lumen is the region NAME, and its wall the boundary NAME_wall."""

    centre: Point3
    """A point on the vessel's axis."""
    direction: Direction = (0.0, 0.0, 1.0)
    """The direction of the vessel's axis."""
    diameter: Length
    """The diameter of the lumen."""
    length: Length | None = None
    """The length of the tube. By default it runs right through the body."""

    def place(self, scene: Scene, name: str, key: str) -> None:
        require_on_axis(scene, key, self.centre, self.direction)
        along, radius = unit_vector(self.direction), self.diameter / 2
        back = forth = self.length / 2 if self.length else scene.reach
        scene.require_inside(np.array([self.centre]), f"{key} has its centre outside the body. Move it.")
        start, end = self.centre - back * along, self.centre + forth * along
        scene.insert(name, scene.solids.cylinder(start, end, radius), key, wall=f"{name}_wall")
        scene.sizes.near(scene.sizes.from_segment(start, end), 0.9 * radius, growth=0.6, within=radius)
