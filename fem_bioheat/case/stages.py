"""A treatment as a chain of ordinary cases, its stages: one for each step, or for each dwell of a withdrawal."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fem_bioheat.case.cooling import paused
from fem_bioheat.case.geometry import Geometry
from fem_bioheat.case.overrides import with_absolute_paths
from fem_bioheat.case.schema import STUDIES, Case
from fem_bioheat.case.section import Key, Tree, as_typed, dotted, leaves, tables
from fem_bioheat.case.steps import MAX_RUNS, TreatmentStep
from fem_bioheat.case.timing import jumps, rows_of
from fem_bioheat.case.units import MM
from fem_bioheat.case.values import variables_of
from fem_bioheat.errors import CaseError, refuse, suggest

type Resolver = Callable[[Geometry], Tree]  # gives [geometry] in SI, with its script's defaults

ANTENNA_LENGTH = 15 * MM  # about the length over which an antenna heats most; a convention, for the number of dwells
# The keys that place an applicator. A step that sets one of them drops those that it takes the place of.
_PLACES = ("tip", "target", "piece", "markups", "pair", "pull_back")
_REPLACED = {
    "tip": _PLACES,
    "target": _PLACES,
    "markups": (*_PLACES, "entry", "direction"),
    "entry": ("direction", "pull_back"),
    "direction": ("entry", "pull_back"),
    "piece": ("pull_back",),
    "pair": ("pull_back",),
}


@dataclass(frozen=True)
class Stage:
    """One run of a treatment. Its `case` has no steps, and starts at time 0 from the treatment's own time.initial."""

    step: int  # its place in [[steps]]
    name: str  # of that step
    start: float  # s, on the treatment's clock
    end: float
    case: Case
    spacing: float | None = None  # m of a withdrawal that it stands for, if it is a dwell


def changes_of(case: Case, step: TreatmentStep) -> dict[str, Any]:
    """The values that a step sets, with the files among them looked for in the case's folder."""
    return with_absolute_paths(dict(step.set), case._folder, ("set",))


def stages_of(case: Case, resolve: Resolver) -> list[Stage]:
    """The stages of a case that has steps. Raises a CaseError for the first step that makes no valid case."""
    assert case.steps and case.time
    try:
        resolve(case.geometry)  # its own mistakes are no step's
    except CaseError as error:
        raise error.within(case._label) from None
    dropped = {key: None for key in ("steps", *STUDIES) if key in as_typed(case)}
    state, stages, start = case.with_values(dropped | {"time.duration": case.time.duration}), [], 0.0
    for index, step in enumerate(case.steps):
        name = step.name or f"step {index + 1}"
        label = ": ".join(filter(None, (case._label, f"steps.{index} ({name})")))
        try:
            refuse(_unknown_applicators(case, step))
            state = with_changes(state, changes_of(state, step), step.remove or ())
            runs = list(_runs(state, step, resolve))
            state = _pulled_back(state, step.pull_back, resolve)
            for number, run in enumerate(runs):
                begins, ends = (_rounded(start + step.seconds * part / len(runs)) for part in (number, number + 1))
                spacing = step.speed and step.speed * (ends - begins)
                stages.append(stage := Stage(index, name, begins, ends, _between(run, begins, ends), spacing))
                stage.case._label = label + (f", dwell {number + 1} of {len(runs)}" if step.speed else "")
        except CaseError as error:
            raise error.within(label) from None
        start += step.seconds
    if len(stages) > MAX_RUNS:
        refuse([f"steps make {len(stages)} runs, and may make {MAX_RUNS}. Give fewer steps or dwells."], case._label)
    return stages


def clock_warnings(stages: Sequence[Stage]) -> Iterator[str]:
    """A warning for each course in time that seems to be on the treatment's clock, since no step gets to its end."""
    longest: dict[tuple[str, float], float] = {}  # the longest stage, by a key and the time of its last change
    for stage in stages:
        case = stage.case
        lasts: dict[Key, float] = {("sources", name, "on"): max(s.on)[0] for name, s in case.sources.items() if s.on}
        for key, value in _courses(case):
            lasts[key] = max(rows_of(value), default=min(jumps(value, stages[-1].end), default=0.0))
        for key, last in lasts.items():
            longest[dotted(key), last] = max(longest.get((dotted(key), last), 0.0), stage.end - stage.start)
    for (path, last), seconds in longest.items():
        if last > seconds * (1 - 1e-9 if path.endswith(".on") else 1 + 1e-9):
            yield f"{path} changes at {last:g} s, which no step reaches. Its time counts from the start of each step."


