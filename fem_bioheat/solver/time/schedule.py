"""The times that steps must land on, and the features of the inputs that they must not skip."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Time, timing
from fem_bioheat.case.settings import frame_times
from fem_bioheat.fem.coefficients import VaryingInput
from fem_bioheat.physics.model import Model

SAMPLES = 8192  # of each input over the run: cheap to evaluate, and far more than a run has steps
PLACES = 64  # on each rank, at which an input that varies in space is sampled
MAX_BEND = 0.02  # of an input's range, by which it may leave a straight line within a step; chosen by trial
MAX_KNOTS = 200  # a table with more rows is followed as a curve, not landed on row by row


@dataclass(frozen=True)
class Stop:
    """A time that a step must land on."""

    time: float
    is_switch: bool  # an input jumps, so the history before it is no guide
    is_frame: bool  # the fields are saved


def _inputs(model: Model) -> list[VaryingInput]:
    return [watched for watched in model.values.watched if "t" in watched.value.variables]


def _switches(model: Model, time: Time) -> set[float]:
    switches = {moment for source in model.case.sources.values() for moment in source.switches(time.duration)}
    return switches | {moment for watched in _inputs(model) for moment in timing.jumps(watched.value, time.duration)}


def _stops(model: Model, time: Time) -> list[Stop]:
    tables = (timing.rows_of(watched.value) for watched in _inputs(model))
    knots = {moment for rows in tables if len(rows) <= MAX_KNOTS for moment in rows}
    return _merge(time.duration, _switches(model, time), knots, set(frame_times(time, model.case.output)))


def count_frames(model: Model) -> int:
    """How many times the fields are saved, with the start."""
    return 1 + sum(stop.is_frame for stop in _stops(model, model.case.time)) if model.case.time else 1


class Schedule:
    """A run's `stops`, from its switches, tables and saved times, and samples of its inputs. It is collective.

    An input that changes too often to be sampled gets one of the model's `caveats`.
    """

    def __init__(self, model: Model, time: Time) -> None:
        self.jumps_at_start, self.stops = 0 in _switches(model, time), _stops(model, time)
        self._comm = model.comm
        self._samples: list[tuple[Floats, Floats]] = []  # for each input: times, and rows of values over its range
        for watched in _inputs(model):
            rows = [moment for moment in timing.rows_of(watched.value) if 0 < moment < time.duration]
            times = np.union1d(np.linspace(0, time.duration, SAMPLES + 1)[1:], [1e-9 * time.duration, *rows])
            count = 1 if watched.value.variables == {"t"} else PLACES
            few = np.linspace(0, len(watched.nodes) - 1, min(len(watched.nodes), count)).astype(int)
            variables = model.values.variables_at(watched)
            at_few = {name: values[few, None] for name, values in variables.items() if name != "t"}
            times, signals, is_whole = timing.sampled(watched.value, at_few, times, MAX_BEND)
            if (span := model.domain.largest(np.ptp(signals, axis=1))) > 0:
                self._samples.append((times, signals / span))
            caveat = (
                f"{watched.key} changes too fast for too long to be followed, so some of it may be missed. Give its "
                "mean over a cycle, or shorten time.duration."
            )
            if model.domain.anywhere(not is_whole) and caveat not in model.caveats:
                model.caveats.append(caveat)

    def after(self, time: float, switches: Sequence[float]) -> Stop:
        """The next stop, counting some `switches` that the run itself has brought about."""
        stop = self.stops[bisect_right(self.stops, time, key=lambda stop: stop.time)]
        switch = min((moment for moment in switches if moment > time), default=math.inf)
        if switch <= stop.time and math.isclose(switch, stop.time, rel_tol=1e-11):
            return Stop(stop.time, True, stop.is_frame)
        return stop if stop.time < switch else Stop(switch, True, False)

    def limit(self, start: float, step: float) -> float:
        """The step, halved until every input is close to a straight line over it.

        Error control cannot see a pulse that falls wholly inside one step.
        """
        while self._samples and self._comm.allreduce(any(_bends(*each, start, start + step) for each in self._samples)):
            step /= 2
        return step


def _bends(times: Floats, signals: Floats, start: float, end: float) -> bool:
    inside = slice(np.searchsorted(times, start, "right"), np.searchsorted(times, end, "left"))
    times, signals = times[inside], signals[:, inside]
    if len(times) < 3:
        return False
    chords = signals[:, :1] + (signals[:, -1:] - signals[:, :1]) * (times - times[0]) / (times[-1] - times[0])
    return bool(np.abs(signals - chords).max(initial=0) > MAX_BEND)


def _merge(duration: float, switches: set[float], knots: set[float], frames: set[float]) -> list[Stop]:
    """Times that differ only by rounding become one, which is the switch's if there is one."""
    stops: list[Stop] = []
    for moment in sorted(m for m in switches | knots | frames if 0 < m <= duration * (1 + 1e-12)):
        stop = Stop(moment, moment in switches, moment in frames)
        if stops and math.isclose(moment, stops[-1].time, rel_tol=1e-11):
            last = stops.pop()
            stop = Stop(
                last.time if last.is_switch else moment,
                last.is_switch or stop.is_switch,
                last.is_frame or stop.is_frame,
            )
        stops.append(stop)
    return stops
