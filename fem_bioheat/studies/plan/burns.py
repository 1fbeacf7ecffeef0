"""Finding the fewest burns that ablate tumours with a margin, and their places.

One burn is solved, and copies of its shape are laid out over the tumours. That treatment is then solved in full, and
only such a run says whether a plan meets its limits. If it does not, the shapes are corrected by what it showed.
"""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fem_bioheat.api.result import Result
from fem_bioheat.case import Case
from fem_bioheat.case.display import border_in_words, length
from fem_bioheat.case.plans import Plan
from fem_bioheat.case.stages import with_changes
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError, SolveError
from fem_bioheat.measures.coverage import surroundings_of
from fem_bioheat.measures.margin import nearest_border
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.parallel import Comm, on_root
from fem_bioheat.results.folder import RUNS, Folder
from fem_bioheat.results.paraview_script import write_paraview_script
from fem_bioheat.results.placements import placements
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.core.study import Findings, StudyContext
from fem_bioheat.studies.core.treatments import run_quietly
from fem_bioheat.studies.plan import demands, verdicts
from fem_bioheat.studies.plan.attempts import Attempts, coarsening_of
from fem_bioheat.studies.plan.entries import Access
from fem_bioheat.studies.plan.goals import goal_of
from fem_bioheat.studies.plan.layouts import Demand, Layout, Layouts
from fem_bioheat.studies.plan.shapes import Burn
from fem_bioheat.studies.plan.tracks import Track, in_space

# These are conventions, which trade the fewest burns for runs.
HOPEFUL = 1 * MM  # by which the first layout of so many burns may fall short, since burns that overlap help each other
WORTHWHILE = 0.2 * MM  # of slack that a layout must gain to be solved, once no burn can be added
CENTRES = 12  # places in a tumour besides its middle, to which a clear track is looked for


@dataclass(frozen=True)
class Try:
    """A layout that has been solved in full."""

    layout: Layout
    outcome: verdicts.Final
    violated: list[str]
    cool_down: float

    @property
    def count(self) -> int:
        return len(self.layout.tracks)

    @property
    def rank(self) -> tuple[float, ...]:
        """A key by which the best sorts first: the fewest burns of those that do, or else the nearest to doing."""
        if not self.violated:
            return 0, self.count
        margin = self.outcome["margin"]
        return 1, len(set(self.violated) - {"margin"}), math.inf if margin is None else -margin