def _courses(case: Case) -> Iterator[tuple[Key, Any]]:
    """Each formula and table of time."""
    found = leaves({"sources": case.sources, "boundaries": case.boundaries, "tissues": case.tissues})
    return ((key, value) for key, value in found if "t" in variables_of(value))


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.12g}")


def _between(case: Case, start: float, end: float) -> Case:
    """The part of a case from `start` to `end`, with the fields that are due to be saved in that time."""
    assert case.time
    output, duration = case.output, _rounded(end - start)
    values: dict[str, Any] = {"time.duration": duration}
    if output.times is not None:
        values["output.times"] = [t - start for t in output.times if start < t < end * (1 - 1e-9)]
    elif not output.every:
        values["output.every"] = duration / max(round(10 * duration / case.time.duration), 1)
    return case.with_values(values)


def with_changes(case: Case, values: Mapping[str, Any], remove: Sequence[str] = ()) -> Case:
    """The case without the paths in `remove`, and with new `values`. An applicator's new place replaces its old."""
    removed: dict[str, None] = dict.fromkeys(remove)
    for path, typed in _applicators(as_typed(case.geometry)).items():
        given = [key for key in _REPLACED if f"{path}.{key}" in values]
        if "pull_back" in typed and any(other.startswith(f"{path}.tip.") for other in values):
            removed[f"{path}.pull_back"] = None
        if not any(path == gone or path.startswith(f"{gone}.") for gone in removed):
            removed |= {f"{path}.{old}": None for key in given for old in _REPLACED[key] if old in typed}
    return case.with_values({path: None for path in removed if path not in values} | dict(values))


def _unknown_applicators(case: Case, step: TreatmentStep) -> Iterator[str]:
    """A message for each applicator that a step sets and the case lacks. A slip would otherwise add one."""
    known = _applicators(as_typed(case.geometry))
    for path in (path for path in step.set if path.startswith("geometry.")):
        if not any(f"{path}.".startswith(f"{name}.") for name in known):
            yield f'set holds "{path}", which is of no needle or antenna of the case. {suggest(path, known)}'


def _applicators(geometry: Tree) -> dict[str, Tree]:
    """The table of each needle and antenna, by its dotted path."""
    return {
        dotted(("geometry", group, name)): table
        for group in ("needles", "antennas")
        for name, table in tables(geometry, group).items()
    }


def _pulled_back(case: Case, distance: float | None, resolve: Resolver) -> Case:
    if not distance:
        return case
    if not (applicators := _applicators(resolve(case.geometry))):
        raise CaseError("pull_back has nothing to move. Add geometry.needles or geometry.antennas, or remove it.")
    return case.with_values(
        {f"{path}.pull_back": round(own.get("pull_back", 0.0) + distance, 12) for path, own in applicators.items()}
    )


def _runs(case: Case, step: TreatmentStep, resolve: Resolver) -> Iterator[Case]:
    """The case of a step, or of each dwell of a withdrawal. A dwell is in the middle of the stretch it stands for."""
    if not (step.speed and step.pull_back):
        moved = _pulled_back(case, step.pull_back, resolve)
        yield paused(moved) if step.pause else moved
        return
    refuse(_unsteady(case, step.seconds))
    lengths = [
        ANTENNA_LENGTH if "design" in own else own["active_length"]
        for own in _applicators(resolve(case.geometry)).values()
    ]
    fewest = step.pull_back / min(lengths, default=math.inf) - 1e-9
    count = step.dwells or max(math.ceil(2 * fewest), 1)
    if count < fewest:
        raise CaseError(f"dwells = {count} leaves gaps in the track. Give {math.ceil(fewest)} or more.")
    if count > MAX_RUNS:
        raise CaseError(f"pull_back = {step.pull_back:g} m makes over {MAX_RUNS} dwells. A bare number is in metres.")
    for number in range(count):
        yield _pulled_back(case, step.pull_back * (number + 0.5) / count, resolve)


def _unsteady(case: Case, seconds: float) -> Iterator[str]:
    """A message for each value that changes in time during a withdrawal, since each dwell would start it again."""
    remedy = "which each dwell of a withdrawal would start again. Give it a steady value in set, or list it in remove."
    yield from (f"{dotted(key)} follows a course in time, {remedy}" for key, _ in _courses(case))
    for name, source in case.sources.items():
        keys = [key for key in ("ramp", "in_turn", "repeat") if getattr(source, key, None)]
        if source.on and not any(start == 0 and end >= seconds for start, end in source.on):
            keys.append("on")
        yield from (f"{dotted(('sources', name, key))} follows a course in time, {remedy}" for key in keys)
