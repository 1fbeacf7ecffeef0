"""The ice ball."""

from typing import Any

from fem_bioheat.measures.observer import Observer
from fem_bioheat.measures.zone import Zone
from fem_bioheat.physics.model import Model


class Ice(Observer):
    """The observer of all the tissue that has been below its freezing temperature."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def summary(self) -> dict[str, Any]:
        model = self._model
        return {"ice": Zone(model, model.ice, model.ice_levels).sizes()} if model.ice else {}
