"""The table `control`, a thermostat on a generator."""

from typing import Annotated

from fem_bioheat.case.fields import Duration, number, varying
from fem_bioheat.case.section import Section
from fem_bioheat.case.units import TEMPERATURE, positive
from fem_bioheat.case.values import Value

SENSORS = ("electrode", "antenna", "tissue")  # the hottest point of each. The first two are the applicator's wall


class Control(Section):
    """Holds a `sensor` at a `temperature`. The `gain` and `integral_time` are tuned to the body if not given."""

    temperature: Annotated[Value, varying(TEMPERATURE, "t")]
    """The temperature to hold."""
    sensor: str = "electrode"
    """The name of a probe; or "electrode", "antenna" or "tissue", for the hottest point of each."""
    gain: Annotated[float, number(positive("power per kelvin", "W/K"))] | None = None
    """The PI controller's proportional gain."""
    integral_time: Duration | None = None
    """The PI controller's integral time."""
