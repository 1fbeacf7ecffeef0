"""Which of a patient's vessels need cells only near the applicators.

Far from them the tissue stays at the blood's temperature, so a vessel there cools nothing. It only carries current, for
which its share of each large cell is enough. `measures.far_vessels` checks after the run that this held.
"""

import json
from dataclasses import dataclass
from pathlib import Path

from fem_bioheat.case import Case, MicrowaveSource, RFSource
from fem_bioheat.case.section import leaves
from fem_bioheat.case.tissues import any_boils, any_freezes, flowing_in
from fem_bioheat.case.units import MM
from fem_bioheat.mesh.capsules import Capsule

# The default of mesh.vessel_reach, and that where tissue boils or freezes. In perfused liver, the usual treatments of
# each kind change the temperature there by less than `AT_REST`.
REACH, WIDE_REACH = 22 * MM, 32 * MM
AT_REST = 2.0  # K from the blood's temperature, within which a vessel's cooling is left out; a convention


@dataclass(frozen=True)
class NearVessels:
    """The regions that get cells only within `reach` of the applicators, and where `earlier` runs had them."""

    names: tuple[str, ...]
    reach: float
    earlier: tuple[Capsule, ...] = ()

    @classmethod
    def of(cls, case: Case) -> "NearVessels | None":
        """None if all of the case's vessels need cells everywhere."""
        is_local = all(isinstance(source, RFSource | MicrowaveSource) for source in case.sources.values())
        if case.geometry.kind not in ("labels", "surfaces") or case.thermography or not is_local:
            return None
        if not (case.mesh.adapts or case.mesh.vessel_reach) or (earlier := _earlier(case)) is None:
            return None
        names = tuple(name for name in flowing_in(case.tissues) if _only_cools(case, f"{name}_wall"))
        usual = WIDE_REACH if any_boils(case.tissues) or any_freezes(case.tissues) else REACH
        return cls(names, case.mesh.vessel_reach or usual, earlier) if names else None


def _earlier(case: Case) -> tuple[Capsule, ...] | None:
    """Where the run that the case starts from had vessels. None if that was everywhere, or if it is not at rest."""
    initial = case.time.initial if case.time else "steady"
    if not isinstance(initial, Path):
        return () if initial == "steady" or _is_at_rest(case, initial) else None
    found = json.loads((initial / "summary.json").read_bytes())["mesh"].get("vessels_within")
    return tuple(Capsule.of(**capsule) for capsule in found) if found else None


def _is_at_rest(case: Case, temperature: object) -> bool:
    return isinstance(temperature, float) and abs(temperature - case.blood.temperature) < AT_REST


def _only_cools(case: Case, wall: str) -> bool:
    """Whether a wall does nothing but draw the tissue toward the blood's temperature."""
    generators = [source for source in case.sources.values() if isinstance(source, RFSource)]
    if any(wall in (*source.electrodes, *source.ground) for source in generators):
        return False
    given = [(key[-1], value) for key, value in leaves(case.boundaries.get(wall, {})) if value is not None]
    return all(key == "h" or (key == "temperature" and _is_at_rest(case, value)) for key, value in given)
