"""A zone of damage, such as the lesion or the injury: its volume, its axes, and its share of each region."""

from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats, Mask
from fem_bioheat.measures.extents import length_along, widths_across
from fem_bioheat.measures.levelset import LevelSet
from fem_bioheat.parallel import largest, total
from fem_bioheat.physics.damage import DamageField
from fem_bioheat.physics.model import Model


class Zone:
    """The tissue in which `levels`, which are at the nodes of `damage`, are zero or more. All methods are collective.

    `cells` are this rank's cells that have a law of damage, and `volumes` are their whole volumes. `is_coarse` is as
    for `LevelSet`.
    """

    def __init__(self, model: Model, damage: DamageField, levels: Floats, is_coarse: bool = False) -> None:
        self._model, self._comm, domain = model, model.comm, model.domain
        self.cells = slice(None) if len(damage.cells) == len(domain.cells) else damage.cells  # a slice copies none
        self._nodes, self.volumes = domain.cells[self.cells], domain.volumes[self.cells]
        self.level_set = LevelSet(
            domain.simplex, domain.points, self._nodes, damage.by_cell(levels), domain.info.axisymmetric, is_coarse
        )
        self._inside = self.level_set.shares() * self.volumes
        self.volume = total(self._comm, self._inside)

    def share_of(self, cells: Mask) -> float:
        """The share of the volume of some cells that is in the zone. The mask is over `self.cells`."""
        return total(self._comm, self._inside[cells]) / total(self._comm, self.volumes[cells])

    def share_of_region(self, name: str) -> float:
        cells = (domain := self._model.domain).in_regions([name])[self.cells]
        return domain.total(self._inside[cells]) / (domain.total(self.volumes[cells]) + domain.unmeshed_volume(name))

    def centre_of(self, volumes: Floats) -> Floats:
        """The centroid of a body that has these volumes in each of `self.cells`."""
        centre = self._comm.allreduce(volumes @ self._centres) / total(self._comm, volumes)
        centre[0] *= not self._model.domain.info.axisymmetric
        return centre

    @property
    def _centres(self) -> Floats:
        return sum(self._model.domain.points[nodes] for nodes in self._nodes.T) / self._nodes.shape[1]

    def sizes(self) -> dict[str, Any]:
        """The length along the applicator, and the greatest and least width of its outline as seen along it."""
        if not self.volume:
            return {"volume": 0.0, "length": 0.0, "diameter": 0.0, "min_diameter": 0.0, "centre": None, "axis": None}
        info, points, centre = self._model.domain.info, self.level_set.points(inside=True), self.centre_of(self._inside)
        if info.axisymmetric:
            axis, widths = np.eye(info.dim)[-1], [2 * largest(self._comm, points[:, 0])]
        else:
            axis = self._axis(self._centres - centre)
            widths = widths_across(self._comm, points - centre, axis)
        sizes = {"length": length_along(self._comm, points, axis), "diameter": max(widths), "min_diameter": min(widths)}
        return {"volume": self.volume, **sizes, "centre": centre.tolist(), "axis": axis.tolist()}

    def _axis(self, offsets: Floats) -> Floats:
        """The axis of the first source or applicator that has one, or else the zone's longest direction."""
        axes = [source.axis for source in self._model.sources.values()]
        axes += [applicator["axis"] for applicator in self._model.domain.info.applicators.values()]
        if axis := next(filter(None, axes), None):
            return np.array(axis)
        return np.linalg.eigh(self._comm.allreduce((offsets.T * self._inside) @ offsets))[1][:, -1]
