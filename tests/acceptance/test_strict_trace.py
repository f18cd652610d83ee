"""The strict method against section 3 of Barros and Guigues, worked out here without a solver.

Stage t minimises  A (u - target)^2 / 2 + R (u - x)^2 / 2  over u in [0, CAP].
"""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.models.building import add_noise, add_state, staged

from .checks import solve

A, R, CAP, START = 1.0, 3.0, 3.0, 0.5
TARGETS = [[1.0], [0.3, 4.1], [-1.7, 2.2, 6.4], [3.5]]
CHANCES = [[1.0], [0.35, 0.65], [0.2, 0.5, 0.3], [1.0]]
ITERATIONS = 24


def tracking_model(sign=1):
    def stage(b, t):
        add_state(b, "u", (0, CAP), START)
        add_noise(b, CHANCES[t], target=TARGETS[t])
        b.spare = pyo.Var()
        b.headroom = pyo.Constraint(expr=b.spare == CAP - b.u)
        cost = A / 2 * (b.u - b.target) ** 2 + R / 2 * (b.u - b.u_in) ** 2
        b.cost = pyo.Objective(expr=sign * cost, sense=sign)

    return staged(range(len(TARGETS)), stage)


def minimise(x, target, cuts):
    """The minimiser is stationary on one cut, or where two cuts cross, or at an end."""
    stationary = [(A * target + R * x - slope) / (A + R) for _, slope in cuts]
    crossings = [(a - b) / (h - g) for (a, g), (b, h) in itertools.combinations(cuts, 2) if g != h]
    u = np.clip([0, CAP, *stationary, *crossings], 0, CAP)
    values = A / 2 * (u - target) ** 2 + R / 2 * (u - x) ** 2 + np.max([a + g * u for a, g in cuts], axis=0)
    return values.min(), u[values.argmin()]


def forward(scenario, cuts):
    values, states = [], [START]
    for t, outcome in enumerate(scenario):
        value, u = minimise(states[-1], TARGETS[t][outcome], cuts[t])
        values.append(value)
        states.append(u)
    return values[0], states[1:]


def backward(states, cuts):
    for t in range(len(TARGETS) - 1, 0, -1):
        x = states[t - 1]
        values, u = np.array([minimise(x, target, cuts[t]) for target in TARGETS[t]]).T
        slope = CHANCES[t] @ (R * (x - u))
        cuts[t - 1].append((CHANCES[t] @ values - slope * x, slope))


def paper_trace(scenarios, tau, floor):
    """V_0^k, l(k) and y_1^k for k = 1, 2, ..."""
    cuts = [[(floor, 0.0)] for _ in TARGETS[:-1]] + [[(0.0, 0.0)]]
    dictionary, revisited, x, y, bounds = {scenarios[0]: 1}, {1: 1}, {}, {}, []
    for k in range(1, len(scenarios)):
        bound, x[k] = forward(scenarios[k - 1], cuts)
        bounds.append(bound)
        revisited[k + 1] = dictionary.get(scenarios[k], k + 1)
        if scenarios[k] in dictionary:
            backward(x[revisited[k + 1]], cuts)
        dictionary[scenarios[k]] = k + 1
        y[k] = x[k][0] if revisited[k] == k else (1 - tau) * x[k][0] + tau * y[revisited[k]]
    return bounds, list(revisited.values())[:-1], list(y.values())


def draw_scenarios(seed):
    rng = np.random.default_rng(seed)
    return [tuple(int(rng.integers(len(targets))) for targets in TARGETS) for _ in range(ITERATIONS + 1)]


@pytest.mark.parametrize(("seed", "tau", "floor", "sign"), [(0, 0.5, 0, 1), (1, 0.8, -3, 1), (2, 0.1, 0, -1)])
def test_every_iteration_is_the_papers(seed, tau, floor, sign):
    scenarios = draw_scenarios(seed)
    bounds, revisited, averages = paper_trace(scenarios, tau, floor)
    options = {"method": "bsddp-strict", "tau": tau, "bound": sign * floor, "certificate": "none"}
    model = tracking_model(sign)
    for k in [1, 2, 3, 5, 7, 10, 14, ITERATIONS]:
        results = solve(model, scenarios=scenarios, iteration_limit=k, **options)
        assert list(results.history.iteration) == list(range(1, k + 1))
        assert list(results.history.revisited) == revisited[:k]
        assert list(sign * results.history.bound) == pytest.approx(bounds[:k], abs=1e-6)
        assert results.averaged_first_stage["u"] == pytest.approx(averages[k - 1], abs=1e-5)
        assert results.averaged_first_stage["spare"] == pytest.approx(CAP - averages[k - 1], abs=1e-5)
        assert model.stage[0].u.value == pytest.approx(averages[k - 1], abs=1e-5)


def test_sddp_cuts_at_the_path_just_travelled():
    scenarios, bounds = draw_scenarios(3)[:8], []
    cuts = [[(0.0, 0.0)] for _ in TARGETS]
    for scenario in scenarios[:-1]:
        bound, states = forward(scenario, cuts)
        bounds.append(bound)
        backward(states, cuts)
    options = {"method": "sddp", "bound": 0, "certificate": "none", "iteration_limit": 7}
    results = solve(tracking_model(), scenarios=scenarios, **options)
    assert list(results.history.bound) == pytest.approx(bounds, abs=1e-6)
    assert results.averaged_first_stage is None


def test_the_default_method_keeps_the_papers_dictionary():
    scenarios = draw_scenarios(4)
    results = solve(
        tracking_model(), scenarios=iter(scenarios), iteration_limit=ITERATIONS, certificate="none"
    )
    assert list(results.history.revisited) == paper_trace(scenarios, 0.5, 0)[1]


def test_the_strict_method_learns_nothing_until_a_scenario_repeats():
    scenarios = list(itertools.product(*(range(len(targets)) for targets in TARGETS)))
    options = {"method": "bsddp-strict", "bound": 0, "certificate": "none", "iteration_limit": 7}
    bounds = solve(tracking_model(), scenarios=2 * scenarios, **options).history.bound
    assert bounds.iloc[:6].nunique() == 1
    assert bounds.iloc[6] > bounds.iloc[5] + 0.1
