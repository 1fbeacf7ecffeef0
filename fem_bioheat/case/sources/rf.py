"""The table of a radio-frequency (RF) generator, with its thermostat, pulsing and ramp."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from fem_bioheat.case.fields import Duration, Names, number, varying
from fem_bioheat.case.section import Mistake, Section, Tree, lookup, one_of
from fem_bioheat.case.sources.base import POWER, Power, Source, changes_of_turn, names
from fem_bioheat.case.sources.control import Control
from fem_bioheat.case.units import Kind, positive
from fem_bioheat.case.values import Value

# The quantities that a generator can be set to hold. A case gives one, which is called its drive.
DRIVES = {
    "power": POWER,
    "voltage_rms": Kind("voltage", "V", low=0),
    "current_rms": Kind("current", "A", low=0),
}
Resistance = Annotated[float, number(positive("resistance", "ohm"))]


class Pulsing(Section):
    """A `pause` whenever the impedance is `rise` above its value at the start."""

    rise: Resistance = 20.0
    """The rise of impedance that starts a pause."""
    pause: Duration = 15.0
    """The length of a pause."""
    pause_power: Annotated[float, number(POWER)] | None = None
    """The power during a pause. By default none."""
    current_step: Annotated[float, number(positive("current", "A"))] | None = None
    """How much `current_rms` is lowered after each pulse that was shorter than `min_pulse`."""
    min_pulse: Duration | None = None
    """A pulse shorter than this lowers the current by `current_step`. By default 10 s."""

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if "min_pulse" in given and "current_step" not in given:
            yield ("min_pulse",), "does nothing without a current_step. Add one, or remove this."


class Ramp(Section):
    """A limit on the power, which rises steadily each time that the source is switched on."""

    rate: Annotated[float, number(positive("power per time", "W/s"))]
    """How fast the limit rises, as in "10 W/min"."""
    start: Annotated[float, number(POWER)] = 0.0
    """The limit at first."""


class RFSource(Source):
    """A radio-frequency generator between `electrodes` and `ground`."""

    boundary_keys = ("electrodes", "ground")
    timed_keys = ("on", "pulsing", "in_turn", "ramp")
    summary_keys = (
        "impedance_start",
        "impedance_end",
        "series_resistance",
        "output_energy",
        "pauses",
        "first_pause",
        "overshoot",
    )

    kind: Literal["rf"] = "rf"
    electrodes: Names
    """The live boundaries."""
    ground: Names
    """The boundaries at 0 V."""
    power: Power | None = None
    """The power that drives the generator; or give a voltage or a current."""
    voltage_rms: Annotated[Value, varying(DRIVES["voltage_rms"], "t")] | None = None
    """The RMS voltage, which is the peak over √2."""
    current_rms: Annotated[Value, varying(DRIVES["current_rms"], "t")] | None = None
    """The RMS current, which is the peak over √2."""
    max_power: Annotated[float, number(positive("power", "W"))] | None = None
    """The most power that the generator can give."""
    max_current_rms: Annotated[float, number(positive("current", "A"))] | None = None
    """The most current that the generator can give."""
    ramp: Ramp | None = None
    """Brings the power up gradually."""
    series_resistance: Annotated[float, number(Kind("resistance", "ohm", low=0))] | None = None
    """The resistance of the rest of the circuit: the patient outside the mesh, the pads and the leads."""
    initial_impedance: Resistance | None = None
    """The impedance that the generator showed as it started, in place of `series_resistance`."""
    control: Control | None = None
    """A thermostat. The power, voltage or current is then the most that it may apply."""
    pulsing: Pulsing | None = None
    """Pauses at roll-off, when the impedance rises. true takes the defaults."""
    in_turn: Duration | None = None
    """Makes the electrodes live one at a time, each for this long."""

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        whole = dict(super().complete(given))
        if isinstance(given.get("pulsing"), bool):
            whole["pulsing"] = {} if given["pulsing"] else None
        return whole

    @classmethod
    def needs(cls, given: Tree) -> tuple[str, ...]:
        return ("electrical_conductivity",)

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        if "control" in given and not given.keys() & DRIVES:
            yield (), f"needs one of {', '.join(DRIVES)}, as the most that its control may apply."
        else:
            yield from one_of(given, *DRIVES)
        for name in set(names(given, "electrodes")) & set(names(given, "ground")):
            yield ("ground",), f'holds "{name}", which is an electrode too. Remove it from one of them.'
        if {"series_resistance", "initial_impedance"} <= given.keys():
            yield ("initial_impedance",), "sets the series_resistance, which is given too. Keep one of them."
        if lookup(given, "pulsing.current_step") is not None and "current_rms" not in given:
            yield ("pulsing", "current_step"), "lowers a set current. Drive it by current_rms, or remove this."
        if "in_turn" in given and len(set(names(given, "electrodes"))) == 1:
            yield ("in_turn",), "needs two or more electrodes. List them, or remove this."

    def conflicts(self) -> Iterator[Mistake]:
        yield from super().conflicts()
        step = self.pulsing and self.pulsing.current_step
        if step and isinstance(self.current_rms, float) and step >= self.current_rms:
            yield ("pulsing", "current_step"), f'= {step:g} A is not below current_rms. Write it as in "100 mA".'

    def switches(self, duration: float) -> set[float]:
        return super().switches(duration) | changes_of_turn(self.in_turn, duration)

    def ramp_limit(self, time: float) -> float:
        """The most power that the ramp allows at a time, in watts."""
        if not self.ramp:
            return math.inf
        return self.ramp.start + self.ramp.rate * (time - (self.on_since(time) or 0.0))
