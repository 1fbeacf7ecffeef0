"""Sources of heat. A new kind is a subclass of Source in its own file, and an entry in KINDS."""

from collections.abc import Callable

from fem_bioheat.physics.sources.base import Source
from fem_bioheat.physics.sources.heat import Heater
from fem_bioheat.physics.sources.rf import Generator

KINDS: dict[str, Callable[..., Source]] = {"rf": Generator, "heat": Heater}
