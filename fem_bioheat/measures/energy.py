"""The energy balance.

Powers are summed over time by the trapezoidal rule, stored heat comes from the temperature alone, and a source is
counted at what it says that it delivered. None of that is how the solver steps, so the imbalance measures its error.

Tissue with a curve of enthalpy takes long steps, and its powers are summed as the solver sums them. The imbalance then
measures what the solver has lost, and the steps are judged by how far the trapezoidal rule is from that sum.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from fem_bioheat.arrays import Floats
from fem_bioheat.case.tissues import flowing_in
from fem_bioheat.fem.equation import Term, is_live
from fem_bioheat.fem.integrals import Integral
from fem_bioheat.fem.serializer import Serializer
from fem_bioheat.measures.observer import Observer
from fem_bioheat.mesh.simplex import quadrature
from fem_bioheat.parallel import total
from fem_bioheat.physics.model import Model
from fem_bioheat.physics.pennes import STORED
from fem_bioheat.solver.step import Step
from fem_bioheat.solver.time.state import Solution

type Account = tuple[str, ...]  # a line of the balance, such as ("perfusion",) or ("boundaries", "skin")
type Powers = dict[Account, float]

MAX_IMBALANCE = 0.01  # of the heat that moved, above which a run warns; a convention
MAX_TRUNCATION = 0.03  # the same, for the difference between the two ways of summing


class Energy(Observer):
    """The observer that adds up the heat from each source and boundary, and compares the sum with what is stored.

    Heat into the tissue is positive. A steady run is in watts, and a run over time in joules.
    """

    checkpoint_group = "energy"

    def __init__(self, model: Model) -> None:
        self._model, domain = model, model.domain
        terms = [term for term in model.heat.terms if term.account and term.account[0] != "sources"]
        self._losses = [(term.account, self._loss(term)) for term in terms if term.account != STORED]
        self._storage = next((self._integral(term) for term in terms if term.account == STORED), None)
        self._storage_is_live = any(term.account == STORED and is_live(term.integrand) for term in terms)
        if model.sources and (flowing := flowing_in(model.case.tissues)):
            heating, lumen = sum(source.density for source in model.sources.values()), domain.regions(flowing)
            self._losses.append((("flowing",), Integral(domain, domain.integral(heating, lumen, reduced=True))))
        self._sums: dict[Account, float] = defaultdict(float)
        self._absolute_sums: dict[Account, float] = defaultdict(float)  # the sums with no signs
        self._stored = self._latent_heat_at_start = 0.0
        self._latest_means: Powers = {}  # since the last solution but one
        self._truncation = 0.0  # J, by which the trapezoidal rule differs from the solver's sum
        self._initial: Floats = model.temperature.x.array
        self._last: tuple[float, Powers, Floats] | None = None

    def _loss(self, term: Term) -> Callable[[], float]:
        """A function for the power, in W, that a term of the heat equation takes out of the tissue."""
        integral = self._integral(term)
        return lambda: integral() if not term.is_active or term.is_active() else 0.0

    def _integral(self, term: Term) -> Integral:
        """The integral of a term over the body: its weak form, with 1 for the test function."""
        model = self._model
        (v,) = ufl.algorithms.extract_arguments(term.integrand)
        form = ufl.replace(term.form(model.domain), {v: ufl.as_ufl(1.0)})
        return Integral(model.domain, form, model.rate if term.account == STORED else model.temperature)

    def _powers(self, step: Step) -> Powers:
        """The watts into the tissue now, by account."""
        powers: Powers = {("boundaries", name): power for name, power in step.reactions.items()}
        powers |= {("sources", name): source.readings()["power"] for name, source in self._model.sources.items()}
        for account, loss in self._losses:
            powers[account] = powers.get(account, 0.0) - loss()
        return powers

    def _powers_at_start(self, time: float, part: Solution, step: Step, now: Powers) -> Powers:
        """Those of a first step, which is taken in two parts: on the line through the ends of both."""
        temperature = self._model.temperature.x.array
        kept, temperature[:] = temperature.copy(), part.temperature
        between = self._powers(step) | {("sources", name): power for name, power in part.powers.items()}
        temperature[:], reach = kept, (step.time - time) / (step.time - part.time)
        return {account: end + reach * (between[account] - end) for account, end in now.items()}

    def _as_stepped(self, now: Powers, means: Powers, times: list[float], is_first: bool) -> Powers:
        """The mean powers of a step by the solver's formula. `means` are those by the trapezoidal rule."""
        if len(times) < 3:
            means = self._latest_means = now
        elif is_first:  # its first part is a backward Euler step, at the power of that part's end
            share = (times[1] - times[0]) / (times[2] - times[0])
            first = {account: end + 2 * (1 - share) * (means[account] - end) for account, end in now.items()}
            self._latest_means = {key: (means[key] - share * first[key]) / (1 - share) for key in now}
        else:
            kept = (times[2] - times[1]) / (2 * times[2] - times[1] - times[0])
            means = {key: end + kept * (self._latest_means.get(key, end) - end) for key, end in now.items()}
            self._latest_means = means
        return means

    def observe(self, step: Step) -> dict[str, float]:
        model, temperature = self._model, self._model.temperature.x.array.copy()
        now = self._powers(step)
        if not model.case.time:
            self._accumulate(now, 1.0)
        elif self._last is None:
            self._initial, self._latent_heat_at_start = temperature, self._latent_heat
        else:
            time, before, earlier = self._last
            if step.after_switch is not None:  # the powers from before a switch no longer hold
                self._accumulate_jump(earlier, step.after_switch)
                before, earlier = now, step.after_switch
            if is_first := time < (part := step.solutions[-2:][0]).time < step.time:
                before = self._powers_at_start(time, part, step, now)
            means = {account: (before.get(account, 0.0) + power) / 2 for account, power in now.items()}
            if model.content:
                stepped = self._as_stepped(now, means, [s.time for s in step.solutions], is_first)
                self._truncation += (step.time - time) * (sum(means.values()) - sum(stepped.values()))
                means = stepped
            self._accumulate(means, step.time - time)
            self._stored += self._heat_between(earlier, temperature)
        self._last = step.time, now, temperature
        return {}

    def serialize(self, serializer: Serializer) -> None:
        now = self._model.temperature.x.array
        time, powers, temperature = self._last or (0.0, {}, now)
        self._last = (
            serializer.value("time", time),
            serializer.mapping("powers", powers),
            serializer.nodal("last", temperature),
        )
        means, self._truncation = serializer.optional("stepped", ([*self._latest_means.items()], self._truncation))
        self._latest_means = {tuple(account): power for account, power in means}
        self._initial = serializer.nodal("initial", self._initial)
        self._sums = defaultdict(float, serializer.mapping("sums", self._sums))
        self._absolute_sums = defaultdict(float, serializer.mapping("turnover", self._absolute_sums))
        self._stored, self._latent_heat_at_start = serializer.value(
            "stored", (self._stored, self._latent_heat_at_start)
        )

    @property
    def _latent_heat(self) -> float:
        """The excess heat that the curves of enthalpy now hold, in J."""
        return self._model.content.heat if self._model.content else 0.0

    def _accumulate(self, powers: Powers, duration: float) -> None:
        for account, power in powers.items():
            self._sums[account] += power * duration
            self._absolute_sums[account] += abs(power) * duration

    def _accumulate_jump(self, before: Floats, after: Floats) -> None:
        """Adds the heat with which a fixed boundary that jumps brings its own nodes to the new temperature at once."""
        content = self._model.content
        for name, nodes in self._model.heat.watched.items():
            heat = self._heat_between(before, np.where(nodes, after, before))
            latent = content.heat_of_jump(before, np.where(nodes, after, before)) if content else 0.0
            self._accumulate({("boundaries", name): heat + latent}, 1.0)
            self._stored += heat

    def _heat_between(self, start: Floats, end: Floats) -> float:
        """∫∫ ρc dT dV, by Gauss's rule in T where ρc varies."""
        assert self._storage is not None
        temperature, rate = self._model.temperature.x.array, self._model.rate.x.array
        kept, heat = (temperature.copy(), rate.copy()), 0.0
        rate[:] = end - start
        for (_, at), weight in zip(*quadrature(1, 5 if self._storage_is_live else 1), strict=True):
            temperature[:] = start + at * (end - start)
            heat += weight * self._storage()
        temperature[:], rate[:] = kept
        return float(heat)

    @property
    def _imbalance(self) -> float:
        """The heat that came in and is not stored, as a share of `_scale`."""
        return (sum(self._sums.values()) - self._stored - self._latent_heat + self._latent_heat_at_start) / self._scale

    @property
    def _scale(self) -> float:
        """Half of all the heat that moved. For a source that only warms tissue, that is the source's energy."""
        model, temperature = self._model, self._model.temperature.x.array.copy()
        moved = sum(self._absolute_sums.values())
        if model.case.time:
            moved += self._heat_between(np.minimum(self._initial, temperature), np.maximum(self._initial, temperature))
        # Below a microkelvin's worth of heat, or a milliwatt per cubic metre, what moves is rounding (ρc ≈ 4 MJ/m³/K).
        floor = total(model.comm, model.domain.volumes) * (4.0 if model.case.time else 1e-3)
        latent = self._latent_heat - self._latent_heat_at_start
        return max((moved + abs(latent)) / 2, floor)

    def summary(self) -> dict[str, Any]:
        is_steady = not self._model.case.time
        energy: dict[str, Any] = {"unit": "W" if is_steady else "J", "imbalance": self._imbalance}
        energy |= {
            "stored": self._stored + self._latent_heat - self._latent_heat_at_start,
            "sources": 0.0,
            "metabolism": 0.0,
            "perfusion": 0.0,
            "flowing": 0.0,
        }
        if not is_steady:
            at_rest = np.full_like(self._initial, self._model.case.blood.temperature)
            energy["initial"] = self._heat_between(at_rest, self._initial) + self._latent_heat_at_start
        energy["boundaries"], sources = {}, {}
        for (group, *name), amount in self._sums.items():
            if group == "boundaries":
                energy[group][name[0]] = amount
            else:
                energy[group] += amount
            if group == "sources":
                sources[name[0]] = {"energy": None if is_steady else amount}
        return {"energy": energy, "sources": sources}

    def warnings(self) -> list[str]:
        advice = "Lower time.tolerance, or time.step if you set it."
        if abs(imbalance := self._imbalance) > MAX_IMBALANCE:
            return [f"The energy balance is off by {imbalance:.1%}. {advice}"]
        if (truncation := abs(self._truncation) / self._scale) > MAX_TRUNCATION:
            return [f"The steps are so long that about {truncation:.0%} of the heat is out of place. {advice}"]
        return []
