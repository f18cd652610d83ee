"""What every result must satisfy."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bsddp as bsddp
from benchmarks.models.trees import Distribution, all_paths, expected_cost

METHODS = ["bsddp", "bsddp-strict", "sddp"]
ROUNDING = 2e-6  # of a random problem's costs, which are of the order of 10


def solve(model, **options):
    return pyo.SolverFactory("bsddp").solve(model, **options)


def condition(results):
    return str(results.solver.termination_condition)


def bounds(results):
    return results.problem.lower_bound, results.problem.upper_bound


def assert_proven(results, value, gap=1e-4):
    """The run is called optimal, and its bounds enclose the value and lie within the gap of it."""
    assert condition(results) == "optimal", results.solver.termination_message
    assert_encloses(results, value)
    assert bounds(results) == pytest.approx((value, value), rel=1.01 * gap + 1e-7, abs=1e-7)


def assert_encloses(results, value):
    lower, upper = bounds(results)
    rounding = 1e-7 * max(1, abs(value))
    assert lower - rounding <= value <= upper + rounding, (lower, value, upper)


def assert_names(message, *patterns):
    missing = [pattern for pattern in patterns if not re.search(pattern, str(message), re.IGNORECASE)]
    assert not missing, f"{missing} not in: {message}"


def refusal(model, **options):
    """The message of the ModelError that solving raises."""
    with pytest.raises(bsddp.ModelError) as error:
        solve(model, **options)
    return str(error.value)


def assert_matches_reference(instance, rel_gap=1e-5, **options):
    """Solve a random problem, and hold all that comes back to the reference's extensive form."""
    model, optimum = instance.model(), instance.optimum() / instance.cost_unit
    options = {"rel_gap": rel_gap, "abs_gap": 1e-7 * abs(instance.cost_unit), **instance.options(), **options}
    results = solve(model, **options)
    expected = "optimal" if np.isfinite(optimum) else "infeasible" if optimum > 0 else "unbounded"
    assert condition(results) == expected, (expected, results.solver.termination_message)
    if expected == "optimal":
        lower, upper = assert_valid(instance, model, results, optimum)
        assert upper - lower <= 1.01 * rel_gap * max(abs(lower), abs(upper)) + 2e-7, (lower, upper)
    return results


def assert_valid(instance, model, results, optimum):
    """What holds however early a run stops. Returns the bounds on the cost, in the arrays' units."""
    lower, upper = sorted(np.array(bounds(results)) / instance.cost_unit)
    rounding = ROUNDING * max(1, abs(optimum) / 10)
    assert lower <= optimum + rounding, ("the bound is false", lower, optimum)
    assert results.policy.bound / instance.cost_unit <= optimum + rounding, "the policy's bound is false"
    if results.certificate.kind in ("exact", "inner"):
        assert upper >= optimum - rounding, ("the certificate is false", upper, optimum)
        decision_cost = loaded_decision_cost(instance, model)
        assert decision_cost is None or decision_cost <= upper + rounding, ("decision", decision_cost, upper)
    return lower, upper


def loaded_decision_cost(instance, model):
    """The loaded first-stage decision followed by optimal play, or None where the first stage is random."""
    first, *others = instance.edges[bsddp.ROOT]
    node, n = instance.nodes[first], instance.states
    if others or len(node.probabilities) > 1:
        return None
    w = instance.decision(model.stage[first])
    assert node.violation(w) <= 1e-6, ("the loaded decision is infeasible", node.violation(w))
    assert np.allclose(w[node.integers], np.round(w[node.integers]), atol=1e-6), "not integer"
    return node.cost_of(w) + instance.cost_to_go(first, w[n : 2 * n]) / instance.cost_unit


def assert_cuts_valid(instance, policy, rng, points=2):
    """At random states the cuts lie below the true cost-to-go, and so do their tangents from elsewhere."""
    n, unit = instance.states, instance.cost_unit
    for label, node in instance.nodes.items():
        lower = np.maximum(node.lower[:, n : 2 * n].max(axis=0), -4)
        upper = np.minimum(node.upper[:, n : 2 * n].min(axis=0), 4)
        states = np.clip(rng.uniform(1.3 * lower, 1.3 * upper, (points, n)), lower, upper)
        truths = np.array([instance.cost_to_go(label, state) / unit for state in states])
        for state in states[np.isfinite(truths)]:
            named = instance.named(state)
            value, slopes = policy.cost_to_go(label, named)
            slope = np.array([slopes[name] for name in named]) * instance.column_units[:n]
            tangents = (value + (states - state) @ slope) / unit
            rounding = ROUNDING * np.maximum(1, np.abs(truths) / 10)
            assert (tangents <= truths + rounding).all(), ("a cut is false", label, tangents, truths)


def simulated_cost(instance, model, policy):
    """A chain's expected cost under a policy, from a simulation of all of its paths."""
    tree = {}
    for label, block in model.stage.items():
        table, chances = block.outcomes, instance.nodes[label].probabilities
        names = [f"xi[{k}]" for k in block.xi]
        tree[label] = Distribution(names, table[chances > 0], chances[chances > 0])
    return expected_cost(policy, *all_paths(tree))
