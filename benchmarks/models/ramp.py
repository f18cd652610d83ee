"""Ramp dispatch, with the example's model, and its baseline: the extensive form as sparse arrays in PIQP."""

from __future__ import annotations

from typing import Any

import numpy as np
import piqp
import pyomo.environ as pyo
import scipy.sparse as sparse

from examples.ramp_dispatch import Fleet, build_model, make_fleet

from ..harness import solve

# By the extensive form, for (units, stages).
OPTIMA = {(5, 4): 35.453803, (20, 4): 137.368338, (100, 4): 593.035171, (20, 7): 234.469811}


def ramp_model(units: int, stages: int) -> pyo.ConcreteModel:
    return build_model(make_fleet(units, stages))


def train_to_gap(model: pyo.ConcreteModel, optimum: float, gap: float, **options: Any) -> Any:
    """The history of training, up to the first iteration whose bound is within the gap of the optimum."""
    for limit in [25, 100, 400, 1600]:
        history = solve(model, iteration_limit=limit, certificate="none", **options).history
        near = np.flatnonzero(history.bound >= optimum * (1 - gap))
        if len(near):
            return history.iloc[: near[0] + 1]
    raise RuntimeError(
        f"The bound is still {history.bound.iloc[-1]} after {limit} iterations, not {optimum}."
    )


def solve_extensive_form(fleet: Fleet) -> float:
    """The columns are every node's outputs, then every node's imbalance, which keeps the Hessian sparse."""
    parents, weights, data = _tree(fleet)
    nodes, units = len(parents), len(fleet.capacity)
    steps = sparse.eye_array(nodes) - sparse.coo_array(
        (np.ones(nodes - 1), (np.arange(1, nodes), parents[1:])), shape=(nodes, nodes)
    )
    chance = sparse.diags_array(weights)
    outputs = sparse.kron(chance, sparse.diags_array(fleet.curvature), "coo") + sparse.kron(
        steps.T @ chance @ steps, sparse.diags_array(fleet.ramping), "coo"
    )
    start = fleet.capacity / 2
    cost = np.concatenate([(weights[:, None] * data[:, 1:]).ravel(), np.zeros(nodes)])
    cost[:units] -= fleet.ramping * start
    totals = sparse.kron(sparse.eye_array(nodes), np.ones((1, units)), "coo")

    solver = piqp.SparseSolver()
    solver.setup(
        P=sparse.csc_matrix(sparse.block_diag([outputs, fleet.imbalance * chance])),
        c=cost,
        A=sparse.csc_matrix(sparse.hstack([totals, -sparse.eye_array(nodes)])),
        b=data[:, 0].copy(),
        x_l=np.concatenate([np.zeros(nodes * units), np.full(nodes, -np.inf)]),
        x_u=np.concatenate([np.tile(fleet.capacity, nodes), np.full(nodes, np.inf)]),
    )
    status = solver.solve()
    if status != piqp.PIQP_SOLVED:
        raise RuntimeError(f"PIQP ended with {status}")
    return float(solver.result.info.primal_obj + fleet.ramping @ start**2 / 2)


def _tree(fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's parent, probability and outcome, stage after stage."""
    parents, weights, data = [np.array([-1])], [np.ones(1)], [fleet.outcomes[0]]
    first = 0
    for outcomes in fleet.outcomes[1:]:
        count = len(weights[-1])
        parents.append(np.repeat(first + np.arange(count), len(outcomes)))
        weights.append(np.repeat(weights[-1], len(outcomes)) / len(outcomes))
        data.append(np.tile(outcomes, (count, 1)))
        first += count
    return np.concatenate(parents), np.concatenate(weights), np.concatenate(data)
