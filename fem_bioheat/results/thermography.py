"""The skin's temperature, and its contrast against the same body without its tumours."""

from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Thermography
from fem_bioheat.physics.model import Model
from fem_bioheat.results.observer import Observer
from fem_bioheat.solver.stepping import Step


class Skin(Observer):
    """Keeps the skin's nodes at each saved time, in an order that does not depend on the ranks."""

    def __init__(self, model: Model, given: Thermography) -> None:
        self._model, domain = model, model.domain
        self.nodes = domain.nodes(*(domain.walls[name] for name in given.skin))
        self._owned = np.flatnonzero(self.nodes[: domain.owned])
        points = np.concat(model.comm.allgather(domain.points[self._owned]))
        self._order = np.lexsort(points.T[::-1])
        self._points = np.zeros((len(points), 3))
        self._points[:, [0, 2][: domain.outline.dim] if domain.outline.axisymmetric else range(domain.outline.dim)] = (
            points[self._order]
        )
        self._times: list[float] = []
        self._frames: list[Floats] = []
        self._healthy: list[Floats] = []

    def _gathered(self, temperature: Floats) -> Floats:
        return np.concat(self._model.comm.allgather(temperature[self._owned]))[self._order]

    def observe(self, step: Step) -> dict[str, float]:
        if step.is_frame:
            self._times.append(step.time)
            self._frames.append(self._gathered(self._model.temperature.x.array))
        return {}

    def observe_healthy(self, temperature: Floats) -> None:
        """At each saved time in turn."""
        self._healthy.append(self._gathered(temperature))

    def table(self) -> dict[str, Floats]:
        """The columns of thermogram.csv."""
        columns = {"time": np.repeat(self._times, len(self._points))} if self._model.case.time else {}
        columns |= dict(zip("xyz", np.tile(self._points, (len(self._times), 1)).T, strict=True))
        columns["temperature"] = np.concat(self._frames)
        if self._healthy:
            columns["contrast"] = columns["temperature"] - np.concat(self._healthy)
        return columns

    def summary(self) -> dict[str, Any]:
        last = self._frames[-1]
        summary: dict[str, Any] = {"min_temperature": float(last.min()), "max_temperature": float(last.max())}
        if self._healthy:
            contrasts = np.subtract(self._frames, self._healthy)
            places = np.abs(contrasts).argmax(axis=1)
            peaks = contrasts[np.arange(len(places)), places]
            frame = int(np.abs(peaks).argmax())
            summary |= {"contrast": float(peaks[frame]), "contrast_at": self._points[places[frame]].tolist()}
            if self._model.case.time:
                summary |= {"contrast_time": self._times[frame], "times": self._times, "contrasts": peaks.tolist()}
        return {"thermography": summary}
