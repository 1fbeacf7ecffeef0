"""The check that heat has stayed away from the vessels that have no cells. See `meshing.far_vessels`."""

import math
from typing import Any

import numpy as np

from fem_bioheat.case.units import MM
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.measures.observer import Observer
from fem_bioheat.mesh.capsules import Capsule, around_applicators, within
from fem_bioheat.meshing.far_vessels import AT_REST
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.step import Step

ROOM = 1.2  # the factor on the reach that a run has needed, so that the next is likely to be the last


class FarVessels(Observer):
    """Follows how far from the applicators the temperature has changed beside a vessel that has no cells."""

    checkpoint_group = "far_vessels"

    def __init__(self, model: Model) -> None:
        self._model, domain, self._reached = model, model.domain, 0.0
        self._limit = AT_REST * min(model.case.mesh.looseness, 2)
        if domain.unmeshed:
            is_beside = domain.nodes(domain.part(sum(domain.unmeshed.values()) > 0))
            is_near = within([Capsule.of(**capsule) for capsule in domain.info.vessels_within], domain.points)
            self._nodes = np.flatnonzero(is_beside & ~is_near)
            capsules = around_applicators(domain.info.applicators, 1.0)
            self._reaches = np.min([c.distances(domain.points[self._nodes]) / c.radius for c in capsules], axis=0)

    def observe(self, step: Step) -> dict[str, float]:
        if (model := self._model).domain.unmeshed:
            changes = np.abs(model.temperature.x.array[self._nodes] - model.case.blood.temperature)
            self._reached = max(self._reached, model.domain.largest(self._reaches[changes > self._limit]))
        return {}

    def serialize(self, serializer: Serializer) -> None:
        self._reached = serializer.optional("reached", self._reached)

    @property
    def needed_reach(self) -> float | None:
        """The mesh.vessel_reach that the run should have had, in metres. None if its own was enough."""
        return math.ceil(ROOM * self._reached / MM) * MM if self._reached else None

    def summary(self) -> dict[str, Any]:
        domain = self._model.domain
        regions = {name: {"unmeshed_volume": domain.unmeshed_volume(name)} for name in domain.unmeshed}
        return {"regions": regions} if regions else {}

    def warnings(self) -> list[str]:
        if not self.needed_reach:
            return []
        return [
            f"The temperature has changed by over {self._limit:g} K beside vessels that have no cells, so their "
            f'cooling is missing there. Set mesh.vessel_reach = "{self.needed_reach / MM:.0f} mm".'
        ]
