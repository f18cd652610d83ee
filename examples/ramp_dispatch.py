"""Dispatch generators that pay for ramping, under random fuel prices and demand.

Every stage's cost is strongly convex and every generator's output is a state. This is the class of problems
for which Bidirectional SDDP needs no more iterations as the number of states grows.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import pyomo_bsddp as bsddp


@dataclass(frozen=True)
class Fleet:
    curvature: np.ndarray
    ramping: np.ndarray
    capacity: np.ndarray
    imbalance: float  # the weight of the squared difference between output and demand
    outcomes: list[np.ndarray]  # for each stage, a row per outcome: the demand, then each unit's price


def make_fleet(units: int, stages: int, outcomes: int = 4) -> Fleet:
    rng = np.random.default_rng(0)
    curvature, price, ramping, capacity = (
        rng.uniform(low, high, units) for low, high in [(0.5, 2), (0, 2), (2, 20), (1, 2)]
    )
    tables = [np.array([[0.55 * capacity.sum(), *price]])]
    for t in range(1, stages):
        demand = capacity.sum() * (0.55 + 0.2 * np.sin(t / 2) + 0.15 * rng.uniform(-1, 1, outcomes))
        prices = price * (1 + 0.8 * rng.uniform(-1, 1, (outcomes, units)))
        tables.append(np.column_stack([demand, prices]))
    return Fleet(curvature, ramping, capacity, 20 / units, tables)


FLEET = make_fleet(units=20, stages=4)


def build_model(fleet: Fleet = FLEET) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    units = range(len(fleet.capacity))

    @m.Block(range(len(fleet.outcomes)))
    def stage(b, t):
        demand, *prices = fleet.outcomes[t][0].tolist()
        b.demand = pyo.Param(initialize=demand, mutable=True)
        b.price = pyo.Param(units, initialize=dict(enumerate(prices)), mutable=True)
        b.previous = pyo.Var(units)
        b.output = pyo.Var(units, bounds=lambda _, i: (0, fleet.capacity[i]))

        fuel = sum(fleet.curvature[i] / 2 * b.output[i] ** 2 + b.price[i] * b.output[i] for i in units)
        ramps = sum(fleet.ramping[i] / 2 * (b.output[i] - b.previous[i]) ** 2 for i in units)
        imbalance = fleet.imbalance / 2 * (sum(b.output.values()) - b.demand) ** 2
        b.cost = pyo.Objective(expr=fuel + ramps + imbalance)

        b.level = bsddp.State(b.previous, b.output, initial=fleet.capacity / 2)
        if t > 0:
            b.market = bsddp.Noise([b.demand, b.price], fleet.outcomes[t])

    return m


def main() -> None:
    model = build_model()
    solver = pyo.SolverFactory("bsddp")
    print(f"{'method':<14}{'iterations':>11}{'lower bound':>14}{'upper bound':>14}")
    for method in ["bsddp-strict", "sddp", "bsddp"]:
        results = solver.solve(model, method=method)
        lower, upper = results.problem.lower_bound, results.problem.upper_bound
        print(f"{method:<14}{len(results.history):>11}{lower:>14.4f}{upper:>14.4f}")
    print("\nOutput in the first stage:")
    print(np.round([pyo.value(output) for output in model.stage[0].output.values()], 3))


if __name__ == "__main__":
    main()
