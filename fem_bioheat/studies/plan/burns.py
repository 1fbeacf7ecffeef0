"""Finding the fewest burns that ablate tumours with a margin, and their places.

One burn is solved, and copies of its shape are laid out over the tumours. That treatment is then solved in full, and
only such a run says whether a plan meets its limits. If it does not, the shapes are corrected by what it showed.
"""

import math
import shutil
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
HOPEFUL = 1 * MM  # by which a first layout may fall short, since burns that overlap help each other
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
    def rank(self) -> tuple[float, ...]:
        """A key by which the best sorts first: the fewest burns of those that do, or else the nearest to doing."""
        if not self.violated:
            return 0, len(self.layout.tracks)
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
        self._on_axis = model.domain.info.axisymmetric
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
        assert self._case.time
        while True:
            changes = on_root(self._comm, lambda: [self._access.changes(track) for track in tracks])
            case = self._attempts.with_cool_down(with_changes(self._case, changes[0] | values))
            assert case.time
            heating, each = self._case.time.duration, case.time.duration
            steps = [{"name": f"burn {n}", "duration": each, "set": own} for n, own in enumerate(changes, 1)]
            several: dict[str, object] = {"steps": steps, "time.duration": None}
            several["output.times"] = [n * each + heating for n in range(len(steps))]
            result = run_quietly(self._comm, case.with_values(several) if steps[1:] else case, path)
            if not self._attempts.lengthen(result.summary):
                return result, float(f"{each - heating:.9g}")

    def _learn_shapes(self, result: Result) -> None:
        burn = Burn(result, "lesion", self._first)
        if burn.is_empty:
            raise SolveError("One burn makes no lesion that a plan could lay out. Raise its power or time.duration.")
        wanted = [Demand(self._covered, "lesion", burn, 1)]
        if len(self._spared):
            zone = "injury" if "injury" in result.field_names else "lesion"
            wanted.append(Demand(self._spared, zone, Burn(result, zone, self._first), -1))
        self._layouts = Layouts(self._access, [each for each, _ in self._shortlist], wanted, self._on_axis)

    def _fewest(self, counts: range, least_slack: float, near: Layout | None = None) -> Layout | None:
        """The first layout of these counts that has enough slack, or else the one with most, for few burns."""
        found = []
        for layout in filter(None, (self._layouts.best(count, near) for count in counts)):
            if layout.slack >= least_slack:
                return layout
            found.append(layout)
        return max(found, key=lambda layout: layout.slack - WORTHWHILE * len(layout.tracks), default=None)

    def _next(self, tries: list[Try], result: Result) -> Layout | None:
        """The layout to solve after the last try, which has this result, or None if no other is worth it."""
        last, count, margin = tries[-1], len(tries[-1].layout.tracks), self._goal.for_search(result.summary)["margin"]
        harmed = [key for key in last.violated if key in verdicts.protecting(self._table)]
        if set(last.violated) - {"margin", *harmed}:
            return None  # the places of the burns do not set that limit
        cover, *spare = self._layouts.demands
        is_covered = margin >= self._aim - (0.1 * MM if self._border else 0)
        cover.learn(result, last.layout.tracks, math.inf if is_covered else margin - self._aim, margin - self._aim)
        for demand in spare:
            demand.learn(result, last.layout.tracks, *((-0.3 * MM, -math.inf) if harmed else (math.inf, 0)))
        counts = [len(each.layout.tracks) for each in tries]
        most = min([len(each.layout.tracks) - 1 for each in tries if not each.violated] or [self._table.max_burns or 1])
        if is_covered and not harmed:
            fewer = self._layouts.best(count - 1, last.layout) if count > 1 and count - 1 not in counts else None
            return fewer if fewer and fewer.slack >= 0 else None
        least = count + (counts.count(count) > 1 and count < most)
        layout = self._fewest(range(least, most + 1), 0.0, last.layout)
        is_better = layout and layout.slack >= min(self._layouts.slack(last.layout.tracks) + WORTHWHILE, 0)
        return layout if is_better else None

    def _first_layout(self) -> Layout:
        if layout := self._fewest(range(1, (self._table.max_burns or 1) + 1), -HOPEFUL):
            return layout
        return Layout(self._shortlist[0][0], [self._first], self._layouts.slack([self._first]), 0.0)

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
            is_last = len(tries) >= (self._table.tries or (self._table.max_burns or 1) + 2)
            layout = None if is_last else on_root(comm, partial(self._next, tries, result))
        on_root(comm, partial(shutil.rmtree, context.path / RUNS, ignore_errors=True))
        return on_root(comm, partial(self._findings, tries, kept))

    def _judged(self, layout: Layout, result: Result, cool_down: float) -> Try:
        outcome = self._goal.outcome(result.summary) | self._access.obstacles.outcome(placements(result.summary))
        return Try(layout, outcome, verdicts.violated(outcome, self._limits), cool_down)

    def _findings(self, tries: list[Try], kept: Path) -> Findings:
        best, summary = min(tries, key=lambda each: each.rank), Result(kept).summary
        verdicts.copy_markups(kept)
        plan = verdicts.summary(best.outcome, self._limits, {}, best.cool_down, len(tries))
        plan["burns"] = [self._access.obstacles.summary(track) for track in best.layout.tracks]
        rows = [
            {"burns": len(each.layout.tracks), **each.outcome, "meets_limits": int(not each.violated)} for each in tries
        ]
        remedy = "Raise plan.max_burns, change the power or time.duration, or ease them."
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
