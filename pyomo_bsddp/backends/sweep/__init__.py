"""A compiled dual simplex that solves a batch of one linear stage's problems in one call.

It only proposes: ``check`` holds each answer to the original stage and to all cuts, and what does not pass
comes back FAILED. Importing this package does not import numba; making a ``Sweep`` does.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...problem import Cuts, Floats, Ints, Stage
from ..protocol import Solutions
from .columns import Columns

__all__ = ["Sweep", "suits"]

MOST_ENTRIES = 400_000
NO_DETAILS = np.zeros((0, 0))


def suits(stage: Stage) -> bool:
    """Whether the kernel can solve this stage, and can be expected to beat HiGHS at it."""
    if not stage.linear or len(stage.integers):
        return False
    return (stage.height + len(stage.outgoing)) * Columns.of(stage).variables <= MOST_ENTRIES


class Sweep:
    """A stage solver for a continuous linear stage. Its answers are SOLVED or FAILED."""

    def __init__(self, stage: Stage, cuts: Cuts) -> None:
        from .batch import Workspace, solve

        self._stage, self._cuts = stage, cuts
        self._work, self._solve = Workspace(stage), solve
        self._incoming, self._outgoing = len(stage.incoming), len(stage.outgoing)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self._stage, self._cuts)  # a copy must not share the workspace's addresses

    def solve(self, states: Floats, outcomes: Ints, detail: bool = False) -> Solutions:
        work, count, empty = self._work, len(outcomes), np.empty
        if states.shape != (1, self._incoming) and states.shape != (count, self._incoming):
            raise ValueError(f"States of shape {states.shape} do not fit {count} problems of this stage.")
        if work.cuts.count != self._cuts.count:
            work.cuts.catch_up(self._cuts)
        status, bound, cost, future = empty(count, np.int8), empty(count), empty(count), empty(count)
        slope, outgoing = empty((count, self._incoming)), empty((count, self._outgoing))
        details = empty((count, 2 * self._stage.width + self._stage.height)) if detail else NO_DETAILS
        self._solve(work.address, states, outcomes, status, bound, slope, cost, future, outgoing, details)
        if not detail:
            return Solutions(status, bound, slope, cost, future, outgoing)
        width = self._stage.width
        decisions, reduced_costs, row_duals = (
            details[:, :width],
            details[:, width : 2 * width],
            details[:, 2 * width :],
        )
        return Solutions(status, bound, slope, cost, future, outgoing, decisions, row_duals, reduced_costs)
