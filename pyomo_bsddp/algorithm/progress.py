"""Everything about a run, beside its cuts, that it needs in order to go on."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..problem import Floats
from .future import Cut
from .sampling import Scenario


class Visit(NamedTuple):
    """The dictionary's entry for a scenario."""

    iteration: int
    states: Floats  # x_1, x_2, ... end to end; empty for a method without delayed cuts
    average: Floats | None  # y_1


class Row(NamedTuple):
    """One iteration, in the user's terms."""

    iteration: int
    bound: float
    revisited: int
    gap: float
    solves: int
    seconds: float


@dataclass
class Lessons:
    """What a certificate found out, kept for the next backward pass."""

    cuts: list[Cut] = field(default_factory=list)
    worst: Scenario | None = None  # where the approximation was furthest from the policy's cost


@dataclass
class Schedule:
    """When to certify next, and when to give up. All are plain numbers."""

    looks: int = 0
    claims: int = 0  # statistical bounds so far; each has used up some of the allowed error
    look_cost: float = 0.0  # of the last look, in solves; 0 before the first
    look_solves: float = 0.0  # of all looks together
    trained: int = 0  # at the last look
    last_gap: float = np.inf
    certified_gap: float = np.inf  # by the last look
    idle_looks: int = 0  # in a row, that found the same gap and no way to narrow it
    gap_per_rise: float = 1.0  # what the last look found, over what training suggested
    best_iteration: int = 0  # when the bound or the gap last improved by much
    best_look: int = 0
    best_bound: float = -np.inf
    best_gap: float = np.inf


@dataclass
class Progress:
    """Costs and states are in scaled units, but for those of ``history``."""

    seed: int = 0
    iteration: int = 0
    trained: int = 0  # solves, without those of certificates
    bound: float = -np.inf  # the best so far
    assumption: str | None = None  # what the cuts rest on that is not proven
    dictionary: dict[Scenario, Visit] = field(default_factory=dict)
    average: Floats | None = None  # y_1 of the last iteration
    upcoming: Scenario | None = None  # the next scenario, whose delayed cut has been made
    rise: float = np.inf  # a running mean of how far an iteration's cuts raise Γ, summed over its stages
    rise_variance: float = 0.0
    lessons: Lessons = field(default_factory=Lessons)
    schedule: Schedule = field(default_factory=Schedule)
    history: list[Row] = field(default_factory=list)

    def note_rise(self, rise: float) -> None:
        """Rises are nearly the Bellman residuals of the path, so their mean hints at the gap for free."""
        if np.isfinite(self.rise) and np.isfinite(rise):
            weight, step = 1 / max(5, self.iteration / 10), rise - self.rise
            self.rise += weight * step
            self.rise_variance = (1 - weight) * (self.rise_variance + weight * step**2)
        else:
            self.rise, self.rise_variance = rise, 0.0
