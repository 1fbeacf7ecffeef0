"""Temperatures at points."""

from typing import Any

import numpy as np

from fem_bioheat.meshing.locate import Location, Locator, in_mesh_coordinates
from fem_bioheat.physics.model import Model
from fem_bioheat.results.observer import Observer
from fem_bioheat.solver.stepping import Step


class Probes(Observer):
    def __init__(self, model: Model) -> None:
        self._model, domain = model, model.domain
        self._mine: dict[int, Location] = {}
        locator = Locator(domain.points, domain.cells) if model.case.probes else None
        for index, given in enumerate(model.case.probes.values()):
            found = locator and locator.find(
                in_mesh_coordinates(given, domain.outline.axisymmetric, domain.outline.dim)
            )
            # One rank reads a probe, though several may hold it.
            if np.argmin(model.comm.allgather(found.miss if found else np.inf)) == model.comm.rank and found:
                self._mine[index] = found
        self._latest = np.zeros(len(model.case.probes))
        self._peaks = np.full(len(model.case.probes), -np.inf)

    def observe(self, step: Step) -> dict[str, float]:
        model, values = self._model, np.zeros_like(self._latest)
        for index, at in self._mine.items():
            values[index] = at.weights @ model.temperature.x.array[model.domain.cells[at.cell]]
        self._latest = model.comm.allreduce(values)
        self._peaks = np.maximum(self._peaks, self._latest)
        return {f"{name}.temperature": value for name, value in zip(model.case.probes, self._latest, strict=True)}

    def summary(self) -> dict[str, Any]:
        rows = zip(self._model.case.probes, self._latest.tolist(), self._peaks.tolist(), strict=True)
        return {"probes": {name: {"temperature": last, "max_temperature": peak} for name, last, peak in rows}}
