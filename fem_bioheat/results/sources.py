"""What each source delivered."""

import math
from typing import Any

from fem_bioheat.physics.model import Model
from fem_bioheat.results.observer import Observer
from fem_bioheat.solver.stepping import Step


class Sources(Observer):
    def __init__(self, model: Model) -> None:
        self._model = model
        self._summary: dict[str, dict[str, float]] = {name: {} for name in model.sources}

    def observe(self, step: Step) -> dict[str, float]:
        columns: dict[str, float] = {}
        for name, source in self._model.sources.items():
            readings, kept = source.readings(), self._summary[name]
            columns |= {f"{name}.{key}": value for key, value in readings.items()}
            if not math.isnan(impedance := readings.pop("impedance", math.nan)):
                kept.setdefault("impedance_start", impedance)
                kept["impedance_end"] = impedance
            if not self._model.case.time:
                kept |= readings
        return columns

    def summary(self) -> dict[str, Any]:
        return {"sources": self._summary}
