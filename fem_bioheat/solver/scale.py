"""What the error of a step is measured against.

That is the largest change of temperature so far. Once tissue has boiled, the temperature has a kink at each point
that starts or ends boiling, and following them all would take thousands of steps. From then on the error is the heat
that is out of place, summed over the tissue that can boil. It is measured against the heat that has moved since the
last switch, or between earlier ones, so that the last pulse of a run is followed as closely as the first.
"""

import math

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.parallel import largest
from fem_bioheat.physics.ledger import Ledger
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.bdf import State
from fem_bioheat.solver.coupling import Accuracy

ROUGH = 0.5  # the share of that heat is this times the root of the tolerance
MISS = 0.4  # of that, by which a step may miss the curve of enthalpy


class Scale:
    """All methods are collective."""

    def __init__(self, model: Model) -> None:
        self._model, self.initial = model, model.temperature.x.array.copy()
        self._kelvin = 1.0
        self.has_boiled = False
        self._joules = self._earlier = 0.0
        self._time, self._usual_step = 0.0, 1e-300
        self._start: tuple[Floats, Floats]  # with boiling: the temperature and the heat of boiling at the last switch

    def restart(self, state: State) -> None:
        self._earlier, self._joules = max(self._joules, 0.7 * self._earlier), 0.0
        if boiling := self._model.boiling:  # below a millikelvin's worth, what moves is rounding
            self._start = state.temperature, state.held[0]
            self._earlier = max(self._earlier, boiling.distance(1e-3 + 0 * self.initial, 0 * state.held[0]))
            self.has_boiled = self.has_boiled or boiling.is_under_way

    def keep(self, ledger: Ledger, last: State) -> None:
        self.initial = ledger.nodal("initial", self.initial)
        if boiling := self._model.boiling:
            temperature, held = (last.temperature, last.held[0]) if ledger.is_loading else self._start
            self._start = ledger.nodal("start", temperature), ledger.cellwise("held", held, boiling.cells)
        numbers = self._kelvin, self.has_boiled, self._joules, self._earlier, self._time, self._usual_step
        self._kelvin, self.has_boiled, self._joules, self._earlier, self._time, self._usual_step = ledger.value(
            "numbers", numbers
        )

    def _kelvin_at(self, state: State) -> float:
        return max(self._kelvin, largest(self._model.comm, np.abs(state.temperature - self.initial)))

    def _joules_at(self, state: State) -> float:
        if not (boiling := self._model.boiling):
            return 0.0
        temperature, held = self._start
        return max(self._joules, boiling.distance(state.temperature - temperature, state.held[0] - held))

    def include(self, state: State) -> None:
        """The model must hold that state."""
        self._kelvin, self._joules = self._kelvin_at(state), self._joules_at(state)
        self._time, self._usual_step = state.time, 0.95 * self._usual_step + 0.05 * abs(state.time - self._time)
        self.has_boiled = self.has_boiled or bool(self._model.boiling and self._model.boiling.is_under_way)

    def allowed(self, tolerance: float, state: State) -> float:
        if self.has_boiled:
            return ROUGH * math.sqrt(tolerance) * max(self._joules_at(state), self._earlier)
        return tolerance * self._kelvin_at(state)

    def accuracy(self, share: float, passes: int) -> Accuracy:
        joules = MISS * ROUGH * math.sqrt(share) * max(self._joules, self._earlier)
        return Accuracy(share, self._kelvin, passes, joules, self._usual_step / 3, self.has_boiled)
