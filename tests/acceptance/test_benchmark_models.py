"""The benchmark models' known optima, and the iterations that curved cuts save."""

import statistics

import pytest

from benchmarks.models import brazil, cascade, hydro, plain_loop, ramp

from .checks import assert_proven, bounds, condition, solve


@pytest.fixture(scope="module")
def system():
    return brazil.load_system() or pytest.skip(brazil.ABSENT)


@pytest.mark.parametrize("size", ramp.OPTIMA)
def test_ramp_optima(size):
    assert_proven(solve(ramp.ramp_model(*size)), ramp.OPTIMA[size])


def test_the_ramp_baseline_solves_the_same_problem():
    assert ramp.solve_extensive_form(ramp.make_fleet(20, 4)) == pytest.approx(ramp.OPTIMA[20, 4], rel=1e-7)


def test_bsddp_halves_the_iterations_however_many_states():
    def iterations(units, method):
        model, optimum = ramp.ramp_model(units, 4), ramp.OPTIMA[units, 4]
        return statistics.median(
            len(ramp.train_to_gap(model, optimum, 1e-4, method=method, seed=seed)) for seed in range(3)
        )

    ours = {units: iterations(units, "bsddp") for units in (5, 100)}
    assert all(count <= iterations(units, "sddp") / 2 for units, count in ours.items())
    assert ours[100] <= 2 * ours[5]


@pytest.mark.parametrize(("months", "quadratic"), [(2, False), (2, True), (3, False)])
def test_brazil_is_proven(system, months, quadratic):
    results = solve(hydro.build_model(system, months, quadratic), rel_gap=1e-5)
    assert_proven(results, brazil.OPTIMA[months, quadratic], 1e-5)


def test_the_bound_of_three_quadratic_months_nears_the_optimum(system):
    """Proving it takes many walks of the tree, which is left to the benchmark."""
    results = solve(hydro.build_model(system, 3, quadratic=True), certificate="none", iteration_limit=40)
    assert 0.999 < results.policy.bound / brazil.OPTIMA[3, True] <= 1 + 1e-8


def test_a_brazilian_year_gets_a_statistical_gap_and_simulates(system):
    results = solve(hydro.build_model(system, 12), iteration_limit=20)
    lower, upper = bounds(results)
    assert (condition(results), results.certificate.kind) == ("maxIterations", "statistical")
    assert 1e7 < lower < 2.058e7 < upper < 1e8
    costs = results.policy.simulate(300).groupby("path").stage_cost.sum()
    assert lower < costs.mean() < upper + 3 * costs.sem()


def test_the_plain_loop_solves_the_same_cascade():
    system = cascade.generate_system(8)
    assert_proven(
        solve(hydro.build_model(system, 2), rel_gap=1e-7), plain_loop.train(system, 2, 60).bounds[-1], 1e-7
    )
