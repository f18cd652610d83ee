"""What the paper proves, on random strongly convex problems with fixed feasible sets."""

import numpy as np
import pytest

from tests.models.generated import draw

from .checks import ROUNDING, solve


def papers_problem(seed):
    """No row reads the incoming state, and every cost is strongly convex in all of its variables."""
    instance = draw(seed, quadratic=True, outcomes=2, controls=1, rows=0)
    for node in instance.nodes.values():
        count, _, width = node.matrix.shape
        node.matrix[:, :, : instance.states] = 0
        ridge = np.broadcast_to(np.eye(width), (count, width, width))
        node.factors = np.concatenate([node.factors[:, :2], ridge], axis=1)
    return instance


@pytest.mark.parametrize("method", ["bsddp-strict", "bsddp"])
@pytest.mark.parametrize("seed", range(2))
def test_gamma_grows_and_stays_below_the_cost_to_go(seed, method):
    instance = papers_problem(seed)
    points = [(t, x) for t in (1, 2) for x in np.random.default_rng(seed).uniform(-1.5, 1.5, (3, 2))]
    truth = [instance.cost_to_go(t, x) for t, x in points]
    gammas = []
    for limit in [1, 2, 6, 20]:
        results = solve(
            instance.model(), method=method, cuts="linear", iteration_limit=limit, certificate="none"
        )
        gammas.append([results.policy.cost_to_go(t, instance.named(x))[0] for t, x in points])
    steps = np.diff(np.array([*gammas, truth]) / instance.cost_unit, axis=0)
    assert steps.min() >= -ROUNDING
    assert steps[:-1].max() > 0.01
    assert np.diff(results.history.bound / instance.cost_unit).min() >= -1e-9


@pytest.mark.parametrize("method", ["bsddp-strict", "bsddp"])
@pytest.mark.parametrize("seed", range(2))
def test_the_averaged_decision_is_feasible_and_its_error_vanishes(seed, method):
    instance = papers_problem(seed)
    first, optimum, errors = instance.nodes[1], instance.optimum(), []
    for limit in [1, 10, 80]:
        results = solve(
            instance.model(), method=method, cuts="linear", iteration_limit=limit, certificate="none"
        )
        y = results.averaged_first_stage
        w = np.array([*instance.initial, y["x[0]"], y["x[1]"], y["u[0]"], y["u[1]"]])
        assert first.violation(w) <= 1e-7
        errors.append(first.cost_of(w) + (instance.cost_to_go(1, w[2:4]) - optimum) / instance.cost_unit)
    assert min(errors) >= -ROUNDING
    assert errors[0] > 1e-3
    assert errors[-1] <= 1e-3 * errors[0] + ROUNDING
