"""The summary of a treatment of several steps, from the summaries of its runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

from fem_bioheat.case.display import length
from fem_bioheat.case.stages import Stage, clock_warnings
from fem_bioheat.measures.energy import MAX_IMBALANCE
from fem_bioheat.results.placements import placements
from fem_bioheat.results.result import Result

type Summary = dict[str, Any]

_INPUTS = ("sources", "metabolism", "perfusion", "flowing")
_AT_HANDOVER = "Some of that is tissue that has filled an applicator's hole. To lessen the rest, lower mesh.tolerance."


@dataclass(frozen=True)
class SolvedStage:
    """A stage, its result, and that one's `folder` within the treatment's."""

    stage: Stage
    result: Result
    folder: str


def treatment_summary(solved: Sequence[SolvedStage]) -> Summary:
    """The zones, margins and final temperatures are the last run's. Peaks, energies and errors are of all the runs."""
    runs = [each.result.summary for each in solved]
    last, hottest = runs[-1], max(runs, key=lambda run: run["max_temperature"])
    summary = {key: value for key, value in last.items() if key not in ("format", "status")} | {
        "max_temperature": hottest["max_temperature"],
        "hottest": hottest["hottest"],
        "min_temperature": min(run["min_temperature"] for run in runs),
        **{group: _joined([run[group] for run in runs]) for group in ("probes", "regions", "sources")},
        "energy": _energy([run["energy"] for run in runs]),
        "accuracy": _accuracy(solved),
        "solver": _solver([run["solver"] for run in runs]),
        "timings": _sums([run["timings"] for run in runs]),
        "steps": [_step(list(own)) for _, own in groupby(solved, lambda each: each.stage.step)],
    }
    is_one_burn = len(placements(summary)) == 1 and all(run.get("lesion", {}).get("validation") for run in runs)
    if "lesion" in last and not is_one_burn:  # what was measured was a single burn
        summary["lesion"] = last["lesion"] | {"validation": None}
    clocks = clock_warnings([each.stage for each in solved])
    return summary | {"warnings": [*clocks, *_warnings(solved), *_joining_warnings(summary)]}


def _sums(tables: Sequence[dict[str, float]]) -> dict[str, float]:
    return {key: sum(table.get(key, 0) for table in tables) for table in tables for key in table}


def _rule(key: str) -> Callable[[list[Any]], Any]:
    """How the runs' values of a probe's, a region's or a source's key make that of the treatment."""
    if key.endswith("energy") or key == "pauses":
        return sum
    if key.endswith("_start") or key == "first_pause":
        return lambda values: values[0]
    return {"max_temperature": max, "overshoot": max, "lowest_temperature": min}.get(key, lambda values: values[-1])


def _joined(groups: Sequence[dict[str, Summary]]) -> dict[str, Summary]:
    """One entry for each probe, region or source, from those of each run."""
    values: dict[str, dict[str, list[Any]]] = {}
    for name, entry in (item for group in groups for item in group.items()):
        for key, value in entry.items():
            values.setdefault(name, {}).setdefault(key, []).extend([] if value is None else [value])
    return {name: {key: _rule(key)(v) if v else None for key, v in own.items()} for name, own in values.items()}


def _energy(runs: Sequence[Summary]) -> Summary:
    """The balance of the whole. `handover` is the heat gained between runs, which is part of the imbalance."""
    inputs = _sums([{key: run[key] for key in _INPUTS} for run in runs])
    boundaries = _sums([run["boundaries"] for run in runs])
    handover = sum(after["initial"] - before["initial"] - before["stored"] for before, after in pairwise(runs))
    stored = sum(run["stored"] for run in runs) + handover
    amounts = (x for run in runs for x in (*map(run.get, (*_INPUTS, "stored")), *run["boundaries"].values()))
    moved = max(sum(map(abs, amounts)) / 2, 1e-6 * abs(runs[0]["initial"]), 1e-3)  # below a millijoule it is rounding
    imbalance = (sum(inputs.values()) + sum(boundaries.values()) - stored) / moved
    balance = {"imbalance": imbalance, "stored": stored, "boundaries": boundaries, "handover": handover}
    return runs[0] | inputs | balance


