"""Sources of heat. A new kind is a subclass of Source in its own file, and an entry in KINDS."""

from collections.abc import Callable

from fem_bioheat.physics.sources.base import Source
from fem_bioheat.physics.sources.field import ImportedField
from fem_bioheat.physics.sources.heat import Heater
from fem_bioheat.physics.sources.laser import Laser
from fem_bioheat.physics.sources.microwave import MicrowaveGenerator
from fem_bioheat.physics.sources.rf import Generator
from fem_bioheat.physics.sources.ultrasound import Transducer

KINDS: dict[str, Callable[..., Source]] = {
    "rf": Generator,
    "microwave": MicrowaveGenerator,
    "laser": Laser,
    "ultrasound": Transducer,
    "heat": Heater,
    "field": ImportedField,
}
