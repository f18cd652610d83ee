"""The decisions that a solve loaded and certified, which the policy repeats in place of any tied one."""

from __future__ import annotations

import numpy as np

from ..algorithm.approximation import Approximation
from ..algorithm.node import Node
from ..backends import SOLVED, Solutions, Toolbox
from ..certificates.opening import Opening
from ..problem import Floats, Ints, Problem
from .description import Record
from .fingerprint import column_names
from .matching import Match

SAME_STATE = 1e-9  # in scaled units

Decided = dict[int, Floats]  # the decision of each node that comes before any noise


def decisions_of(opening: Opening) -> Decided:
    steps = zip(opening.scenario, opening.solutions, strict=True)
    return {node: solution.decisions[0] for (node, _), solution in steps if solution.decisions is not None}


class PolicyNode(Node):
    """A node of ``problem``, whose outcomes need not be those that the approximation was trained on."""

    def __init__(
        self, approximation: Approximation, decided: Decided, problem: Problem, number: int, toolbox: Toolbox
    ) -> None:
        super().__init__(problem, number, approximation.futures[number], toolbox)
        trained = approximation.problem.stages[number]
        self._decision = decided.get(number)
        self._parameters = trained.parameters[trained.probabilities.argmax()]

    def solve(self, states: Floats, outcomes: Ints, detail: bool = False) -> Solutions:
        solutions, stage, decision = super().solve(states, outcomes, detail), self.stage, self._decision
        if decision is None or solutions.decisions is None:
            return solutions
        rows = np.isclose(states, decision[stage.incoming], SAME_STATE, SAME_STATE).all(axis=1)
        rows &= (stage.parameters[outcomes] == self._parameters).all(axis=1) & (solutions.status == SOLVED)
        if rows.any():
            solutions.decisions[rows], solutions.outgoing[rows] = decision, decision[stage.outgoing]
            solutions.cost[rows] = stage.cost_of(decision[None], outcomes[rows][:1])
        return solutions


def opening_record(problem: Problem, decided: Decided) -> list[Record]:
    stages = problem.stages
    return [
        {
            "stage": node,
            "variables": column_names(stages[node]),
            "values": decision * stages[node].column_units,
        }
        for node, decision in decided.items()
    ]


def opening_from(saved: list[Record], problem: Problem, match: Match) -> Decided:
    """For the very problem that it was decided for."""
    by_number, decided = {entry["stage"]: entry for entry in saved}, {}
    for node, stage in enumerate(problem.stages):
        if entry := by_number.get(match.numbers[node]):
            values = dict(zip(entry["variables"], entry["values"].tolist(), strict=True))
            decision = np.array([values.get(name, 0.0) for name in column_names(stage)])
            decided[node] = decision / stage.column_units
    return decided
