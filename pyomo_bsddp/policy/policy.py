"""What a solve gives back for later use."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

from ..algorithm.approximation import Approximation
from ..algorithm.progress import Progress
from ..errors import ModelError
from ..problem import Floats
from . import simulation
from .history import given_paths
from .naming import Labels, numbers_by_name, shown_names
from .outcomes import with_outcomes
from .paths import sampled_paths
from .table import COST

FEASIBLE = 1e-7  # how far a state may pass a feasibility cut, in scaled units


class Policy:
    """The cuts of every stage, and with them a decision for any state and outcome."""

    def __init__(self, approximation: Approximation, progress: Progress) -> None:
        self._approximation = approximation
        self._progress = progress

    @property
    def bound(self) -> float:
        """The bound that the cuts prove: from below when minimising, from above when maximising."""
        return float(self._progress.bound * self._approximation.problem.cost_unit) + 0.0

    def simulate(
        self, paths: Any = 1000, seed: int | None = None, duals: bool = False, *, steps: int | None = None
    ) -> Any:
        """Follow the policy, and give a DataFrame indexed by (``path``, ``stage``).

        ``paths`` is a number of paths to sample, by default with the seed of the training run; or a
        DataFrame with the columns ``path``, ``stage`` and the random Params, holding any values.
        A discount ends sampled paths by chance, so that their summed ``stage_cost`` is unbiased. With
        ``steps``, paths go on for that many stages, and ``stage_discount`` tells each cost's weight.
        """
        problem = self._approximation.problem
        steps = None if steps is None else _whole(steps, "steps", 1)
        if hasattr(paths, "columns") and hasattr(paths, "iloc"):
            chosen = given_paths(problem, paths, steps)
        else:
            seed = self._progress.seed if seed is None else _whole(seed, "seed", 0)
            chosen = sampled_paths(problem, _whole(paths, "paths, if not a DataFrame,", 1), seed, steps)
        return simulation.simulate(self._approximation, chosen, duals)

    def decide(
        self, stage: Hashable, state: Mapping[str, Any], noise: Mapping[str, Any] | None = None
    ) -> dict[str, float]:
        """The stage's decisions by name, from its incoming state and the values of its random Params.

        The answer also holds the outgoing state, so that it can be the next stage's ``state``.
        """
        problem, node = self._approximation.problem, self._labels.node(stage, "decide")
        stages, own = list(problem.stages), problem.stages[node]
        incoming = self._state(node, state, "incoming")
        if noise is not None or len(own.probabilities) > 1:
            values = numbers_by_name(noise, own.names.parameters, f"The noise of stage {own.label}")
            stages[node] = with_outcomes(own, values[None], ["In decide"])
        return simulation.decide(self._approximation, replace(problem, stages=tuple(stages)), node, incoming)

    def cost_to_go(self, stage: Hashable, state: Mapping[str, Any]) -> tuple[float, dict[str, float]]:
        """The cuts' value for all that follows the stage, at this outgoing state, and its slopes by name.

        Where what follows is known to be infeasible, the value is infinite and the slopes are NaN.
        """
        problem, node = self._approximation.problem, self._labels.node(stage, "cost_to_go")
        own, future = problem.stages[node], self._approximation.futures[node]
        if not own.names.outgoing and not len(problem.graph.children[node]):
            return 0.0, dict.fromkeys(own.names.incoming, 0.0)  # a last stage need not hand its states on
        outgoing = self._state(node, state, "outgoing")
        excluded = any(cut.normal @ outgoing > cut.level + FEASIBLE for cut in future.feasibility_cuts)
        value = math.inf if excluded else float(future.values(outgoing[None])[0])
        if math.isinf(value):
            return value * problem.cost_unit, dict.fromkeys(own.names.outgoing, math.nan)
        slopes = future.slope(outgoing) * problem.cost_unit / own.column_units[own.outgoing] + 0.0
        return value * problem.cost_unit + 0.0, dict(zip(own.names.outgoing, slopes.tolist(), strict=True))

    def _state(self, node: int, given: Any, side: str) -> Floats:
        stage = self._approximation.problem.stages[node]
        subject = f"The {side} state of stage {stage.label}"
        values = numbers_by_name(given, getattr(stage.names, side), subject, self._names)
        return values / stage.column_units[getattr(stage, side)]

    @cached_property
    def _labels(self) -> Labels:
        return Labels(self._approximation.problem)

    @cached_property
    def _names(self) -> set[str]:
        """All that an answer of ``decide`` can hold."""
        return {COST}.union(*map(shown_names, self._approximation.problem.stages))


def _whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r:.60}.")
    return int(value)
