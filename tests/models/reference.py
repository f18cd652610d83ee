"""An extensive form with nested risk, which shares no code with the solver.

It is one LP in HiGHS. Squares and exponentials enter through tangents, added until none is violated,
so no QP solver has to be trusted. A risk measure is a tuple: its class's name, then its arguments.
"""

import highspy
import numpy as np

INF = np.inf
STATUS = highspy.HighsModelStatus


class Reference:
    """The least cost of all that follows a node of an ``Instance``, from a given outgoing state."""

    def __init__(self, instance, relaxed=False):
        self.instance, self.relaxed = instance, relaxed
        self.highs = highspy.Highs()
        self.highs.silent()
        for option in ["primal_feasibility_tolerance", "mip_feasibility_tolerance", "mip_rel_gap"]:
            self.highs.setOptionValue(option, 1e-9)
        self.squares, self.entropies = [], []

    def solve(self, label, state):
        """Infinity where it is infeasible, and minus infinity where it is unbounded."""
        total = self._future(label, [self._column(x, x) for x in state])
        self.highs.changeColCost(total, 1.0)
        for _ in range(500):
            status = self._run()
            if status != STATUS.kOptimal:
                return {STATUS.kInfeasible: INF, STATUS.kUnbounded: -INF}[status]
            point = np.array(self.highs.getSolution().col_value)
            if not self._add_violated_tangents(point):
                return point[total]
        raise RuntimeError("The reference did not converge.")

    def _run(self):
        self.highs.run()
        if self.highs.getModelStatus() != STATUS.kOptimal:
            self.highs.clearSolver()
            self.highs.setOptionValue("presolve", "off")
            self.highs.run()
        return self.highs.getModelStatus()

    def _column(self, lower=-INF, upper=INF):
        self.highs.addVar(lower, upper)
        return self.highs.getNumCol() - 1

    def _row(self, columns, coefficients, lower=0.0, upper=INF):
        self.highs.addRow(
            lower, upper, len(columns), np.array(columns, np.int32), np.array(coefficients, float)
        )

    def _future(self, label, state):
        """A column that is at least the discounted risk of what follows."""
        costs, chances = [], []
        for child, transition in self.instance.edges[label].items():
            for outcome, chance in enumerate(self.instance.nodes[child].probabilities):
                if transition * chance > 0:
                    costs.append(self._subtree(child, outcome, state))
                    chances.append(transition * chance)
        if not costs:
            return self._column(0, 0)
        name, *arguments = self.instance.measures.get(label, ("Expectation",))
        risk = getattr(self, f"_{name.lower()}")(costs, np.array(chances) / sum(chances), *arguments)
        return self._above([risk], [sum(chances)])

    def _subtree(self, label, outcome, state):
        """A column that is at least a node's cost under one outcome, plus its future."""
        node, n = self.instance.nodes[label], len(state)
        own = list(map(self._column, node.lower[outcome, n:], node.upper[outcome, n:]))
        columns = state + own
        for j in [] if self.relaxed else node.integers:
            self.highs.changeColIntegrality(columns[j], highspy.HighsVarType.kInteger)
        for row in zip(node.matrix[outcome], node.row_lower[outcome], node.row_upper[outcome], strict=True):
            self._row(columns, *row)
        squares = [self._half_square(columns, factor) for factor in node.factors[outcome]]
        extras = [*squares, self._future(label, own[:n])]
        return self._above(
            columns + extras, [*node.cost[outcome], *[1] * len(extras)], node.constant[outcome]
        )

    def _above(self, columns, coefficients, constant=0.0):
        column = self._column()
        self._row([column, *columns], [1, *-np.array(coefficients, float)], constant)
        return column

    def _expectation(self, costs, chances):
        return self._above(costs, chances)

    def _worstcase(self, costs, chances):
        worst = self._column()
        for cost in costs:
            self._row([worst, cost], [1, -1])
        return worst

    def _avar(self, costs, chances, tail):
        level = self._column()
        excesses = [self._column(0) for _ in costs]
        for excess, cost in zip(excesses, costs, strict=True):
            self._row([excess, cost, level], [1, -1, 1])
        return self._above([level, *excesses], [1, *chances / tail])

    def _meanavar(self, costs, chances, mean_weight, tail):
        parts = [self._expectation(costs, chances), self._avar(costs, chances, tail)]
        return self._above(parts, [mean_weight, 1 - mean_weight])

    def _entropic(self, costs, chances, gamma):
        risk = self._above(costs, chances)
        self.entropies.append((risk, costs, chances, gamma))
        return risk

    def _half_square(self, columns, factor):
        root, square = self._column(), self._column(0)
        self._row([root, *columns], [-1, *factor], 0, 0)
        self.squares.append((root, square))
        for at in (-100, -3, -1, 1, 3, 100):
            self._touch_square(root, square, at)
        return square

    def _touch_square(self, root, square, at):
        self._row([square, root], [1, -at], -at * at / 2)

    def _add_violated_tangents(self, point):
        rows = self.highs.getNumRow()
        for root, square in self.squares:
            if point[root] ** 2 / 2 > point[square] + 1e-8 * (1 + point[square]):
                self._touch_square(root, square, point[root])
        for risk, costs, chances, gamma in self.entropies:
            values = point[costs]
            tilted = chances * np.exp(gamma * (values - values.max()))
            true = values.max() + np.log(tilted.sum()) / gamma
            if true > point[risk] + 1e-8 * (1 + abs(true)):
                weights = tilted / tilted.sum()
                self._row([risk, *costs], [1, *-weights], true - weights @ values)
        return self.highs.getNumRow() > rows
