"""What each source delivered."""

import math
from collections.abc import Iterator
from typing import Any

from fem_bioheat.case.fields import PLACE
from fem_bioheat.case.section import dotted, leaves
from fem_bioheat.case.states import sample_states
from fem_bioheat.case.values import Varying, variables_of
from fem_bioheat.fem.domain import Part
from fem_bioheat.fem.projections import Projection, is_pointlike
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.measures.observer import Observer
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.step import Step

MAX_POWER_ERROR = 0.01  # the share of a source's power that the mesh may miss with no warning; a convention
MAX_ROUGHNESS = 0.03  # likewise, the `roughness` of a projection on a mesh that does not adapt
_SINKS = {("boundaries", "h"), ("boundaries", "emissivity"), ("tissues", "perfusion")}  # by the ends of their keys


class Sources(Observer):
    """The observer of each source's power, impedance and other readings. It warns of heat that the mesh misses."""

    checkpoint_group = "sources"

    def __init__(self, model: Model) -> None:
        self._model = model
        self._summary: dict[str, dict[str, float]] = {name: {} for name in model.sources}
        self._compared = dict.fromkeys(model.sources, -1.0)  # the power at which each was last measured finely
        self._warnings: dict[str, str] = {}
        self._missed = dict(self._missed_values())  # a warning for each key
        self._powers: dict[str, tuple[float, float]] = {}  # of each that is summed: the last time, and its value then

    def observe(self, step: Step) -> dict[str, float]:
        columns: dict[str, float] = {}
        for name, source in self._model.sources.items():
            readings, kept = source.readings(), self._summary[name]
            columns |= {f"{name}.{key}": value for key, value in readings.items()}
            for key in ("impedance", "reflection"):
                if not math.isnan(value := readings.pop(key, math.nan)):
                    kept.setdefault(f"{key}_start", value)
                    kept[f"{key}_end"] = value
            if self._model.case.time:
                self._add_energies(name, readings, step)
            else:
                kept |= readings
            if source.fine_power and (step.is_frame or abs(readings["power"]) > 2 * self._compared[name]):
                self._compare(name, readings["power"], source.fine_power())
        return columns

    def _add_energies(self, name: str, readings: dict[str, float], step: Step) -> None:
        """Sums each of a source's other powers, such as "output_power", into an energy of the like name."""
        kept = self._summary[name]
        for kind, power in ((key.removesuffix("_power"), p) for key, p in readings.items() if key.endswith("_power")):
            last = name if kind == "output" else f"{name}.{kind}"  # as checkpoints have named them
            time, before = self._powers.get(last, (step.time, power))
            # The trapezoidal rule, as in the energy balance: the power from before a switch no longer holds.
            mean = (before + power) / 2 if step.after_switch is None else power
            kept[f"{kind}_energy"] = kept.get(f"{kind}_energy", 0.0) + mean * (step.time - time)
            self._powers[last] = step.time, power

    def serialize(self, serializer: Serializer) -> None:
        self._summary = serializer.value("summary", self._summary)
        self._powers = serializer.optional("outputs", self._powers)
        self._compared, self._warnings = (
            serializer.value("compared", self._compared),
            serializer.value("warnings", self._warnings),
        )

    def _compare(self, name: str, power: float, finely: float) -> None:
        """Warns if the `power` that a source puts in differs from the same measured `finely`."""
        self._compared[name] = max(self._compared[name], abs(power))
        if abs(power - finely) > MAX_POWER_ERROR * max(abs(finely), self._compared[name], 1e-9):
            self._warnings[name] = (
                f"sources.{name} is narrower than the mesh: it puts in {power:.4g} W where {finely:.4g} W is nearer "
                "the truth. Refine the mesh there, as with mesh.scale."
            )

    def _missed_values(self) -> Iterator[tuple[str, str]]:
        """Collective. The keys of the formulas and tables whose integrals may be wrong, each with a warning."""
        values = self._model.values
        remedy = "Widen it, or lower mesh.scale" if self._model.case.mesh.adapts else "Remove mesh.adapt = false"
        for key, (uncertainty, roughness) in values.fits.items():
            start = f"{key} is narrower than the mesh"
            if uncertainty > MAX_POWER_ERROR / 2:
                yield key, f"{start}, so its power is uncertain by about {uncertainty:.1%}. {remedy}."
            elif roughness > MAX_ROUGHNESS and not self._model.case.mesh.adapts:
                yield key, f"{start}. Its power is right, but the temperature near it may not be. {remedy}."
        for key, value, part in [*values.unprojected, *self._sinks()]:
            states = sample_states(self._model.case, value)
            found = [
                Projection.of_value(self._model.domain, value, part, state, MAX_POWER_ERROR / 5) for state in states
            ]
            largest = max(each.magnitude for each in found) or 1
            if (share := max(each.missed * each.magnitude for each in found) / largest) > MAX_POWER_ERROR:
                yield key, f"{key} is narrower than the mesh, which gets its total wrong by {share:.0%}. {remedy}."

    def _sinks(self) -> Iterator[tuple[str, Varying, Part]]:
        """The coefficients of losses that vary with position. A projection could make them negative, so none is."""
        domain = self._model.domain
        for key, value in leaves(self._model.case):
            if variables_of(value) & set(PLACE) and (key[0], key[-1]) in _SINKS:
                name = str(key[1])
                part = domain.walls[name] if key[0] == "boundaries" else domain.solid
                part = domain.regions([name]) if key[0] == "tissues" and name in domain.info.regions else part
                if not is_pointlike(domain, part):
                    yield dotted(key), value, part

    def warnings(self) -> list[str]:
        seen = (text for name, text in self._warnings.items() if f"sources.{name}.power_density" not in self._missed)
        own = (warning for source in self._model.sources.values() for warning in source.warnings())
        return [*self._missed.values(), *seen, *own]

    def summary(self) -> dict[str, Any]:
        return {"sources": {name: self._summary[name] | s.summary() for name, s in self._model.sources.items()}}
