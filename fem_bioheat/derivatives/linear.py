"""One state's equations, linearised: what the tangent and the adjoint share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.values import evaluate, variables_of
from fem_bioheat.derivatives import dose
from fem_bioheat.derivatives.forms import Forms
from fem_bioheat.errors import SolveError
from fem_bioheat.fem.assembly import Form
from fem_bioheat.parallel import largest
from fem_bioheat.physics.damage import DamageField
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.anderson import Anderson
from fem_bioheat.solver.coupling import LOOSE, Coupling
from fem_bioheat.solver.time import bdf
from fem_bioheat.solver.time.state import Solution
from fem_bioheat.solver.time.stepper import tolerance_of

# These are conventions. The last changes only the cost, and not the answer.
MAX_PASSES = 200
HIGH_ONSET = 2.0  # the Ω that the onset's temperature would bring about in the whole run
STEADY_TOLERANCE = 1e-8  # the relative tolerance where no time step sets one
MAX_DRIFT = 4.0  # K by which the state may move before the Jacobians, which only precondition, are assembled again

type Changes = dict[str, float]  # of the case's values, by path; of a factor on one that is a formula or a table


def exact_keys(model: Model) -> set[str]:
    """The paths of the case values whose whole effect the tangent and the adjoint see."""
    case = model.case
    keys = {*model.values.parameters, "blood.temperature", "time.initial"}
    keys |= {f"boundaries.{name}.temperature" for name in model.heat.watched}
    keys |= {key for damage in model.damages for key in dose.keys_of(damage)}
    keys |= {f"sources.{name}.{key}" for name, source in model.sources.items() for key in source.strengths}
    if not case.time:  # a steady state does not depend on these
        keys |= {f"tissues.{name}.{key}" for name in case.tissues for key in ("density", "specific_heat")}
    if any(source.reads_density for source in model.sources.values()):
        keys -= {f"tissues.{name}.density" for name in case.tissues}
    return keys


def obstacle(model: Model, damages: Sequence[DamageField]) -> str | None:
    """The feature that keeps a run that needs these damages from having an adjoint, or None."""
    found = {
        "boiling": model.drying,
        "freezing": model.ice,
        "a heat capacity that varies": model.content,
        "a thermostat": model.controlled,
        "pulsing": any(source.has_events for source in model.sources.values()),
        "electrodes in turn": any(len(source.equations) > 1 for source in model.sources.values()),
        "a law of stasis, or a vessel that clots": model.values.used & {"stasis", "injury"},
        "a wave that changes": not all(source.is_differentiable for source in model.sources.values()),
        "a resistance in series": any(source.is_in_series for source in model.sources.values()),
        "its model of damage": any(not law.is_additive for damage in damages for law in damage.laws.values()),
    }
    return next((name for name, is_there in found.items() if is_there), None)


def has_rough_curvature(model: Model, damage: DamageField | None) -> bool:
    """Whether a high onset sets a zone's edge. Its exact second derivative then says little of any finite change,
    since Ω rises as a square root at the few nodes that have just passed the onset."""
    duration = model.case.time.duration if model.case.time else 0.0
    onsets = [(law, law.given.onset) for law in damage.laws.values() if law.peak_row] if damage else []
    return any(law.at_rest(onset + 1e-6, duration) > HIGH_ONSET for law, onset in onsets if onset is not None)


@dataclass(frozen=True)
class Tangent:
    """The derivative of a state in one direction."""

    temperature: Floats
    omegas: list[Floats]  # of each damage that is followed
    peaks: list[Floats]  # of each of those: a row for the peak temperature and one for the dwell
    potentials: dict[str, Floats]
    conductances: dict[str, float]  # of the logarithm


class Linearised:
    """A model's equations, linearised about one state of a run at a time.

    `keys` are the case values to differentiate in, and `damages` those that the responses need. All methods are
    collective.
    """

    def __init__(self, coupling: Coupling, keys: Sequence[str], damages: Sequence[DamageField]) -> None:
        self.coupling, self.model, self.domain = coupling, coupling.model, coupling.model.domain
        model = self.model
        self.forms, self.damages = Forms(model, keys), list(damages)
        self.constants = [{key: at for key, at in dose.keys_of(d).items() if key in keys} for d in damages]
        self.circuits = {name: coupling.auxiliary[source.equations[0]] for name, source in self.forms.circuits.items()}
        time = model.case.time
        self.tolerance = STEADY_TOLERANCE if not time or time.step else min(10 * tolerance_of(model), 1e-2)
        self.is_direct = model.is_linear and not self.circuits  # one solve with the Jacobian is the answer
        self._linearised_at = np.full_like(model.temperature.x.array, np.inf)

    def linearise_at(self, states: Sequence[Solution], transposed: bool) -> None:
        """Linearises about the last of `states`, which comes with the two before it. An adjoint is `transposed`."""
        state = self.state = states[-1]
        self.past = list(states[-1 - state.order : -1])
        self.weights = bdf.rate_weights([earlier.time for earlier in self.past], state.time)
        bdf.restore(self.coupling, state, self.past)
        self.increments = [
            dose.Increment(damage, [*self.past, state], list(constants.values())) if self.past else None
            for damage, constants in zip(self.damages, self.constants, strict=True)
        ]
        self.peak_steps = [self._peak_step(damage) for damage in self.damages]
        self.on = [name for name in self.circuits if self.model.is_on(name)]
        if state.origin in ("steady", "step"):
            afresh = largest(self.model.comm, np.abs(state.temperature - self._linearised_at)) > MAX_DRIFT
            self._linearised_at = state.temperature if afresh else self._linearised_at
            self.coupling.heat.prepare(sum(self.weights), afresh or self.is_direct or not self.past, transposed)
            for system in self.circuits.values():
                system.prepare(0.0, afresh, transposed=False)

    def _peak_step(self, damage: DamageField) -> dose.PeakStep | None:
        if not self.past or not any(law.peak_row for law in damage.laws.values()):
            return None
        before = self.past[-1].damages[self.model.damages.index(damage)]
        return dose.PeakStep(damage, [*self.past, self.state], before)

    def fixed(self, changes: Changes) -> Floats:
        """How the temperatures that are set outright change: the fixed ones, or all of them in a given state."""
        model, state, case = self.model, self.state, self.model.case
        moved = np.zeros_like(state.temperature)
        if state.origin == "given" and case.time:
            moved[:] = changes.get("time.initial", 0.0) * (state.temperature if variables_of(case.time.initial) else 1)
        moved[model.lumen] = changes.get("blood.temperature", 0.0)
        for name, nodes in model.heat.watched.items() if state.origin != "given" else ():
            scale = state.temperature[nodes] if variables_of(case.boundaries[name].temperature) else 1
            moved[nodes] = changes.get(f"boundaries.{name}.temperature", 0.0) * scale
        return moved

    def strengths(self, name: str, changes: Changes) -> list[tuple[float, float]]:
        """For each value that the source's strength is a power of: that power, and the value's relative change."""
        given, found = self.model.case.sources[name], []
        for key, power in self.model.sources[name].exponents().items():
            size = 1.0 if variables_of(value := getattr(given, key)) else evaluate(value, {})
            change = changes.get(f"sources.{name}.{key}")
            found.append((power, change / size if change else 0.0))
        return found

    def slots(self, changes: Changes, conductances: dict[str, float]) -> Floats:
        """As `Forms.slots`, with each source's relative change of strength too."""
        slots = self.forms.slots(changes)
        for name, slot in self.forms.strength_slots.items():
            slots[:, slot] = sum(power * share for power, share in self.strengths(name, changes))
            slots[:, slot] += self.model.sources[name].by_conductance * conductances.get(name, 0.0)
        return slots

    def level_slopes(self, damage: DamageField) -> Floats:
        """The derivative of a damage's function `level` in its Ω."""
        return 1 / (damage.omega + damage.offsets)

    def scalar(self, forms: Sequence[Form]) -> float:
        """The sum of some scalar forms over the whole mesh."""
        return self.model.comm.allreduce(sum(form.scalar() for form in forms))

    def iterate(self, unknown: Floats, one_pass: Callable[[float], Floats], floor: Callable[[], float] = float) -> None:
        """Adds `one_pass(tolerance)` to the owned `unknown`, until that is small beside it or beside `floor`."""
        comm, mixer, limit = (
            self.model.comm,
            Anderson(self.model.comm),
            self.tolerance if self.past else STEADY_TOLERANCE,
        )
        for _ in range(MAX_PASSES):
            change = one_pass(min(limit, 1e-5) if self.is_direct else LOOSE)
            unknown[:] = self.domain.with_ghosts(unknown[: len(change)] + change)
            if self.is_direct or largest(comm, np.abs(change)) <= limit * max(largest(comm, np.abs(unknown)), floor()):
                return
            if not self.past:
                unknown[:] = self.domain.with_ghosts(mixer.next(unknown[: len(change)], change))
        raise SolveError(f"The linearised equations do not converge at {self.state.time:g} s. Shorten time.max_step.")

    def correct(self, name: str, unknown: Floats, forms: list[Form], tolerance: float) -> None:
        """Takes one iteration on a circuit's tangent or adjoint, in place. The forms are its residual."""
        unknown += self.domain.with_ghosts(self.circuits[name].response(self.circuits[name].vector(forms), tolerance))
