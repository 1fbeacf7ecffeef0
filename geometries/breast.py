"""A hemisphere on the plane z = 0, with its apex on the z axis.

Regions: breast; or, if layered, skin, fat, gland and muscle. Boundaries: skin, and core for the chest wall.
Depth is from the apex by default. The default sizes are common in the literature, but unconfirmed.
"""

from collections.abc import Iterator

import numpy as np

from fem_bioheat.scripting import (
    MM,
    Antenna,
    Distance,
    Flag,
    Length,
    Mistake,
    Needle,
    Scene,
    Shape,
    Tumour,
    Vessel,
    mesh_script,
    place_parts,
    spherical_skin,
    stack_layers,
)


class Parameters(Shape):
    radius: Length = 72 * MM
    """The radius of the hemisphere."""
    layered: Flag = False
    """Whether the breast is divided into skin, fat, gland and muscle."""
    skin_thickness: Distance = 1.6 * MM
    """The thickness of the skin. 0 leaves it out."""
    fat_thickness: Distance = 5 * MM
    """The thickness of the fat under the skin. 0 leaves it out."""
    muscle_thickness: Distance = 15 * MM
    """The thickness of a slab of muscle on the chest wall, inside the skin."""
    tumours: dict[str, Tumour] = {}
    """Tumours by name. Each becomes the region NAME."""
    vessels: dict[str, Vessel] = {}
    """Vessels by name. Each becomes the region NAME and the boundary NAME_wall."""
    needles: dict[str, Needle] = {}
    """Needles by name. Each gives the boundaries NAME and NAME_shaft."""
    antennas: dict[str, Antenna] = {}
    """Microwave antennas by name. Each gives the boundaries NAME and NAME_shaft."""

    def conflicts(self) -> Iterator[Mistake]:
        if self.layered and self.skin_thickness + self.fat_thickness + self.muscle_thickness > 0.95 * self.radius:
            yield ("radius",), "leaves no room for the gland inside the layers. Enlarge it, or make them thinner."
        for key in ("skin_thickness", "fat_thickness", "muscle_thickness"):
            if not self.layered and getattr(self, key) != type(self).model_fields[key].default:
                yield (key,), "does nothing in a uniform breast. Set layered = true."


def build(p: Parameters, scene: Scene) -> None:
    solids, origin = scene.solids, np.zeros(3)
    shells = {"skin": p.skin_thickness, "fat": p.fat_thickness} if p.layered else {}
    core = "gland" if p.layered else "breast"
    stack_layers(scene, shells, p.radius, lambda radius: solids.between(solids.ball(origin, radius), low=0), core)
    if p.layered and p.muscle_thickness:
        scene.body("muscle", solids.between(solids.ball(origin, p.radius - p.skin_thickness), 0, p.muscle_thickness))
    scene.name_outside(core=lambda face: face.lies_at("z", 0), skin=lambda _: True)
    scene.skin = spherical_skin(origin, p.radius, usual=(0, 0, 1))
    scene.sizes.everywhere(p.radius / 10)
    scene.sizes.under_skin(scene.sizes.depth_within(scene.sizes.from_point(origin), p.radius))
    scene.sizes.thin_shells(p.radius, shells.values())
    place_parts(scene, tumours=p.tumours, vessels=p.vessels, needles=p.needles, antennas=p.antennas)


if __name__ == "__main__":
    mesh_script(__file__)
