"""What the solver and the results need of a source."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from fem_bioheat.arrays import Floats
from fem_bioheat.physics.domain import Domain, Part
from fem_bioheat.physics.equation import Equation, Expr
from fem_bioheat.physics.integrals import Integral


class Source(ABC):
    """Made from (its name, its table in the case, the Case, the Coefficients). All methods are collective."""

    density: Expr  # W/m³
    equations: Sequence[Equation] = ()  # linear ones, which are solved before `update` while the source is on
    axis: Sequence[float] | None = None  # the lesion's length is measured along it
    is_smooth = True  # four points a cell are enough to integrate it
    fine_power: Callable[[], float] | None = None  # the power by other means, to tell whether the mesh resolves it

    def measure_finely(self, domain: Domain, part: Part) -> None:
        self.fine_power = Integral(domain, domain.integral(self.density, part, degree=14))

    @abstractmethod
    def update(self, is_on: bool) -> None:
        """Brings `density` in line with the time, the temperature and the solved equations."""

    @abstractmethod
    def readings(self) -> dict[str, float]:
        """The columns of history.csv, in SI. "power" is one. NaN leaves a cell empty."""

    def fields(self) -> dict[str, Floats]:
        """Values at the nodes, to be saved beside the temperature."""
        return {}
