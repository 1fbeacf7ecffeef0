"""The check that the cells of an anatomy's regions have the volumes that its files give them."""

import numpy as np

from fem_bioheat.mesh.data import MeshData, MeshInfo
from fem_bioheat.meshing.anatomy.volumes import Anatomy

VOLUME_TOLERANCE = 0.03  # a region whose volume is further than this share from its file's gets a warning; a convention


def volume_warnings(mesh: MeshData, block: MeshInfo, anatomy: Anatomy) -> list[str]:
    """Warnings for the regions whose cells do not have the volume that the file gives them."""
    found, centres = [], mesh.points[mesh.vertices].mean(axis=1)
    lumens = sum(mesh.unmeshed.values(), np.zeros(len(centres)))
    for index, (name, shell) in enumerate((name, anatomy.shells[name]) for name in anatomy.names):
        covers = mesh.in_regions([*anatomy.names[:index], *block.regions[1:]])
        covers[covers] = shell.holds(centres[covers])
        volume = mesh.cell_volumes[covers | mesh.in_regions([name])].sum()
        volume += (mesh.unmeshed.get(name, 0.0) * mesh.cell_volumes).sum()
        if len(filled := np.flatnonzero(mesh.in_regions([name]) & (lumens > 0))):  # unless the region overlaps them
            volume -= (lumens * mesh.cell_volumes)[filled].sum() * (1 - _overlap(anatomy, name))
        for needle in (needle for key, needle in block.applicators.items() if key not in block.regions):
            tip, _, end = np.array(needle["path"])
            length_inside = shell.holds(np.linspace(tip, end, 2000)).mean() * np.linalg.norm(end - tip)
            volume += length_inside * np.pi * needle["radius"] ** 2
        if abs(miss := volume / anatomy.volumes[name] - 1) > VOLUME_TOLERANCE:
            found.append(f'has a region "{name}" whose cells miss its volume by {miss:+.0%}. Lower mesh.scale.')
    return found


def _overlap(anatomy: Anatomy, name: str) -> float:
    """About the share of the confined vessels that a region's own surface holds too. A label leaves holes for them."""
    assert anatomy.zone
    inside = np.concat([shell.inner_points for shell in anatomy.zone.shells.values()])
    return float(anatomy.shells[name].holds(inside).mean())
