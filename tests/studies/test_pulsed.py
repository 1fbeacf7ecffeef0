"""Studies of a pulsed generator, on a slab that heats evenly and whose cycle has a closed form."""

import numpy as np
import pytest
from support import TISSUE, block

from fem_bioheat import sensitivity, uncertainty

BODY, AMPERES, PAUSE, DURATION = 0.02, 1600, 8, 600  # Ω·m², A, s, s
ENERGY, FIRST, PERFUSION, USUAL = "sources.rf.energy", "sources.rf.first_pause", "tissues.body.perfusion", 0.1
SLAB = {
    "blood": {"density": 1000, "specific_heat": 4000},
    "sources": {
        "rf": {"kind": "rf", "electrodes": "left", "ground": "right", "current_rms": AMPERES}
        | {"pulsing": {"rise": BODY, "pause": PAUSE}}
    },
    "tissues": {
        "body": TISSUE | {"electrical_conductivity": {"formula": "0.5 / (1 + (T - 37) / 10)"}, "perfusion": USUAL}
    },
    "time": {"duration": DURATION},
    "mesh": {"adapt": False},
}


def pulse(start, perfusion):
    """Its length and energy. In it u = T − 37 rises from `start` to 10, by du/dt = q (1 + u / 10) − perfusion × u."""
    q = AMPERES**2 * BODY / 4e4
    rate = q / 10 - perfusion
    length = np.log((q + 10 * rate) / (q + start * rate)) / rate
    return length, AMPERES**2 * BODY * (length + (10 - start - q * length) / rate / 10)


def energy(perfusion):
    """At the mean power of a cycle."""
    length, joules = pulse(10 * np.exp(-perfusion * PAUSE), perfusion)
    return DURATION * joules / (length + PAUSE)


def test_a_derivative_is_that_of_the_mean_cycle_and_not_of_the_last_pulse():
    summary = sensitivity(SLAB | {"geometry": block(1, 2)}, responses=ENERGY, parameters=PERFUSION).summary
    expected = (energy(1.001 * USUAL) - energy(0.999 * USUAL)) / (0.002 * USUAL)
    assert summary["sensitivity"][ENERGY][PERFUSION]["first"] == pytest.approx(expected, rel=0.05)


def test_each_sample_of_an_uncertainty_has_its_own_pulses():
    spread = {PERFUSION: {"distribution": "uniform", "min": 0.07, "max": 0.12}}
    case = SLAB | {"geometry": block(1, 2), "time": {"duration": 20}}
    table = uncertainty(case, responses=FIRST, parameters=spread, samples=4, sobol=False).table
    assert table[FIRST] == pytest.approx(pulse(0, table[PERFUSION])[0], rel=0.005)
