"""Times and temperatures at which to look at a value of position that depends on those too."""

from itertools import pairwise, product

import numpy as np

from fem_bioheat.case.schema import Case
from fem_bioheat.case.timing import jumps
from fem_bioheat.case.values import Varying

TIMES = 5  # a convention, which trades the chance of missing a brief feature against time
HOT = 70.0  # °C, beside the blood's temperature


def sample_states(case: Case, value: Varying, count: int = TIMES) -> list[dict[str, float]]:
    """Values of the variables other than position: about `count` times, and a normal and a hot temperature."""
    choices = {"t": _times(case, value, count), "T": [case.blood.temperature, HOT], "damage": [0.0]}
    choices = {name: values for name, values in choices.items() if name in value.variables}
    return [dict(zip(choices, state, strict=True)) for state in product(*choices.values())]


def _times(case: Case, value: Varying, count: int) -> list[float]:
    """Times that are spread over the run, with some in each span between the value's jumps."""
    if not case.time:
        return [0.0]
    ends = sorted(
        {0.0, case.time.duration, *(jump for jump in jumps(value, case.time.duration) if 0 < jump < case.time.duration)}
    )
    spans = list(pairwise(ends))
    spans = [spans[n] for n in np.unique(np.linspace(0, len(spans) - 1, 4 * count + 1).astype(int))]  # of a long train
    shares = np.linspace(1e-6, 1 - 1e-6, max(count // len(spans), 2)) ** 1.13  # uneven, lest a period match
    return [float(start + share * (end - start)) for start, end in spans for share in shares]
