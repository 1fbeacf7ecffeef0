"""Laws of thermal damage at a point. Each gives an Ω that is 1 where the tissue dies."""

import math
from functools import cached_property

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.damage import COLD_THRESHOLD, HOT_THRESHOLD
from fem_bioheat.case.units import ZERO_CELSIUS
from fem_bioheat.mesh.earlier_run import interpolate_clipped
from fem_bioheat.physics.damage_base import LARGEST_LOG, Law, LawWithOnset, mean_exponential
from fem_bioheat.physics.damage_levels import NO_DAMAGE

GAS_CONSTANT = 8.314462618  # J/mol/K (CODATA 2018)
TYPICAL_EDGE = 330.0  # K, about the temperature at the edge of a lesion
# The offset of Arrhenius' law with an onset: what 42 °C does to liver in ten minutes. It follows neither the run's
# duration nor the law's constants, so that a longer run does the same, and derivatives in those constants are exact.
ONSET_OFFSET = 0.045


def _share_above(level: float, low: Floats, high: Floats) -> Floats:
    """The share of a linear rise from `low` to `high` that is above `level`."""
    return np.clip((high - level) / np.maximum(high - low, 1e-12), 0, 1)


class Arrhenius(LawWithOnset):
    """The Arrhenius integral, Ω = ∫ A exp(−E / RT) dt. The rate is all but exponential in time over a step."""

    field, is_additive = "arrhenius", True

    @property
    def sensitivity(self) -> float:
        return (self.given.activation_energy or 0) / GAS_CONSTANT / TYPICAL_EDGE**2

    def log_rate(self, temperature: Floats | float) -> Floats:
        """ln(dΩ/dt) at a temperature in °C."""
        kelvin = np.maximum(temperature + ZERO_CELSIUS, 1.0)
        return math.log(self.given.frequency_factor or 0) - (self.given.activation_energy or 0) / GAS_CONSTANT / kelvin

    def advance(self, state: Floats, start: Floats, end: Floats, duration: float) -> None:
        low, high, onset = np.minimum(start, end), np.maximum(start, end), self.given.onset
        self._keep_peak(state, low, high, duration)
        share = 1.0 if onset is None else _share_above(onset, low, high)
        low = low if onset is None else np.clip(onset, low, high)
        state[0] += duration * share * mean_exponential(self.log_rate(low), self.log_rate(high))

    def _log_rate_ratio(self, temperature: Floats) -> Floats:
        return self.log_rate(temperature) - self.log_rate(self._onset)

    def _at_onset(self, durations: Floats) -> Floats:
        return durations * math.exp(min(float(self.log_rate(self._onset)), LARGEST_LOG / 2))

    @property
    def offset(self) -> float:
        return NO_DAMAGE if self.given.onset is None else ONSET_OFFSET


class EquivalentMinutes(Law):
    """The thermal dose CEM43 = ∫ R^(43 − T) dt in minutes, with R = 0.5 from 43 °C up and 0.25 below."""

    field, is_additive = "cem43", True

    @property
    def sensitivity(self) -> float:
        return math.log(2)

    def advance(self, state: Floats, start: Floats, end: Floats, duration: float) -> None:
        low, high = np.minimum(start, end) - 43, np.maximum(start, end) - 43
        share = _share_above(0, low, high)
        above = mean_exponential(*(math.log(2) * np.maximum(excess, 0) for excess in (low, high)))
        below = mean_exponential(*(math.log(4) * np.minimum(excess, 0) for excess in (low, high)))
        state[0] += duration / 60 * (share * above + (1 - share) * below)

    def omega(self, state: Floats) -> Floats:
        return state[0] / self.given.equivalent_minutes


class Threshold(Law):
    """Death at a temperature: Ω = exp((the highest so far − the threshold) / 1 K).

    The state is that highest temperature, in kelvin.
    """

    field = "peak_temperature"

    @property
    def sensitivity(self) -> float:
        return 1.0

    def advance(self, state: Floats, start: Floats, end: Floats, duration: float) -> None:
        state[0] = np.maximum(state[0], np.maximum(start, end) + ZERO_CELSIUS)

    def omega(self, state: Floats) -> Floats:
        threshold = HOT_THRESHOLD if self.given.model == "cold" else self.given.threshold
        return np.exp(np.minimum(self.measure(state) - threshold, LARGEST_LOG))

    def measure(self, state: Floats) -> Floats:
        return state[0] - ZERO_CELSIUS

    def interpolated(self, around: Floats, weights: Floats) -> Floats:
        return interpolate_clipped(around, weights)


