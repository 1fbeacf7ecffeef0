"""The observer that estimates the numerical error of a run's peak, probes and lesion."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fem_bioheat.accuracy import peaks
from fem_bioheat.accuracy.cells import MeshError
from fem_bioheat.accuracy.estimate import LEAST_RISE, Error, Estimate
from fem_bioheat.accuracy.steps import StepError
from fem_bioheat.accuracy.zones import LesionError
from fem_bioheat.arrays import Floats
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.measures.far_vessels import FarVessels
from fem_bioheat.measures.observer import Observer
from fem_bioheat.solver.coupling import Coupling
from fem_bioheat.solver.step import Step
from fem_bioheat.solver.time.stepper import tolerance_of

# Steps between samples of the mesh's error, each of which costs about a step. One is also taken at the end, before a
# switch and at a time in output.times, though not within the second figure's steps of the last.
SAMPLE_EVERY, LEAST_APART = 16, 5
# Among fronts of latent heat the steps' error is not followed node by node. It is this times √time.tolerance,
# as a share of the change, or the second figure where dried tissue changes the heating. Both are fitted.
AMONG_FRONTS, ONCE_DRIED = 0.15, 0.4
DRIED_BY_A_WAVE = 0.01  # of the lesion, by which it scatters between fine runs once microwaves dry tissue; measured


class Accuracy(Observer):
    """Estimates the errors from the mesh and from the steps as a run goes. All methods are collective.

    Arrays of errors have three rows, in kelvin: local, pollution and steps.
    """

    checkpoint_group = "accuracy"

    def __init__(self, coupling: Coupling) -> None:
        self._model = model = coupling.model
        self._domain = domain = model.domain
        self._mesh, self._steps = MeshError(coupling), StepError(coupling)
        self._lesion = LesionError(model) if model.damage.laws else None
        self._vessels = FarVessels(model)
        self._places = model.probe_places
        # A run that only freezes is judged by its lowest temperatures, which are then what "peaks" means here.
        self._sign = -1.0 if model.ice and not model.sources else 1.0
        self._initial = np.full(len(domain.points), model.case.blood.temperature)
        self._peaks, self._sampled_peaks = np.full((2, len(domain.points)), -np.inf)  # now, and at the last sample
        self._at_peaks = np.zeros((3, len(domain.points)))  # the errors when each node was hottest
        self._at_readings = np.zeros((3, len(domain.points)))  # the most at the end and at output.times
        self._last = model.temperature.x.array.copy()
        self._rise, self._time, self._sampled_at, self._unsampled, self._has_fronts = 0.0, 0.0, 0.0, 0, False
        self._between_nodes = 0.0  # by how much the peak was higher than at any node
        # The peak and each probe: at the last steps, and their highest at any step and between steps.
        self._recent: list[tuple[float, list[float]]] = []
        self._highest = np.full((2, 1 + len(self._places)), -np.inf)
        self._dry = min((t.boiling.temperature for t in model.case.tissues.values() if t.boiling), default=math.inf)
        self._estimate: Estimate | None = None

    def serialize(self, serializer: Serializer) -> None:
        if not serializer.optional("is_kept", not serializer.is_loading):  # not by the first release
            self._last, self._time = self._model.temperature.x.array.copy(), self._model.values.time
            return
        for name, part in (
            ("mesh", self._mesh),
            ("steps", self._steps),
            ("lesion", self._lesion),
            ("far", self._vessels),
        ):
            if part:
                part.serialize(serializer.under(name))
        rows = [self._initial, self._last, self._peaks, self._sampled_peaks, *self._at_peaks, *self._at_readings]
        found = np.array([serializer.nodal(f"nodes{n}", row) for n, row in enumerate(rows)])
        self._initial, self._last, self._peaks, self._sampled_peaks = found[:4]
        self._at_peaks, self._at_readings = found[4:7], found[7:]
        names = "_rise", "_time", "_sampled_at", "_unsampled", "_has_fronts", "_between_nodes", "_recent"
        vars(self).update(zip(names, serializer.value("numbers", [getattr(self, name) for name in names]), strict=True))
        self._highest = np.array(serializer.value("highest", self._highest.tolist()))

    def observe(self, step: Step) -> dict[str, float]:
        model, temperature, time = self._model, self._model.temperature.x.array, self._model.case.time
        if time and not step.time:
            self._initial = temperature.copy()
        if step.after_switch is not None:
            self._mesh.see_jump(step.after_switch - self._last)
        self._mesh.see_sources()
        self._vessels.observe(step)
        self._has_fronts = self._has_fronts or bool(model.content and model.content.has_fronts)
        if time and (time.step or not self._has_fronts):
            self._steps.observe(step)
        self._last, self._time, self._unsampled = temperature.copy(), step.time, self._unsampled + 1
        self._peaks = np.maximum(self._peaks, self._sign * temperature)
        self._follow_peaks(step)
        is_last = not time or step.time >= time.duration * (1 - 1e-9)
        is_read = is_last or (step.is_frame and model.case.output.times is not None)
        wait = 0 if is_last else LEAST_APART if is_read or step.is_at_switch else SAMPLE_EVERY
        if self._unsampled > wait:
            self._sample(is_read)
        elif not step.time:
            self._sampled_peaks = self._peaks
        return {}

    def _at_probes(self, values: Floats) -> Floats:
        """The values at each probe, from rows of them at the nodes."""
        own = [(values[..., nodes] * weights).sum(axis=(-1, -2)) for nodes, weights in self._places]
        return self._model.comm.allreduce(np.array(own).reshape(len(own), *values.shape[:-1]))

    def _follow_peaks(self, step: Step) -> None:
        domain, temperature = self._domain, self._last
        self._rise = max(self._rise, domain.largest(np.abs(temperature - self._initial)))
        readings = [domain.largest(self._sign * temperature), *self._at_probes(self._sign * temperature).tolist()]
        self._recent = [*(self._recent[-2:] if step.after_switch is None else ()), (step.time, readings)]
        self._highest = np.maximum(self._highest, readings)
        if len(self._recent) == 3 and not self._has_fronts:
            times, rows = zip(*self._recent, strict=True)
            self._highest[1] = np.maximum(self._highest[1], peaks.between_steps(list(times), np.array(rows)))

    def _sample(self, is_read: bool) -> None:
        model, domain, change = self._model, self._domain, self._last - self._initial
        times = (self._time, self._time - self._sampled_at) if model.case.time else (math.inf, math.inf)
        clashes = self._mesh.at_clashes()
        local, pollution = self._mesh.sample(change, *times, clashes)
        steps = self._steps.error
        if (
            self._has_fronts and model.case.time and not model.case.time.step
        ):  # a step may then leave a set share of the heat out of place
            steps = (ONCE_DRIED if self._is_rough() else AMONG_FRONTS) * math.sqrt(tolerance_of(model)) * change
        errors = np.array([local, pollution, np.abs(steps)])
        has_risen = self._peaks > self._sampled_peaks
        if domain.largest(self._peaks) > domain.largest(self._sampled_peaks) and not self._has_fronts:
            self._between_nodes = peaks.between_nodes(domain, self._sign * self._last, clashes | model.lumen)
        self._at_peaks[:, has_risen] = errors[:, has_risen]
        if is_read:
            self._at_readings = np.maximum(self._at_readings, errors)
        if self._lesion:
            self._lesion.sample(errors)
        self._sampled_peaks, self._sampled_at, self._unsampled = self._peaks, self._time, 0

    @property
    def estimate(self) -> Estimate:
        """Of the run that has ended."""
        if self._estimate is None:
            domain, rise = self._domain, self._rise if self._model.case.time else self._steady_rise()
            (of_peak, at_peak), (of_probes, at_probes) = self._peak_error(), self._probe_errors()
            worst = max([of_peak, *of_probes], key=lambda error: error.total)
            shares = np.maximum(at_peak, at_probes)[domain.cells].max(axis=1) / max(rise, LEAST_RISE)
            lesion, on_edge = self._lesion.estimate() if self._lesion else (None, 0.0)
            if lesion and self._is_rough() and not self._mesh.has_dried:
                lesion = replace(lesion, inherited=lesion.inherited + DRIED_BY_A_WAVE)
            self._estimate = Estimate(
                rise,
                worst,
                lesion,
                np.maximum(shares, on_edge),
                self._mesh.shares,
                self._has_fronts,
                self._mesh.has_dried,
                self._is_rough(),
                self._vessels.needed_reach,
            )
        return self._estimate

    def _is_rough(self) -> bool:
        """Whether tissue has dried under a current or a microwave, which then changes in a thin layer."""
        has_wave = any(source.peaks_as_it_dries for source in self._model.sources.values())
        return self._mesh.has_dried or (has_wave and self._domain.largest(self._peaks) > self._dry)

    def _steady_rise(self) -> float:
        """The range of temperature, with the blood's if any tissue is perfused."""
        span = self._domain.largest(self._last) - self._domain.smallest(self._last)
        return max(span, self._rise) if any(t.perfusion for t in self._model.case.tissues.values()) else span

    def _peak_error(self) -> tuple[Error, Floats]:
        """The error of the run's peak, and the local error at each node that may be the hottest."""
        domain, at_peaks = self._domain, self._at_peaks * ~self._mesh.at_clashes()
        at_peaks[0] *= ~self._mesh.dried_nodes  # no mesh resolves a dried layer
        spread = at_peaks.sum(axis=0)
        peak, lowest = domain.largest(self._peaks), domain.largest(self._peaks - spread)
        is_near = self._peaks + spread >= lowest
        total = max(domain.largest(self._peaks + spread) - peak, peak - lowest)
        parts = np.array([domain.largest(row[is_near]) for row in at_peaks])
        local, pollution, steps = (total * parts / (parts.sum() or 1)).tolist()
        error = Error(local + self._between_nodes, pollution, steps + float(np.ptp(self._highest[:, 0])))
        is_hottest = self._peaks >= peak - self._between_nodes
        return error, domain.around(is_near) * at_peaks[0] + domain.around(is_hottest) * self._between_nodes

    def _probe_errors(self) -> tuple[list[Error], Floats]:
        """The error of each probe at its peak or when it is read, and the local error at the nodes around them."""
        domain, errors, found = self._domain, np.maximum(self._at_peaks, self._at_readings), []
        at_probes = np.zeros(len(domain.points))
        for (cells, weights), missed in zip(self._places, np.ptp(self._highest[:, 1:], axis=0).tolist(), strict=True):
            nodes = cells[np.abs(weights) > 1e-9]  # which are the same in any cell that holds it
            at_probes += domain.with_ghosts(domain.sum_at_nodes(nodes, np.ones(len(nodes))))
            local, pollution, steps = self._model.comm.allreduce(errors[:, nodes].max(axis=1, initial=0)).tolist()
            found.append(Error(local, pollution, steps + missed))
        return found, domain.around(at_probes > 0) * errors[0]

    def summary(self) -> dict[str, Any]:
        return {"accuracy": self.estimate.summary()}

    def warnings(self) -> list[str]:
        peaks = dict(zip(self._model.case.probes, self._highest[0, 1:], strict=True)) if self.estimate.is_rough else {}
        return [
            f"probes.{name} is in tissue that has dried, so its temperature may be off by several kelvin."
            for name, peak in peaks.items()
            if peak > self._dry
        ]
