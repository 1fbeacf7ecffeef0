"""Temperatures at points."""

from typing import Any

import numpy as np

from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.measures.observer import Observer
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.step import Step


class Probes(Observer):
    """The observer of the temperature at each probe, of its peak, and of its lowest in a case that freezes."""

    checkpoint_group = "probes"

    def __init__(self, model: Model) -> None:
        self._model, self._places = model, model.probe_places
        self._latest = np.zeros(len(model.case.probes))
        self._peaks = np.full(len(model.case.probes), -np.inf)
        self._troughs = -self._peaks

    def observe(self, step: Step) -> dict[str, float]:
        model, temperature = self._model, self._model.temperature.x.array
        self._latest = model.comm.allreduce(np.array([(temperature[nodes] * w).sum() for nodes, w in self._places]))
        self._peaks, self._troughs = np.maximum(self._peaks, self._latest), np.minimum(self._troughs, self._latest)
        return {f"{name}.temperature": value for name, value in zip(model.case.probes, self._latest, strict=True)}

    def serialize(self, serializer: Serializer) -> None:
        self._latest, self._peaks = np.array(
            serializer.value("readings", [self._latest.tolist(), self._peaks.tolist()])
        )
        self._troughs = np.minimum(serializer.optional("troughs", self._troughs.tolist()), self._latest)

    def summary(self) -> dict[str, Any]:
        rows = zip(self._model.case.probes, self._latest.tolist(), self._peaks.tolist(), strict=True)
        probes = {name: {"temperature": last, "max_temperature": peak} for name, last, peak in rows}
        for probe, lowest in zip(probes.values(), self._troughs.tolist(), strict=True) if self._model.ice else ():
            probe["lowest_temperature"] = lowest
        return {"probes": probes}
