"""What a plan must achieve, read from its table. A goal that cannot be judged is refused."""

import math

import numpy as np

from fem_bioheat.case import Case, responses
from fem_bioheat.case.display import length
from fem_bioheat.case.plans import Plan
from fem_bioheat.errors import CaseError, suggest
from fem_bioheat.measures.coverage import cells_of_pieces, surroundings_of
from fem_bioheat.measures.margin import nearest_border, points_in_cells
from fem_bioheat.measures.zone import Zone
from fem_bioheat.mesh.tumours import tumours_of
from fem_bioheat.physics.model import Model
from fem_bioheat.studies.core.runner import Runner
from fem_bioheat.studies.plan.attempts import LIMITABLE, Goal, Target
from fem_bioheat.studies.plan.searching import Limits
from fem_bioheat.studies.plan.tracks import avoided_regions


def goal_of(case: Case, table: Plan, runner: Runner) -> tuple[Goal, Limits]:
    """Collective. The goal in a plan's table, and the lower and upper limit of each response and of the margin."""
    targets = [] if table.hold and not table.tumours else _targets(table, runner.model(case))
    limits, names = _limits(case, table)
    is_of_damage = any(name.group in ("lesion", "injury", "ice") or "_fraction" in name.quantity for name in names)
    goal = Goal(targets, names, follows_cooling=bool(targets) or is_of_damage)
    if table.least_clearance is not None and _has_tracks_to_check(case, table, runner):
        limits["clearance"] = table.least_clearance, math.inf
    return goal, limits | ({"margin": (table.margin, math.inf)} if targets else {})


def _has_tracks_to_check(case: Case, table: Plan, runner: Runner) -> bool:
    """Whether a plan that speaks of tracks has anything to keep them clear of. One that cannot judge is refused."""
    applicators = runner.domain(case).info.applicators
    for name in (name for name, own in applicators.items() if "tines" in own):
        raise CaseError(
            f"plan cannot place or clear the tines of {name}. Remove entry, max_burns, clearance and avoid."
        )
    if not applicators and not (table.entry or table.max_burns):
        raise CaseError("plan.clearance and plan.avoid are for needles and antennas, and there is none. Remove them.")
    for name in set(table.avoid or ()) & {text.partition(".pieces.")[0] for text in table.tumours or ()}:
        raise CaseError(f'plan.avoid holds "{name}", which is to be ablated. Remove it.')
    return bool(avoided_regions(case, table))


def _limits(case: Case, table: Plan) -> tuple[Limits, list[responses.Name]]:
    limits: Limits = {}
    if hold := table.hold:
        limits |= {f"regions.{hold.region}.{end}_temperature": ends for end, ends in hold.limits.items()}
    for region in table.protect or ():
        if (tissue := case.regions.get(region)) is None:
            raise CaseError(f'plan.protect holds "{region}", which is not a region. {suggest(region, case.regions)}')
        if tissue.flowing or not tissue.damage:
            raise CaseError(
                f'plan.protect holds "{region}", which has no damage model, so nothing says whether it is spared. '
                "Give it a preset or a damage table, or limit its max_temperature."
            )
        limits[f"regions.{region}.ablated_fraction"] = -math.inf, 0.0
        if (injured := f"regions.{region}.injured_fraction") in responses.offered(case):
            limits[injured] = -math.inf, 0.0
    names = responses.read(case, [*limits, *table.limits], "plan")
    for name in names:
        if name.path[0] not in LIMITABLE or name.time is not None or not responses.is_in_summary(name):
            raise CaseError(f'plan.limits cannot hold "{name.text}". Limit a probe, a region, the lesion or the peak.')
        if given := table.limits.get(name.text):
            ends = name.read_range(given.min, given.max, f'plan.limits."{name.text}"')
            limits[name.text] = (
                max(ends[0], limits.get(name.text, ends)[0]),
                min(ends[1], limits.get(name.text, ends)[1]),
            )
    return limits, names


def _targets(table: Plan, model: Model) -> list[Target]:
    """The tumours, or pieces of them, that are to be ablated. One whose margin cannot be known is refused."""
    tumours, laws = tumours_of(model.case, model.domain.info), model.damage.laws
    if not set(tumours) & set(laws):
        raise CaseError("plan has nothing to do. It needs a tumour with damage in a run over time, or else plan.hold.")
    surroundings, zone, targets = surroundings_of(model), Zone(model, model.damage, model.damage.levels), []
    unknown = [border for border in surroundings.borders if border.kind == "unknown"]
    for text in table.tumours or tumours:
        parts = None if text in tumours else responses.PIECE.fullmatch(text)
        name, piece = (parts[1], int(parts[2])) if parts else (text, None)
        if name not in tumours:
            raise CaseError(f'plan.tumours holds "{text}", which is not a tumour. {suggest(name, tumours)}')
        if name in (table.protect or ()):
            raise CaseError(f'plan.protect holds "{name}", which is to be ablated. List the others in plan.tumours.')
        if name not in laws:
            raise CaseError(
                f"tissues.{name} is a tumour with no damage model, so no plan can ablate it. Give it a preset or a "
                "damage table, or list the others in plan.tumours."
            )
        pieces = [cells[zone.cells] for cells in cells_of_pieces(model, surroundings, name)]
        if piece is not None and piece >= len(pieces):
            raise CaseError(f'plan.tumours holds "{text}", but its pieces go from 0 to {len(pieces) - 1}. Choose one.')
        cells = np.any(pieces, axis=0) if piece is None else pieces[piece]
        points = points_in_cells(model.comm, zone.level_set, cells)
        if found := nearest_border(unknown, points, table.margin + 1e-9):
            raise CaseError(
                f"plan cannot know the margin of {text}: tissues.{found[2].name}, {length(found[0])} from it, has no "
                "damage model. Give it a preset or a damage table, or inert = true if it does not live."
            )
        targets.append(Target(name, piece, zone.centre_of(zone.volumes * cells).tolist(), points))
    return targets
