"""A ball centred on the origin, which may have a cavity there, such as a spherical electrode.

Regions: tissue, and each layer. Boundaries: surface, and cavity. Depth is from the top by default.
"""

from collections.abc import Iterator

import numpy as np

from fem_bioheat.scripting import (
    MM,
    Antenna,
    Distance,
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
    radius: Length = 50 * MM
    """The outer radius."""
    cavity_radius: Distance = 0.0
    """The radius of a hole at the centre. 0 leaves it out."""
    layers: dict[str, Length] = {}
    """The thickness of each layer by its name, from the outside in."""
    tumours: dict[str, Tumour] = {}
    """Tumours by name. Each becomes the region NAME."""
    vessels: dict[str, Vessel] = {}
    """Vessels by name. Each becomes the region NAME and the boundary NAME_wall."""
    needles: dict[str, Needle] = {}
    """Needles by name. Each gives the boundaries NAME and NAME_shaft."""
    antennas: dict[str, Antenna] = {}
    """Microwave antennas by name. Each gives the boundaries NAME and NAME_shaft."""

    def conflicts(self) -> Iterator[Mistake]:
        if self.cavity_radius >= 0.99 * (self.radius - sum(self.layers.values())) > 0:
            yield ("cavity_radius",), "must be less than the radius within the layers."


def build(p: Parameters, scene: Scene) -> None:
    origin = np.zeros(3)
    stack_layers(scene, p.layers, p.radius, lambda radius: scene.solids.ball(origin, radius))
    if p.cavity_radius:
        scene.hole("cavity", scene.solids.ball(origin, p.cavity_radius), "geometry.cavity_radius", inside="wholly")
        scene.sizes.near(scene.sizes.from_point(origin), 0.25 * p.cavity_radius, growth=0.25, within=p.cavity_radius)
    scene.skin = spherical_skin(origin, p.radius, usual=(0, 0, 1))
    scene.sizes.everywhere(p.radius / (3 if p.needles or p.antennas else 6))
    scene.sizes.thin_shells(p.radius, p.layers.values())
    place_parts(scene, tumours=p.tumours, vessels=p.vessels, needles=p.needles, antennas=p.antennas)


if __name__ == "__main__":
    mesh_script(__file__)
