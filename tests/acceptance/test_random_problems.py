"""Seeded random problems against an independent extensive form."""

import numpy as np
import pytest

from tests.models.generated import draw

from .checks import (
    METHODS,
    ROUNDING,
    assert_cuts_valid,
    assert_matches_reference,
    assert_valid,
    simulated_cost,
    solve,
)

SHAPES = {
    "plain": {"outcomes": 3},
    "random_first": {"random_first": True},
    "incomplete_recourse": {"recourse": False},
    "free_states": {"free_states": True},
    "open_bounds": {"open_bounds": True},
    "degenerate": {"degenerate": True},
    "zero_probabilities": {"zero_probabilities": True, "recourse": False},
    "wild_units": {"decades": 5},
    "single_stage": {"stages": 1, "random_first": True},
    "no_states": {"states": 0},
    "graph": {"graph": True},
    "risk": {"risk": True, "random_first": True},
    "risky_graph": {"graph": True, "risk": True, "random_first": True},
}
KINDS = pytest.mark.parametrize("quadratic", [False, True], ids=["lp", "qp"])


def shaped(seed, shape, quadratic):
    return draw(seed, quadratic=quadratic, **{"outcomes": 2, **SHAPES[shape]})


@KINDS
@pytest.mark.parametrize("shape", SHAPES)
def test_optimum_decision_and_cuts(shape, quadratic):
    position = list(SHAPES).index(shape)
    for seed, method in enumerate([METHODS[0], METHODS[1 + (position + quadratic) % 2]], start=10 * position):
        instance = shaped(seed, shape, quadratic)
        results = assert_matches_reference(instance, rel_gap=1e-4, method=method)
        if np.isfinite(results.problem.lower_bound):
            assert_cuts_valid(instance, results.policy, np.random.default_rng(seed))


@pytest.mark.parametrize("shape", ["plain", "free_states", "incomplete_recourse", "risky_graph"])
def test_early_curved_cuts_lie_below_the_cost_to_go(shape):
    """Few cuts leave the most room for a curvature that is too large to show."""
    for seed in range(3):
        instance = shaped(seed, shape, quadratic=True)
        model, optimum = instance.model(), instance.optimum() / instance.cost_unit
        results = solve(model, iteration_limit=2, **instance.options())
        if np.isfinite(optimum):
            assert_valid(instance, model, results, optimum)
            assert_cuts_valid(instance, results.policy, np.random.default_rng(seed), points=3)


@KINDS
@pytest.mark.parametrize("shape", ["plain", "risk", "graph", "free_states"])
def test_the_inner_certificate(shape, quadratic):
    for seed in range(2):
        instance = shaped(seed, shape, quadratic)
        model = instance.model()
        results = solve(model, certificate="inner", iteration_limit=10, **instance.options())
        assert_valid(instance, model, results, instance.optimum() / instance.cost_unit)


@KINDS
@pytest.mark.parametrize("limit", [2, None])
@pytest.mark.parametrize("shape", ["degenerate", "random_first"])
def test_the_exact_certificate_covers_what_the_policy_does(shape, limit, quadratic):
    for seed in range(2):
        instance = shaped(seed, shape, quadratic)
        model = instance.model()
        results = solve(model, iteration_limit=limit)
        excess = simulated_cost(instance, model, results.policy) - results.certificate.value
        assert excess / instance.cost_unit <= 10 * ROUNDING


def test_ties_do_not_stall_training():
    """The certificate's walk and the forward pass choose different minimisers here."""
    assert_matches_reference(draw(52, quadratic=True, degenerate=True), method="sddp")


@KINDS
def test_an_optimum_of_zero_ends(quadratic):
    for seed in range(3):
        instance = draw(seed, quadratic=quadratic)
        instance.nodes[1].constant -= instance.optimum() / instance.cost_unit
        assert_matches_reference(instance, iteration_limit=2000)
