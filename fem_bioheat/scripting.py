"""Everything that a geometry script imports. These names are public, and keep working in later releases.

A script has a class `Parameters`, whose fields are the keys under [geometry], and a function `build(p, scene)`.
Lengths are in metres. Any organ or shape in geometries/ can be copied as a start.

To declare the parameters:
    Shape               The base class of `Parameters`. A field's docstring describes its key.
    Section             The base class of a table inside them, such as the eye's [geometry.implant].
    Length              A field for a length above zero, which a case may give with a unit, as in "25 mm".
    Distance            The same, but it may be zero.
    Size                A field for one, two or three lengths.
    Flag                A field for true or false.
    File                A field for a file that exists. A case gives its path from the case's own folder.
    LengthUnit          A field for the unit of a file's coordinates, such as "mm".
    MM                  A millimetre in metres, for defaults such as `50 * MM`.

To refuse wrong values:
    Mistake             What `Parameters.conflicts` and `Parameters.rules` yield: a key as a tuple, and the rest of a
                        sentence that starts with that key.
    CaseError           What `build` raises, with a message for the user.

To build the body:
    Scene               What `build` is given. `scene.solids` makes solids, `scene.body` makes one a region,
                        `scene.name_outside` names the boundaries, and `scene.sizes` sets the sizes of cells.
    Solid               The type of what `scene.solids` makes, for annotations.
    stack_layers        Nests solids of shrinking size, as the regions of a layered body.
    spherical_skin      A value for `scene.skin`, the surface from which a tumour's depth is measured.
    cylindrical_skin    The same, for a cylinder about the z axis.

To let a case put parts into the body:
    Antenna, Needle, Tumour, Vessel
                        The tables of the parts, for fields such as `tumours: dict[str, Tumour] = {}`.
    place_parts         Puts them into the scene, once the body is built.

To run the script alone:
    mesh_script         Writes its mesh as a tagged .msh file.
"""

from fem_bioheat.case.fields import Distance, File, Flag, Length, LengthUnit, Size
from fem_bioheat.case.section import Mistake, Section
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.scene.antennas import Antenna
from fem_bioheat.meshing.scene.layers import cylindrical_skin, spherical_skin, stack_layers
from fem_bioheat.meshing.scene.needles import Needle
from fem_bioheat.meshing.scene.parts import Vessel, place_parts
from fem_bioheat.meshing.scene.scene import Scene
from fem_bioheat.meshing.scene.solids import Solid
from fem_bioheat.meshing.scene.tumours import Tumour
from fem_bioheat.meshing.scripts import Shape

__all__ = [
    "MM",
    "Antenna",
    "CaseError",
    "Distance",
    "File",
    "Flag",
    "Length",
    "LengthUnit",
    "Mistake",
    "Needle",
    "Scene",
    "Section",
    "Shape",
    "Size",
    "Solid",
    "Tumour",
    "Vessel",
    "cylindrical_skin",
    "mesh_script",
    "place_parts",
    "spherical_skin",
    "stack_layers",
]


def mesh_script(path: str) -> None:
    """Meshes the script at `path`, for the command `python liver.py [-o OUT.msh] [--set NAME=VALUE]`."""
    from fem_bioheat import cli

    cli.mesh_script(path)
