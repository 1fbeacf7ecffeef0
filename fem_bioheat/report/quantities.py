"""The parameters and responses of studies, in the units that people use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_bioheat.case.display import everyday_unit, unit_of
from fem_bioheat.case.responses import Name

_OF_PLANS = {"healthy": ("healthy tissue ablated", "m^3")}


@dataclass(frozen=True)
class Quantity:
    """A parameter or a response as it is shown: its name, its everyday unit, and the factor from SI to that unit."""

    name: str
    factor: float
    unit: str

    @classmethod
    def of_parameter(cls, path: str) -> "Quantity":
        return cls(path, *everyday_unit(unit_of(path)))

    @classmethod
    def of_response(cls, path: str) -> "Quantity":
        if path == "coverage":
            return cls("coverage of the tumour", 100.0, "%")
        if Name.of(path).quantity.startswith("reflection"):
            return cls(path, 1.0, "|S11|")
        name, unit = _OF_PLANS.get(path, (path, Name.of(path).unit or unit_of(path)))
        return cls(name, *everyday_unit(unit))

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def __call__(self, value: Any) -> Any:
        """Converts a value from SI. Whatever is not a number stays as it is."""
        return value * self.factor if isinstance(value, float | np.ndarray) else value

    def words(self, value: Any) -> str:
        """A value in SI as text, in the everyday unit."""
        return f"{self(value):.5g} {self.unit}".strip() if isinstance(value, float) else str(value)