class Cold(Law):
    """Death by cold: Ω = exp((the threshold − the lowest temperature so far) / 1 K).

    With `cycles`, the larger of that and the like for `repeated_threshold` and the mildest of so many coldest freezes.
    The state has depths below `WARMEST`: the greatest of all, that of the present freeze, and those of the deepest
    earlier ones.
    """

    field = "lowest_temperature"
    WARMEST = 200.0  # °C

    @property
    def sensitivity(self) -> float:
        return 1.0

    @property
    def rows(self) -> int:
        return 2 + (self.given.cycles or 0)

    def advance(self, state: Floats, start: Floats, end: Floats, duration: float) -> None:
        state[:2] = np.maximum(state[:2], self.WARMEST - np.minimum(start, end))
        if self.given.cycles:
            thawed, depths = end > self.given.thaw_temperature, state[1 : self.rows]
            depths[1:, thawed] = np.sort(depths[:, thawed], axis=0)[1:]
            depths[0, thawed] = 0.0

    def measure(self, state: Floats) -> Floats:
        return self.WARMEST - state[0]

    def levels(self, state: Floats) -> Floats:
        given = self.given
        once = (given.threshold if given.model == "cold" else COLD_THRESHOLD) - self.measure(state)
        if not given.cycles:
            return once
        mildest = self.WARMEST - np.sort(state[1 : self.rows], axis=0)[1]
        return np.maximum(once, given.repeated_threshold - np.minimum(mildest, given.thaw_temperature))

    def omega(self, state: Floats) -> Floats:
        return np.exp(np.minimum(self.levels(state), LARGEST_LOG))

    def interpolated(self, around: Floats, weights: Floats) -> Floats:
        return interpolate_clipped(around, weights)


class ThreeState(LawWithOnset):
    """Cells are alive (A), vulnerable (V) or dead (D): dA/dt = −k_f A + k_b V and dD/dt = k_f V (O'Neill 2011).

    The state is −ln(1 − D), which goes on growing where D has reached 1, and the share of the rest that is vulnerable
    less its share at the start. Ω is the first, over its value at `dead_fraction`.
    """

    field = "dead_fraction"
    spare_row, near_onset = 2, 0.3  # it takes minutes to kill, so its peaks are flat
    HOTTEST = 150.0  # °C; cells die within seconds there, and higher rates would only shorten the steps

    @property
    def sensitivity(self) -> float:
        # With the default rates, the factor is 3.4 for a minute at one temperature, 5 for ten, and 10 for thirty.
        return 5 / self.given.temperature_scale

    def _slope(self, state: Floats, temperature: Floats) -> Floats:
        given = self.given
        vulnerable = state[1] + 1 - given.initially_alive
        forward = self._forward(temperature) * (1 - np.exp(-state[0]) * (1 - vulnerable))
        return np.array([forward * vulnerable, forward * (1 - vulnerable) ** 2 - given.backward_rate * vulnerable])

    def _forward(self, temperature: Floats) -> Floats:
        given = self.given
        rate = given.forward_rate * np.exp(
            np.minimum(np.minimum(temperature, self.HOTTEST) / given.temperature_scale, 30)
        )
        return rate if given.onset is None else rate * (temperature > given.onset)

    def advance(self, state: Floats, start: Floats, end: Floats, duration: float) -> None:
        self._keep_peak(state, np.minimum(start, end), np.maximum(start, end), duration)
        state = state[:2]
        fastest = self._forward(np.maximum(start, end)).max(initial=0) + self.given.backward_rate
        # Substeps of a quarter of the fastest time scale, well within the method's stability limit.
        count = math.ceil(np.clip(4 * fastest * duration, 1, 1e4))
        step, rise = duration / count, (end - start) / count
        for index in range(count):  # the classical Runge-Kutta method
            first = self._slope(state, start + index * rise)
            second = self._slope(state + step / 2 * first, start + (index + 0.5) * rise)
            third = self._slope(state + step / 2 * second, start + (index + 0.5) * rise)
            fourth = self._slope(state + step * third, start + (index + 1) * rise)
            state += step / 6 * (first + 2 * second + 2 * third + fourth)

    def omega(self, state: Floats) -> Floats:
        return np.maximum(state[0], 0) / -math.log1p(-self.given.dead_fraction)

    def measure(self, state: Floats) -> Floats:
        return -np.expm1(-state[0])

    def _log_rate_ratio(self, temperature: Floats) -> Floats:
        return self.sensitivity * (temperature - self._onset)

    def _at_onset(self, durations: Floats) -> Floats:
        times, omegas = self._held_at_onset
        return np.interp(durations, times, omegas) * np.maximum(durations / times[-1], 1)

    @cached_property
    def _held_at_onset(self) -> tuple[Floats, Floats]:
        """Some times, and Ω at each while the temperature stays just above the onset. Later, it rises steadily."""
        state, held = np.zeros((self.rows, 1)), np.array([self._onset + 1e-6])
        step, omegas = 0.5 / (self._forward(held)[0] + self.given.backward_rate), [0.0]
        for _ in range(200):
            self.advance(state, held, held, step)
            omegas.append(self.omega(state)[0])
        return step * np.arange(len(omegas)), np.array(omegas)

    @property
    def offset(self) -> float:
        return 0.01  # a convention: Ω starts from zero here, and only values near 1 matter


LAWS: dict[str, type[Law]] = {
    "arrhenius": Arrhenius,
    "cem43": EquivalentMinutes,
    "threshold": Threshold,
    "three-state": ThreeState,
    "cold": Cold,
}
