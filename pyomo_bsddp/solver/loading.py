"""Putting the opening's decisions and duals back into the model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader

from ..algorithm.approximation import Approximation
from ..backends import SOLVED
from ..certificates.opening import Opening
from ..errors import ModelError
from ..modeling import Compiled
from ..problem import Stage, variants


def solved_as_one(approximation: Approximation, opening: Opening, decisions: bool) -> Opening:
    """The opening with the duals, and if asked the decisions, of its stages solved as one problem.

    A stage solved alone tends to sit on a kink of its value, where its duals need not fit its neighbours'.
    """
    nodes = [approximation.nodes[node] for node, _ in opening.scenario]
    if len(nodes) < 2 or any(node.stage.nonlinear or len(node.stage.integers) for node in nodes):
        return opening
    last, outcomes = nodes[-1], [outcome for _, outcome in opening.scenario]
    if not last.future.known:
        return opening
    stages, weights = (
        [node.stage for node in nodes[:-1]] + [last.whole()],
        opening.discounts / opening.discounts[-1],
    )
    solver = approximation.toolbox.solver(
        variants.joined(stages, outcomes, weights.tolist()), last.future.cuts
    )
    whole = solver.solve(approximation.problem.initial[None], np.zeros(1, dtype=np.int64), True)
    if (
        whole.status[0] != SOLVED
        or whole.decisions is None
        or whole.row_duals is None
        or whole.reduced_costs is None
    ):
        return opening
    solutions, column, row = [], 0, 0
    for stage, outcome, weight, own in zip(stages, outcomes, weights, opening.solutions, strict=True):
        columns, rows = slice(column, column := column + stage.width), slice(row, row := row + stage.height)
        own = replace(
            own,
            row_duals=whole.row_duals[:, rows] / weight,
            reduced_costs=whole.reduced_costs[:, columns] / weight,
        )
        if decisions:
            chosen = whole.decisions[:, columns]
            own = replace(own, decisions=chosen, cost=stage.cost_of(chosen, np.array([outcome])))
        solutions.append(own)
    return replace(opening, solutions=solutions)


class Loader(SolutionLoader):
    """Values of the stages that come before any noise."""

    def __init__(
        self, model: Any, compiled: Compiled, approximation: Approximation, opening: Opening
    ) -> None:
        self._pyomo_model = model
        self._compiled, self._approximation, self._opening = compiled, approximation, opening

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap()
        for node, stage, solution, _ in self._steps(self._opening):
            values.update(_pairs(self._compiled.variables[node], stage.in_user_units(solution.decisions)[0]))
        return _chosen(values, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = ComponentMap()
        for node, stage, solution, unit in self._steps(self._with_duals()):
            duals.update(
                _pairs(
                    self._compiled.constraints[node],
                    solution.row_duals[0, : stage.height] * unit / stage.row_units,
                )
            )
        return dict(_chosen(duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = ComponentMap()
        for node, stage, solution, unit in reversed(list(self._steps(self._with_duals()))):
            costs.update(
                _pairs(self._compiled.variables[node], solution.reduced_costs[0] * unit / stage.column_units)
            )
        return _chosen(costs, vars_to_load)

    def _with_duals(self) -> Opening:
        return solved_as_one(self._approximation, self._opening, decisions=False)

    def _steps(self, opening: Opening) -> Iterator[tuple[int, Stage, Any, float]]:
        """Each stage with its solution, and the worth to the whole objective of a unit of its cost."""
        problem = self._approximation.problem
        for (node, _), solution, discount in zip(
            opening.scenario, opening.solutions, opening.discounts, strict=True
        ):
            yield node, problem.stages[node], solution, discount * problem.cost_unit


def _pairs(components: Sequence[Any], values: Any) -> list[tuple[Any, float]]:
    return [
        (part, value + 0.0)
        for part, value in zip(components, values.tolist(), strict=True)
        if part is not None
    ]


def _chosen(values: ComponentMap, wanted: Sequence[Any] | None) -> ComponentMap:
    if wanted is None:
        return values
    for component in wanted:
        if component not in values:
            raise ModelError(
                f"{component.name} has no single value, since noise comes before it. Use policy.simulate."
            )
    return ComponentMap((component, values[component]) for component in wanted)
