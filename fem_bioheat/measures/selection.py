"""Which observers a run has."""

from fem_bioheat.measures.energy import Energy
from fem_bioheat.measures.far_vessels import FarVessels
from fem_bioheat.measures.ice import Ice
from fem_bioheat.measures.lesion import ComparedLesions, Lesion
from fem_bioheat.measures.observer import Observer
from fem_bioheat.measures.probes import Probes
from fem_bioheat.measures.skin import Skin
from fem_bioheat.measures.sources import Sources
from fem_bioheat.measures.temperatures import Temperatures
from fem_bioheat.measures.thermostats import Thermostats
from fem_bioheat.physics.model import Model


def observers_of(model: Model, for_history: bool = False) -> list[Observer]:
    """Collective. The observers that every run has, in the order of their columns in history.csv.

    With `for_history`, the lesion's volume is worked out after each step, and not only at the end.
    """
    lesion = [Lesion(model, for_history)] if model.damage.laws else []
    return [
        Probes(model),
        Sources(model),
        Thermostats(model),
        *lesion,
        ComparedLesions(model),
        Ice(model),
        Temperatures(model),
        Energy(model),
        FarVessels(model),
    ]


def skin_observer_of(model: Model) -> Skin | None:
    """The observer of the skin's temperature, if the case has a [thermography] table."""
    return Skin(model, model.case.thermography) if model.case.thermography else None
