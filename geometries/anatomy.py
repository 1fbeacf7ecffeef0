"""A patient's own anatomy, from closed surfaces, a label map or STEP solids. A case gives its files, not this script.

Regions: as the files or the case name them. Boundaries: surface and, but for STEP, cavities and NAME_wall.

This script is internal. It imports from the package's private modules, so it is no model for a script of your own.
"""

from collections.abc import Mapping

from fem_bioheat.case import units
from fem_bioheat.case.fields import COORDINATE, File, LengthUnit
from fem_bioheat.case.geometry import kind_of_file
from fem_bioheat.case.section import dotted
from fem_bioheat.errors import CaseError, blamed_on
from fem_bioheat.meshing import naming
from fem_bioheat.meshing.anatomy import step
from fem_bioheat.meshing.anatomy.reuse import reused
from fem_bioheat.meshing.checks import validity
from fem_bioheat.meshing.scene.antennas import Antenna
from fem_bioheat.meshing.scene.needles import Needle
from fem_bioheat.meshing.scene.parts import Vessel, place_parts
from fem_bioheat.meshing.scene.scene import Scene
from fem_bioheat.meshing.scene.solids import Solid
from fem_bioheat.meshing.scene.tumours import Tumour
from fem_bioheat.meshing.scripts import Shape


class Parameters(Shape):
    file: File | None = None
    surfaces: dict[str, File] | None = None
    masks: dict[str, File] | None = None
    unit: LengthUnit | None = None
    labels: dict[str, str] | None = None
    regions: tuple[str, ...] | None = None
    default_region: str | None = None
    tumours: dict[str, Tumour] = {}
    """Tumours by name. Each becomes the region NAME."""
    vessels: dict[str, Vessel] = {}
    """Vessels by name. Each becomes the region NAME and the boundary NAME_wall."""
    needles: dict[str, Needle] = {}
    """Needles by name. Each gives the boundaries NAME and NAME_shaft."""
    antennas: dict[str, Antenna] = {}
    """Microwave antennas by name. Each gives the boundaries NAME and NAME_shaft."""


def build(p: Parameters, scene: Scene) -> None:
    if scene.axisymmetric:
        raise CaseError("geometry.axisymmetric does not suit a patient's anatomy. Remove it.")
    unit = units.conversion(p.unit, COORDINATE)[0] if p.unit else None
    region = p.default_region or naming.REGION
    if p.surfaces:
        scene.body_within(
            {name: (path, dotted(("geometry", "surfaces", name))) for name, path in p.surfaces.items()}, p.unit
        )
    elif p.masks or kind_of_file(p.file) == "labels":
        from_labels(scene, p, unit)
    elif p.file is None:
        raise CaseError('geometry.script = "anatomy" is not needed. Give geometry.file or geometry.surfaces alone.')
    elif kind_of_file(p.file) == "surfaces":
        scene.body_within({region: (p.file, "geometry.file")}, p.unit)
    else:
        with blamed_on(f"geometry.file ({p.file.name})"):
            from_step(scene, step.solids(p.file, p.labels or {}, p.regions, unit), bool(p.needles or p.antennas))
    place_parts(scene, tumours=p.tumours, vessels=p.vessels, needles=p.needles, antennas=p.antennas)


def from_labels(scene: Scene, p: Parameters, unit: float | None) -> None:
    """Makes the body from the regions of a label map, or from a mask of each."""
    from fem_bioheat.meshing.anatomy import label_map, labels  # VTK takes half a second to load

    key = repr((p.file, p.masks, p.labels, p.unit, p.default_region))
    anatomy = reused(key, lambda: labels.anatomy_of(label_map.read(p)))
    with blamed_on(f"geometry.file ({p.file.name})" if p.file else "geometry.masks"):
        validity.require_body_size(float((anatomy.bounds[1] - anatomy.bounds[0]).max()), unit or units.MM)
    scene.block_around(anatomy)


def from_step(scene: Scene, solids: Mapping[str, Solid], has_needles: bool) -> None:
    """Makes the body from the solids of a STEP file, with cells that follow their curvature."""
    for name, shape in solids.items():
        scene.body(name, shape)
    validity.require_body_size(scene.reach, units.MM)
    scene.sizes.everywhere(scene.reach / 20)
    scene.sizes.by_curvature = 0.02 * units.MM if has_needles else scene.reach / 400