class BurnPlanner:
    """Plans the places of burns that all have the case's own power and time. Collective; rank 0 has the geometry."""

    def __init__(self, case: Case, table: Plan, comm: Comm) -> None:
        self._case, self._table, self._comm, runner = case, table, comm, Runner(comm)
        self._goal, self._limits = goal_of(case, table, runner)
        for name in self._goal.at_end_of_heating:
            raise CaseError(f'plan.limits cannot hold "{name.text}" without plan.vary. Limit its max_temperature.')
        self._attempts, self._coarsening = Attempts(self._goal, table.cool_down), coarsening_of(case, runner)
        self._attempts.with_cool_down(case)  # this refuses heating that cannot be ended
        model = runner.model(case)
        tumours = np.concat([target.points for target in self._goal.targets])
        self._border = nearest_border(surroundings_of(model).borders, tumours, table.margin)
        self._aim = min(table.margin, self._border[0]) if self._border else table.margin
        self._on_axis, self._most = model.domain.info.axisymmetric, table.max_burns or 1
        self._first: Track = model.domain.on_whole_mesh(self._survey)

    def _survey(self, mesh: MeshData) -> Track:
        """Finds what to cover and spare, and the approaches that are clear. Returns the track of the first burn."""
        targets = self._goal.targets
        self._access = Access(self._case, self._table, mesh)
        self._covered = np.concat([demands.to_cover(self._case, mesh, each.points, self._aim) for each in targets])
        self._spared = demands.to_spare(mesh, list(self._table.protect or ()), self._covered)
        inner = np.unique(in_space(targets[0].points).round(4), axis=0)
        middle = inner[np.linalg.norm(inner - in_space(np.array(targets[0].centre)), axis=1).argmin()]
        centres = np.vstack([middle, inner[np.random.default_rng(0).integers(len(inner), size=CENTRES)]])
        self._shortlist = self._access.shortlist(centres * ([0, 0, 1] if self._on_axis else 1))
        return self._shortlist[0][1]

    def _solved(self, tracks: list[Track], path: Path, values: dict[str, float]) -> tuple[Result, float]:
        """Solves burns on some tracks, each with a cool-down that is long enough. Returns that one's length too."""
        while True:
            changes = on_root(self._comm, lambda: [self._access.changes(track) for track in tracks])
            case = self._attempts.with_cool_down(with_changes(self._case, changes[0] | values))
            assert case.time
            heating, each = self._attempts.heating(self._case), case.time.duration
            steps = [{"name": f"burn {n}", "duration": each, "set": own} for n, own in enumerate(changes, 1)]
            several: dict[str, object] = {"steps": steps, "time.duration": None}
            several["output.times"] = [n * each + heating for n in range(len(steps))]
            result = run_quietly(self._comm, case.with_values(several) if steps[1:] else case, path)
            if not self._attempts.lengthen(result.summary):
                return result, float(f"{each - heating:.9g}")

    def _learn_shapes(self, result: Result) -> None:
        burn = Burn(result, "lesion", self._first)
        if burn.is_empty:
            raise SolveError("One burn makes no lesion that a plan could lay out. Raise its power or its time.")
        wanted = [Demand(self._covered, "lesion", burn, 1)]
        if len(self._spared):
            zone = "injury" if "injury" in result.field_names else "lesion"
            wanted.append(Demand(self._spared, zone, Burn(result, zone, self._first), -1))
        self._layouts = Layouts(self._access, [each for each, _ in self._shortlist], wanted, self._on_axis)

    def _fewest(self, counts: Sequence[int], tries: Sequence[Try] = ()) -> Layout | None:
        """The first layout of these counts of burns that may do, or else the last that has clear tracks."""
        tried, near, layout = {each.count for each in tries}, tries[-1].layout if tries else None, None
        for layout in filter(None, (self._layouts.best(count, near) for count in counts)):
            if layout.slack >= (0 if len(layout.tracks) in tried else -HOPEFUL):
                break
        return layout

    def _first_layout(self) -> Layout:
        single = Layout(self._shortlist[0][0], [self._first], self._layouts.slack([self._first]), 0.0)
        return self._fewest(range(1, self._most + 1)) or single

    def _learn(self, last: Try, result: Result) -> bool:
        """Corrects the shapes by the result of a try. Returns whether its places did all that places can."""
        surplus = self._goal.for_search(result.summary)["margin"] - self._aim
        is_covered = surplus >= (-0.1 * MM if self._border else 0)
        is_harmed = bool(set(last.violated) & set(verdicts.protecting(self._table)))
        cover, *spare = self._layouts.demands
        cover.learn(result, last.layout.tracks, surplus, math.inf if is_covered else surplus)
        for demand in spare:
            demand.learn(result, last.layout.tracks, *((-math.inf, -0.3 * MM) if is_harmed else (0, math.inf)))
        return is_covered and not is_harmed

    def _next(self, tries: list[Try], result: Result) -> Layout | None:
        """The layout to solve after the last try, which has this result, or None if no other is worth it."""
        last, counts = tries[-1], [each.count for each in tries]
        if set(last.violated) - {"margin", *verdicts.protecting(self._table)}:
            return None  # the places of the burns do not set that limit
        if self._learn(last, result):
            fewer = self._fewest([last.count - 1], tries) if last.count - 1 not in (0, *counts) else None
            return fewer if fewer and fewer.slack >= -HOPEFUL else None
        most = min([each.count - 1 for each in tries if not each.violated], default=self._most)
        least = last.count + (counts.count(last.count) > 1 and last.count < most)
        if (layout := self._fewest(range(least, min(last.count + 1, most) + 1), tries)) is None or len(
            layout.tracks
        ) not in counts:
            return layout
        return layout if layout.slack >= min(self._layouts.slack(last.layout.tracks) + WORTHWHILE, 0) else None

    def work(self, context: StudyContext) -> Findings:
        comm, kept, scratch = self._comm, context.path / "run", context.path / RUNS / "try"
        context.progress("one burn, for its shape")
        on_root(comm, partial(self._learn_shapes, self._solved([self._first], scratch, self._coarsening)[0]))
        layout: Layout | None = on_root(comm, self._first_layout)
        tries: list[Try] = []
        while layout:
            context.progress(f"try {len(tries) + 1}, with {len(layout.tracks)} burn(s)")
            result, cool_down = self._solved(layout.tracks, scratch if tries else kept, {})
            tries.append(on_root(comm, partial(self._judged, layout, result, cool_down)))
            if tries[1:] and min(tries, key=lambda each: each.rank) is tries[-1]:
                on_root(comm, partial(_replace, kept, scratch))
            is_last = len(tries) >= (self._table.tries or self._most + 2)
            layout = None if is_last else on_root(comm, partial(self._next, tries, result))
        on_root(comm, partial(shutil.rmtree, context.path / RUNS, ignore_errors=True))
        return on_root(comm, partial(self._findings, tries, kept))

    def _judged(self, layout: Layout, result: Result, cool_down: float) -> Try:
        outcome = self._goal.outcome(result.summary) | self._access.obstacles.outcome(placements(result.summary))
        outcome |= {} if "ice" in result.summary else {"max_temperature": result.summary["max_temperature"]}
        return Try(layout, outcome, verdicts.violated(outcome, self._limits), cool_down)

    def _findings(self, tries: list[Try], kept: Path) -> Findings:
        best, summary = min(tries, key=lambda each: each.rank), Result(kept).summary
        verdicts.copy_markups(kept)
        heating = self._attempts.heating(self._case)
        plan = verdicts.summary(best.outcome, self._limits, {}, heating, best.cool_down, len(tries))
        plan["burns"] = [self._access.obstacles.summary(track) for track in best.layout.tracks]
        rows = [{"burns": each.count, **each.outcome, "meets_limits": int(not each.violated)} for each in tries]
        remedy = "Raise plan.max_burns, change the power or the time of heating, or ease them."
        notes = list(verdicts.warnings(best.outcome, self._limits, remedy))
        if self._border and "margin" in best.violated:
            gap, _, border = self._border
            notes.append(
                f"No burn can give a margin above {length(gap)}, the distance to "
                f"{border_in_words(border.kind, border.name)}, so the plan aimed at that. See output.margin_ignores."
            )
        return Findings({"plan": plan}, rows, summary["accuracy"], [*notes, *summary["warnings"]])


def _replace(kept: Path, better: Path) -> None:
    """Puts a better try's results in place of those that were kept."""
    Folder(kept, force=True).close()
    shutil.copytree(better, kept, dirs_exist_ok=True)
    write_paraview_script(kept)
