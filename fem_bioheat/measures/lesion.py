"""The lesion, which is the coagulated zone, and the wider zone of injury."""

from pathlib import Path
from typing import Any

import numpy as np

from fem_bioheat.measures.coverage import Coverage
from fem_bioheat.measures.margin_map import MarginMap
from fem_bioheat.measures.observer import Observer
from fem_bioheat.measures.validated import known_error
from fem_bioheat.measures.zone import Zone
from fem_bioheat.parallel import largest, smallest
from fem_bioheat.physics.damage import DamageField
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.step import Step

# A zone is still growing if it would gain this share of its volume in so many seconds, or in a quarter of a short run.
# Both are conventions, which docs/lesions.md gives.
GROWTH_SHARE, LOOK_AHEAD = 0.005, 60.0


class Lesion(Observer):
    """The observer of the lesion and the injury: their sizes, and how the lesion covers each tumour.

    It measures the model's state at the end. The volume at each step, and the `margin_maps` that go with the summary,
    are worked out only `for_history`.
    """

    def __init__(self, model: Model, for_history: bool = False) -> None:
        self._model, self._for_history = model, for_history
        self._warnings: list[str] = []
        self.margin_maps: dict[tuple[int, int], MarginMap] = {}
        self.in_treatment: tuple[float, float] | None = None  # for a stage of one: when it ends, and when that does

    @property
    def _elapsed(self) -> float:
        """The seconds for which damage has been followed at the end, with any earlier steps of a treatment."""
        assert self._model.case.time
        return self.in_treatment[0] if self.in_treatment else self._model.case.time.duration

    def observe(self, step: Step) -> dict[str, float]:
        if not self._for_history:
            return {}
        model = self._model
        time = model.case.time
        is_fine = time and (step.time >= time.duration * (1 - 1e-9) if step.time else isinstance(time.initial, Path))
        return {"lesion.volume": Zone(model, model.damage, model.damage.levels, is_coarse=not is_fine).volume}

    def summary(self) -> dict[str, Any]:
        model = self._model
        lesion = Zone(model, model.damage, model.damage.levels)
        coverage = Coverage(model, lesion, with_maps=self._for_history)
        self.margin_maps = coverage.maps
        regions = {name: {"ablated_fraction": lesion.share_of_region(name)} for name in model.damage.laws}
        found = {"lesion": self._zone(lesion, model.damage) | {"margin": coverage.margin}}
        ablated = [name for name, region in regions.items() if region["ablated_fraction"]]
        is_solid = model.domain.info.dim + model.domain.info.axisymmetric == 3
        found["lesion"]["validation"] = known_error(
            model.case, ablated if is_solid else [], found["lesion"]["diameter"]
        )
        if model.injury:
            injury = Zone(model, model.injury, model.injury_levels)
            found["injury"] = self._zone(injury, model.injury)
            for name, region in regions.items():
                region["injured_fraction"] = injury.share_of_region(name)
        growing = [name for name, zone in found.items() if zone["is_growing"]]
        self._warnings = [*coverage.warnings(), *self._growth_warnings(growing), *self._resting_damage_warnings()]
        return found | {"tumours": coverage.summary(), "regions": regions}

    def warnings(self) -> list[str]:
        """The warnings that the last call of `summary` found. A stage that others follow has none."""
        return [] if self.in_treatment and self.in_treatment[0] < self.in_treatment[1] else self._warnings

    def _zone(self, zone: Zone, damage: DamageField) -> dict[str, Any]:
        return zone.sizes() | {"models": sorted(set(damage.models.values())), "is_growing": self._is_growing(damage)}

    def _is_growing(self, damage: DamageField) -> bool:
        """Whether the zone would still grow if the temperature went on at its present rate for a while.

        What would die at rest anyway does not count.
        """
        model, now = self._model, self._model.temperature.x.array
        ahead, resting = min(LOOK_AHEAD, self._elapsed / 4), np.minimum(now, model.case.blood.temperature)
        is_cold = "cold" in damage.models.values()
        lowest = smallest(model.comm, now) if is_cold else resting
        later = np.clip(now + ahead * model.rate.x.array, lowest, largest(model.comm, now))
        hot, cold = (
            Zone(model, damage, damage.levels_after(path, ahead), is_coarse=True).volume
            for path in ([now, later], [resting, resting])
        )
        return hot > (1 + GROWTH_SHARE) * cold

    def _growth_warnings(self, growing: list[str]) -> list[str]:
        if not growing or not self._model.case.time:
            return []
        end = self._model.case.time.duration
        heated = any(source.is_on(end) for source in self._model.case.sources.values())
        advice = f"End the heating with on = [[0, {end:g}]], and lengthen" if heated else "Lengthen"
        advice = "End with a step of pause = true, that lasts" if self.in_treatment else f"{advice} time.duration"
        back = "cooled" if heated or "cold" not in self._model.damage.models.values() else "begun to thaw"
        return [
            f"The run ends while the {' and the '.join(growing)} {'are' if growing[1:] else 'is'} still growing, so "
            f"the final size is larger. {advice} until the tissue has {back}."
        ]

    def _resting_damage_warnings(self) -> list[str]:
        """Warns of each law of damage that gets halfway to killing tissue with no heating at all."""
        case, found = self._model.case, {}
        body = case.blood.temperature
        for damage in filter(None, (self._model.damage, self._model.injury)):
            for name, law in damage.laws.items():
                if case.time and (omega := law.at_rest(body, self._elapsed)) >= 0.5:
                    has_onset = law.given.model in ("arrhenius", "three-state")
                    found[name, law.table] = (
                        f"tissues.{name}.{law.table} reaches {omega:.2g} at {body:g} °C with no heating, and its zone "
                        f"starts at 1. Give it {'an onset temperature' if has_onset else 'a higher limit'}, so that "
                        "resting tissue does not die."
                    )
        return list(found.values())


class ComparedLesions(Observer):
    """The observer of the volume that the lesion would have by each of the damage models in output.damage."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def summary(self) -> dict[str, Any]:
        model = self._model
        volumes = {
            name: {"volume": Zone(model, damage, damage.levels).volume} for name, damage in model.compared.items()
        }
        return {"damage": volumes} if volumes else {}