def _accuracy(solved: Sequence[SolvedStage]) -> Summary:
    """The sum of the runs' errors. The lesion's also has each change of its volume on the way to the next mesh."""
    summaries = [each.result.summary for each in solved]
    runs, volumes = [s["accuracy"] for s in summaries], [s.get("lesion", {}).get("volume", 0.0) for s in summaries]

    def summed(parts: list[Summary]) -> Summary:
        error = sum((part["lesion"] or 0.0) * volume for part, volume in zip(parts, volumes, strict=True))
        lesion = error / volumes[-1] if volumes[-1] else parts[-1]["lesion"]
        return {"temperature": sum(part["temperature"] for part in parts), "lesion": lesion}

    found = runs[-1] | {part: summed([run[part] for run in runs]) for part in ("mesh", "steps")}
    if volumes[-1]:  # the last run's own estimate has inherited those before it
        starts = [each.result.history["lesion.volume"][0] for each in solved[1:]]
        found["handover"] = float(sum(abs(a - b) for a, b in zip(starts, volumes, strict=False)) / volumes[-1])
        found["lesion"] = min(found["lesion"] + found["handover"], 1.0)
    return found | {
        "temperature": sum(run["temperature"] for run in runs),
        "rise": max(run["rise"] for run in runs),
        "is_rough": any(run["is_rough"] for run in runs),
        "is_met": all(run["is_met"] for run in runs),
        "earlier_runs": [attempt for run in runs for attempt in run["earlier_runs"]],
    }


def _solver(runs: Sequence[Summary]) -> Summary:
    found = runs[-1] | {"steps": sum(run["steps"] for run in runs)}
    for name, counts in ((name, own) for run in runs for name, own in run.items() if isinstance(own, dict)):
        totals = {key: sum(run[name][key] for run in runs if name in run) for key in ("solves", "iterations")}
        found[name] = counts | totals
    return found


def _step(solved: Sequence[SolvedStage]) -> Summary:
    """The entry of one step, with the state at its end. It has a run for each dwell if it is a withdrawal."""
    runs, last = [each.result.summary for each in solved], solved[-1].result.summary
    return {
        "name": solved[0].stage.name,
        "start": solved[0].stage.start,
        "end": solved[-1].stage.end,
        "energy": sum(run["energy"]["sources"] for run in runs),
        "max_temperature": max(run["max_temperature"] for run in runs),
        "min_temperature": min(run["min_temperature"] for run in runs),
        **({"lesion": {key: last["lesion"][key] for key in ("volume", "margin")}} if "lesion" in last else {}),
        **({"spacing": spacing} if (spacing := solved[0].stage.spacing) else {}),
        "runs": [
            {"folder": each.folder, "start": each.stage.start, "end": each.stage.end, "applicators": run["applicators"]}
            for each, run in zip(solved, runs, strict=True)
        ],
    }


def _warnings(solved: Sequence[SolvedStage]) -> Iterator[str]:
    """The first warning of each kind in each step. Those of a kind differ only in their numbers.

    One about the geometry comes once. The last run's are about the result, and name no step unless they have its times
    or its error.
    """
    final, seen = solved[-1].result.summary["warnings"], set[tuple[int | None, str]]()
    for each in reversed(solved):
        for warning in each.result.summary["warnings"]:
            step = None if warning.startswith("geometry.file") else each.stage.step
            kind = step, "".join(filter(str.isalpha, warning))
            if each is solved[-1] and not warning.startswith(("The numerical error", "The fields at")):
                yield warning
            elif kind not in seen and (each is solved[-1] or warning not in final):
                yield f"In {each.stage.name}: {warning}"
            seen.add(kind)


def _joining_warnings(summary: Summary) -> Iterator[str]:
    """Warnings of the errors that come from solving the treatment as a chain of runs."""
    energy, accuracy = summary["energy"], summary["accuracy"]
    for step in (step for step in summary["steps"] if "spacing" in step):
        yield (
            f"The withdrawal in {step['name']} was solved as {len(step['runs'])} dwell(s), each for "
            f"{length(step['spacing'])} of the track. The numerical error leaves that out. To check it, raise dwells."
        )
    if abs(energy["imbalance"]) > MAX_IMBALANCE:
        yield (
            f"The energy balance of the whole treatment is off by {energy['imbalance']:.1%}. The heat in the tissue "
            f"changed by {energy['handover']:.3g} J between steps. {_AT_HANDOVER}"
        )
    if accuracy.get("handover", 0.0) > accuracy["tolerance"]:
        yield (f"The lesion changed by {accuracy['handover']:.1%} of its volume between steps. {_AT_HANDOVER}")
