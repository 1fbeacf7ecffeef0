"""An adult liver of about 1.6 litres, or a patient's own from a closed surface.

The axes are those of DICOM: x to the patient's left, y to the back, z to the head. The built-in shape is drawn, not
segmented. It spans about 200 × 150 × 140 mm, and the middle of its right lobe is near (-45, 0, 5) mm.

Region: liver. Boundary: surface.
"""

from collections.abc import Iterator

import numpy as np

from fem_bioheat.scripting import (
    MM,
    Antenna,
    CaseError,
    File,
    LengthUnit,
    Mistake,
    Needle,
    Scene,
    Shape,
    Tumour,
    Vessel,
    mesh_script,
    place_parts,
)

# Sagittal sections in mm, from the right lobe's flank to the left lobe's tip: x, centre (y, z), half-axes (y, z).
SECTIONS = [
    (-95, 5, -8, 12, 15),
    (-89, 5, -7, 38, 44),
    (-72, 5, -4, 62, 66),
    (-45, 3, 4, 74, 69),
    (-15, -2, 12, 69, 56),
    (15, -12, 19, 55, 41),
    (45, -20, 25, 42, 29),
    (75, -20, 31, 30, 19),
    (96, -16, 35, 18, 11),
    (105, -13, 37, 9, 5.5),
]


class Parameters(Shape):
    surface: File | None = None
    """A file with a closed surface, in place of the built-in shape."""
    unit: LengthUnit | None = None
    """The unit of that file's coordinates."""
    tumours: dict[str, Tumour] = {}
    """Tumours by name. Each becomes the region NAME."""
    vessels: dict[str, Vessel] = {}
    """Vessels by name. Each becomes the region NAME and the boundary NAME_wall."""
    needles: dict[str, Needle] = {}
    """Needles by name. Each gives the boundaries NAME and NAME_shaft."""
    antennas: dict[str, Antenna] = {}
    """Microwave antennas by name. Each gives the boundaries NAME and NAME_shaft."""

    @classmethod
    def rules(cls, given: dict) -> Iterator[Mistake]:
        if "surface" in given and "unit" not in given:
            yield ("unit",), 'is missing. Say what the surface\'s coordinates are in, as in unit = "mm".'
        if "unit" in given and "surface" not in given:
            yield ("unit",), "applies only to a surface file. Remove it: other lengths carry their own units."


def section(x: float, y: float, z: float, depth: float, height: float) -> np.ndarray:
    """Points on one section, a rounded triangle: the dome above, the back, and the sharp margin low at the front."""
    angles = np.linspace(0, 2 * np.pi, 18, endpoint=False)
    swell = 1 + 0.1 * np.cos(3 * (angles - np.radians(222)))
    curve = [np.full_like(angles, x), y + depth * swell * np.cos(angles), z + height * swell * np.sin(angles)]
    return np.column_stack(curve) * MM


def build(p: Parameters, scene: Scene) -> None:
    if scene.axisymmetric:
        raise CaseError('geometry.axisymmetric does not suit a liver. Remove it, or use script = "cylinder".')
    if p.surface:
        scene.body_within({"liver": (p.surface, "geometry.surface")}, p.unit)
    else:
        scene.body("liver", scene.solids.loft([section(*row) for row in SECTIONS]))
        scene.sizes.everywhere(min(14 * MM, scene.reach / 15))
    place_parts(scene, tumours=p.tumours, vessels=p.vessels, needles=p.needles, antennas=p.antennas)


if __name__ == "__main__":
    mesh_script(__file__)
