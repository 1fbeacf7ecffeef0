"""Each tissue's complex relative permittivity ε_r − jσ / (ωε₀) at one frequency, as it heats."""

from collections.abc import Iterator

import numpy as np

from fem_bioheat.arrays import Complexes, Floats, Indices
from fem_bioheat.case import Case, Tissue
from fem_bioheat.case.dielectrics import QUANTITIES, frequencies_of
from fem_bioheat.case.values import Table, evaluate
from fem_bioheat.fem.coefficients import Coefficients
from fem_bioheat.physics.microwave.wave import LIGHT_SPEED, VACUUM_PERMITTIVITY

# Ji and Brace (2011), for liver at 2.45 GHz: the steepness in 1/K and the middle in °C
# of each value's logistic fall, and what it falls to.
WATER_LOSS = {"permittivity": (0.0764, 82.271, 1.0), "conductivity": (0.0697, 85.375, 0.0)}
LEAST_CONDUCTIVITY = 1e-6  # S/m, so that the field can be found from the loss in any tissue
EXTRAPOLATED = 1.25  # the factor by which a frequency may be beyond a table's with no warning; a convention


class Materials:
    """The case's tissues, by their index among `names`: first the regions, in the mesh's order, and then inclusions."""

    def __init__(self, case: Case, values: Coefficients, frequency: float) -> None:
        domain = values.domain
        self._case, self._values, self._frequency = case, values, frequency
        self.names = [*domain.info.regions, *case.inclusions]
        self._tissues = [case.tissues[name] for name in self.names]
        self.follow_heat = any(map(self._follows_heat, self._tissues))
        self.at_rest: Complexes = np.array([self._of(t, np.array([case.blood.temperature]))[0] for t in self._tissues])
        for name, tissue in zip(self.names, self._tissues, strict=True):
            part = domain.solid if name in case.inclusions else domain.regions([name])
            if (given := tissue.microwave) and self._follows_heat(tissue):
                for key, kind in QUANTITIES.items():
                    values.watch(f"tissues.{name}.microwave.{key}", given.at_frequency(key, frequency), kind, part)
        if self.follow_heat:  # the search for a steady state must know that the heating is not constant
            values.variable("T")
            values.built_in_laws += self._laws()

    def _laws(self) -> list[Table]:
        """The loss of each tissue that follows its temperature, as a table of that."""
        temperatures = np.arange(0.0, 300)
        losses = (-self._of(t, temperatures).imag for t in self._tissues if self._follows_heat(t))
        return [Table(tuple(zip(temperatures.tolist(), each.tolist(), strict=True)), "T") for each in losses]

    @staticmethod
    def _follows_heat(tissue: Tissue) -> bool:
        return bool(tissue.microwave and tissue.microwave.follows_heat and not tissue.flowing)

    @property
    def wavenumbers(self) -> Complexes:
        """That of each tissue at rest, in 1/m."""
        return 2 * np.pi * self._frequency / LIGHT_SPEED * np.sqrt(self.at_rest)

    def at_points(self, cells: Indices, points: Floats) -> Indices:
        """The tissue at each of some points, which are in those cells."""
        domain = self._values.domain
        found = domain.cell_regions[cells].astype(int)
        for name, ball in self._case.inclusions.items():
            inside = np.linalg.norm(points - domain.in_mesh_coordinates(ball.centre), axis=1) < ball.radius
            found[inside] = self.names.index(name)
        return found

    def permittivity(self, tissues: Indices, now: Floats, highest: Floats) -> Complexes:
        """That at some points, from the tissue at each, its temperature now, and the highest that it has been."""
        found = self.at_rest[tissues]
        for index, tissue in enumerate(self._tissues):
            if tissue.microwave and self._follows_heat(tissue):
                here = tissues == index
                found[here] = self._of(tissue, (now if tissue.microwave.recovers else highest)[here])
        return found

    def _of(self, tissue: Tissue, temperature: Floats) -> Complexes:
        conductivity = np.maximum(self._value(tissue, "conductivity", temperature), LEAST_CONDUCTIVITY)
        loss = conductivity / (2 * np.pi * self._frequency * VACUUM_PERMITTIVITY)
        return self._value(tissue, "permittivity", temperature) - 1j * loss

    def _value(self, tissue: Tissue, key: str, temperature: Floats) -> Floats:
        """It is kept within its limits, since an iterate may pass them. A finished step that does is an error."""
        given = tissue.microwave
        assert given
        value = evaluate(given.at_frequency(key, self._frequency), {"T": temperature}) + 0 * temperature
        if given.water_loss:
            steepness, middle, least = WATER_LOSS[key]
            left = (1 + np.exp(steepness * (37 - middle))) / (
                1 + np.exp(steepness * (temperature.clip(max=2e3) - middle))
            )
            value = least + (value - least) * left
        if given.dry and (boiling := tissue.boiling):
            value += (getattr(given.dry, key) - value) * (1 + (temperature - boiling.temperature) / boiling.range).clip(
                0, 1
            )
        return np.nan_to_num(value).clip(QUANTITIES[key].low, QUANTITIES[key].high)

    def warnings(self) -> Iterator[str]:
        """Collective. Those on values that are used where they do not hold."""
        domain, highest = self._values.domain, self._values.highest_temperature()
        for name, tissue in zip(self.names, self._tissues, strict=True):
            given = tissue.microwave
            assert given
            known = [hertz for key in QUANTITIES for hertz in frequencies_of(getattr(given, key))]
            if known and not min(known) / EXTRAPOLATED <= self._frequency <= max(known) * EXTRAPOLATED:
                yield (
                    f"tissues.{name}.microwave is given from {min(known) / 1e6:g} to {max(known) / 1e6:g} MHz, so its "
                    f"values at {self._frequency / 1e6:g} MHz are a guess. Give them at that frequency."
                )
            if tissue.freezing:
                yield f"tissues.{name} may freeze, but takes microwaves as if it had not. Ice absorbs far less."
            if tissue.boiling and not given.follows_heat and name in domain.info.regions:
                peak = domain.largest(highest[domain.local_nodes(domain.regions([name]))])
                if peak > tissue.boiling.temperature + 10:
                    yield (
                        f"tissues.{name} absorbs microwaves as if it were wet after it has dried, and so reaches "
                        f"{peak:.0f} °C. Add microwave.water_loss = true, or microwave.dry."
                    )
