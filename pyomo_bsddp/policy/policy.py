"""What a solve gives back for later use."""

from __future__ import annotations

from ..algorithm.approximation import Approximation
from ..algorithm.progress import Progress


class Policy:
    """The cuts of every stage, and with them a decision for any state and outcome."""

    def __init__(self, approximation: Approximation, progress: Progress) -> None:
        self._approximation = approximation
        self._progress = progress

    @property
    def bound(self) -> float:
        """The bound that the cuts prove: from below when minimising, from above when maximising."""
        return self._progress.bound * self._approximation.problem.cost_unit
