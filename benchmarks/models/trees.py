"""The true expected cost of a policy, by simulating every path of a small tree."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Distribution:
    """The names of a stage's random Params, and their values: a row per outcome."""

    names: Sequence[str]
    outcomes: Any
    probabilities: Sequence[float] | None = None

    def chance(self, outcome: int) -> float:
        return 1 / len(self.outcomes) if self.probabilities is None else self.probabilities[outcome]


def all_paths(stages: dict[Hashable, Distribution]) -> tuple[pd.DataFrame, np.ndarray]:
    """Every path of a chain, as ``simulate`` takes them, and their probabilities."""
    rows, weights = [], []
    for path, outcomes in enumerate(itertools.product(*(range(len(s.outcomes)) for s in stages.values()))):
        weights.append(1.0)
        for (label, stage), outcome in zip(stages.items(), outcomes, strict=True):
            values = dict(zip(stage.names, stage.outcomes[outcome], strict=True))
            rows.append({"path": path, "stage": label, **values})
            weights[-1] *= stage.chance(outcome)
    return pd.DataFrame(rows), np.array(weights)


def expected_cost(policy: Any, paths: pd.DataFrame, weights: np.ndarray) -> float:
    return float(policy.simulate(paths).groupby("path")["stage_cost"].sum().to_numpy() @ weights)
