"""The surfaces of some regions of a case's anatomy, without a mesh."""

from collections.abc import Iterable

from fem_bioheat.case import Geometry, units
from fem_bioheat.case.fields import COORDINATE
from fem_bioheat.meshing.anatomy import label_map, labels, surfaces
from fem_bioheat.meshing.anatomy.shell import Shell


def shells_of(geometry: Geometry, names: Iterable[str]) -> dict[str, Shell]:
    """The named regions of a geometry that has a label map or `surfaces`."""
    if geometry.surfaces:
        files = {name: (path, "geometry.surfaces") for name, path in geometry.surfaces.items()}
        shells = surfaces.read_all(files, units.conversion(str(geometry.unit), COORDINATE)[0]).shells
        return {name: shells[name] for name in names}
    found = label_map.read(geometry)
    return {name: labels.shell_around(found.image, found.mask(name)) for name in names}
