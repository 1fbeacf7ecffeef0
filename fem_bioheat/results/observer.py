"""What watches a run."""

from typing import Any

from fem_bioheat.physics.ledger import Ledger
from fem_bioheat.solver.stepping import Step


class Observer:
    """All methods are collective, and return the same on every rank."""

    def observe(self, step: Step) -> dict[str, float]:
        """Sees the model's state after each step, and returns its columns of history.csv."""
        return {}

    def keep(self, ledger: Ledger) -> None:
        """For a checkpoint: whatever it has gathered from the steps so far."""

    def summary(self) -> dict[str, Any]:
        """Its part of summary.json. The parts are merged key by key."""
        return {}

    def warnings(self) -> list[str]:
        return []
