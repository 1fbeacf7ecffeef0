"""A cylinder about the z axis, centred on the origin.

Regions: tissue, and each layer. Boundaries: side, top, bottom. Depth is from the top, or the side if that is nearer.
"""

from typing import Literal

import numpy as np

from fem_bioheat.scripting import (
    MM,
    Antenna,
    Length,
    Needle,
    Scene,
    Shape,
    Tumour,
    Vessel,
    cylindrical_skin,
    mesh_script,
    place_parts,
    stack_layers,
)


class Parameters(Shape):
    radius: Length = 50 * MM
    """The outer radius."""
    height: Length = 100 * MM
    """The length along z."""
    layers: dict[str, Length] = {}
    """The thickness of each layer by its name, from the outside in."""
    layers_from: Literal["side", "top"] = "side"
    """The face that the layers lie under."""
    tumours: dict[str, Tumour] = {}
    """Tumours by name. Each becomes the region NAME."""
    vessels: dict[str, Vessel] = {}
    """Vessels by name. Each becomes the region NAME and the boundary NAME_wall."""
    needles: dict[str, Needle] = {}
    """Needles by name. Each gives the boundaries NAME and NAME_shaft."""
    antennas: dict[str, Antenna] = {}
    """Microwave antennas by name. Each gives the boundaries NAME and NAME_shaft."""


def build(p: Parameters, scene: Scene) -> None:
    top = p.height / 2
    if p.layers_from == "side":
        stack_layers(scene, p.layers, p.radius, lambda radius: scene.solids.cylinder((0, 0, -top), (0, 0, top), radius))
        scene.sizes.thin_shells(p.radius, p.layers.values())
    else:
        stack_layers(
            scene, p.layers, p.height, lambda up: scene.solids.cylinder((0, 0, -top), (0, 0, up - top), p.radius)
        )

    def skin(near: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        x, y, z = (0, 0, top) if near is None else near
        if abs(np.hypot(x, y) - p.radius) < abs(z - top) and (x or y):
            return cylindrical_skin(p.radius)(near)
        return np.array([x, y, top]), np.array([0, 0, -1.0])

    scene.skin = skin
    scene.name_outside(top=lambda f: f.lies_at("z", top), bottom=lambda f: f.lies_at("z", -top), side=lambda _: True)
    scene.sizes.everywhere(min(p.radius, p.height) * (0.4 if p.needles or p.antennas else 0.2))
    place_parts(scene, tumours=p.tumours, vessels=p.vessels, needles=p.needles, antennas=p.antennas)


if __name__ == "__main__":
    mesh_script(__file__)
