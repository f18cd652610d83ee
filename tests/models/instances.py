"""A multistage problem as dense arrays, written as a Pyomo model in any sense and units."""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import pyomo_bsddp as bsddp
from pyomo_bsddp.problem import ROOT

from .building import staged
from .reference import Reference


@dataclass
class Node:
    """Minimise constant + cost @ w + |factors @ w|^2 / 2, over w = (incoming, outgoing, controls).

    The first axis of every array is the outcome.
    """

    probabilities: np.ndarray
    constant: np.ndarray
    cost: np.ndarray
    factors: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integers: list = field(default_factory=list)

    def cost_of(self, w, outcome=0):
        return self.constant[outcome] + self.cost[outcome] @ w + np.sum((self.factors[outcome] @ w) ** 2) / 2

    def violation(self, w, outcome=0):
        rows = self.matrix[outcome] @ w
        gaps = [self.lower[outcome] - w, w - self.upper[outcome]]
        return np.concatenate([*gaps, self.row_lower[outcome] - rows, rows - self.row_upper[outcome]]).max()


@dataclass
class Instance:
    """In the model, a cost is ``cost_unit`` times as large, and so on. A negative unit maximises."""

    nodes: dict
    edges: dict  # by label or ROOT, the probability of each child
    initial: np.ndarray
    measures: dict
    column_units: np.ndarray
    row_units: np.ndarray
    cost_unit: float
    chain: bool

    @property
    def states(self):
        return len(self.initial)

    def optimum(self, relaxed=False):
        return self.cost_unit * Reference(self, relaxed).solve(ROOT, self.initial)

    def cost_to_go(self, label, state):
        """In the model's units, from a state in the arrays' units."""
        return self.cost_unit * Reference(self).solve(label, state)

    def named(self, state):
        """A state in the arrays' units, as the policy takes it."""
        return {f"level[{i}]": float(x * self.column_units[i]) for i, x in enumerate(state)}

    def decision(self, block):
        """The values loaded into a stage, in the arrays' units. Unused variables may have none."""
        variables = [*block.x_in.values(), *block.x.values(), *block.u.values()]
        return (
            np.array([variable.value or 0.0 for variable in variables]) / self.column_units[: len(variables)]
        )

    def options(self):
        """The options of ``solve`` that are part of the problem."""
        options = {}
        if not self.chain:
            options["graph"] = nx.DiGraph(
                (a, b, {"probability": p}) for a, children in self.edges.items() for b, p in children.items()
            )
        if self.measures:
            options["risk"] = {label: self._measure(*measure) for label, measure in self.measures.items()}
        return options

    def model(self, implicit=False):
        """With ``implicit``, a chain's stages use their predecessor's variables, and have no State."""
        model = staged(list(self.nodes), None)
        earlier = (self.initial * self.column_units[: self.states]).tolist()
        for label, block in model.stage.items():
            self._write(block, self.nodes[label], earlier, implicit)
            if implicit:
                earlier = list(block.x.values())
        return model

    def _measure(self, name, *arguments):
        if name == "Entropic":
            return bsddp.Entropic(arguments[0] / abs(self.cost_unit))
        return getattr(bsddp, name)(*arguments)

    def _write(self, b, node, earlier, implicit):
        n, (height, width) = self.states, node.matrix.shape[1:]
        units, entry = self.column_units[:width], _Entries(b)
        b.x, b.u = pyo.Var(range(n)), pyo.Var(range(width - 2 * n))
        if not implicit:
            b.x_in = pyo.Var(range(n))
            if n:
                b.level = bsddp.State(b.x_in, b.x, initial=earlier)
        w = [*(earlier if implicit else b.x_in.values()), *b.x.values(), *b.u.values()]

        def linear(coefficients):
            return sum(
                entry(coefficients[:, j] / units[j]) * w[j] for j in np.flatnonzero(coefficients.any(0))
            )

        for j in range(n, width):
            w[j].bounds = entry(node.lower[:, j] * units[j]), entry(node.upper[:, j] * units[j])
            if j in node.integers:
                w[j].domain = pyo.Integers
        b.row = pyo.Constraint(range(height))
        for i, unit in enumerate(self.row_units[:height]):
            body, lower, upper = linear(node.matrix[:, i] * unit), node.row_lower[:, i], node.row_upper[:, i]
            equality = np.array_equal(lower, upper)
            b.row[i] = (
                body == entry(lower * unit) if equality else (entry(lower * unit), body, entry(upper * unit))
            )
        squares = sum(linear(factor) ** 2 for factor in node.factors.transpose(1, 0, 2))
        b.cost = pyo.Objective(
            expr=self.cost_unit * (entry(node.constant) + linear(node.cost) + squares / 2),
            sense=pyo.minimize if self.cost_unit > 0 else pyo.maximize,
        )
        b.outcomes = np.reshape(entry.table, (-1, len(node.probabilities))).T
        if entry.table:
            b.noise = bsddp.Noise(list(b.xi.values()), b.outcomes, node.probabilities)


class _Entries:
    """Turns an entry's values by outcome into a number, or into a new random Param where they differ."""

    def __init__(self, block):
        block.xi = self.params = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        self.table = []

    def __call__(self, values):
        if (values == values[0]).all():
            return float(values[0]) if np.isfinite(values[0]) else None
        self.params[len(self.table)] = float(values[0])
        self.table.append(values)
        return self.params[len(self.table) - 1]
