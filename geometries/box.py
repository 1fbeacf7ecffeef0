"""A line, rectangle or block, with one corner at the origin. Its last axis points up.

Regions: tissue, and each layer. Boundaries: bottom and top; left and right (x) from 2D; front and back (y) in 3D.
Layers and depth are measured from the top.
"""

from collections.abc import Iterator

import numpy as np

from fem_bioheat.scripting import (
    MM,
    Antenna,
    CaseError,
    Length,
    Mistake,
    Needle,
    Scene,
    Shape,
    Size,
    Tumour,
    Vessel,
    mesh_script,
    place_parts,
    stack_layers,
)

SIDES = {1: [], 2: [("left", "right")], 3: [("left", "right"), ("front", "back")]}


class Parameters(Shape):
    size: Size = (100 * MM, 100 * MM, 50 * MM)
    """The length of each side. One length makes a line, two a rectangle, and three a block."""
    layers: dict[str, Length] = {}
    """The thickness of each layer by its name, from the top down."""
    tumours: dict[str, Tumour] = {}
    """Tumours by name. Each becomes the region NAME."""
    vessels: dict[str, Vessel] = {}
    """Vessels by name. Each becomes the region NAME and the boundary NAME_wall."""
    needles: dict[str, Needle] = {}
    """Needles by name. Each gives the boundaries NAME and NAME_shaft."""
    antennas: dict[str, Antenna] = {}
    """Microwave antennas by name. Each gives the boundaries NAME and NAME_shaft."""

    def dimension(self) -> int:
        return len(self.size)

    def conflicts(self) -> Iterator[Mistake]:
        if len(self.size) < 3 and (self.vessels or self.needles or self.antennas):
            yield ("size",), "needs three lengths for a box with needles, antennas or vessels."


def build(p: Parameters, scene: Scene) -> None:
    if scene.axisymmetric:
        raise CaseError('geometry.axisymmetric does not suit a box. Remove it, or use script = "cylinder".')
    *base, height = p.size
    stack_layers(scene, p.layers, height, lambda up: scene.solids.box((0, 0, 0), (*base, up)))
    faces = {}
    for axis, size, names in zip("xyz", p.size, [*SIDES[scene.dim], ("bottom", "top")], strict=False):
        for name, at in zip(names, (0, size), strict=True):
            faces[name] = lambda face, axis=axis, at=at: face.lies_at(axis, at)
    scene.name_outside(**faces)

    def skin(near: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        up = np.eye(3)[scene.dim - 1]
        point = np.pad(p.size, (0, 3 - scene.dim)) / 2 if near is None else near
        return point + (height - point @ up) * up, -up

    scene.skin = skin
    scene.sizes.everywhere(max(min(p.size) / (3 if p.needles or p.antennas else 7), max(p.size) / 40))
    place_parts(scene, tumours=p.tumours, vessels=p.vessels, needles=p.needles, antennas=p.antennas)


if __name__ == "__main__":
    mesh_script(__file__)
