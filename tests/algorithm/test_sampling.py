from collections import Counter

import pytest

import pyomo_bsddp as bsddp
from pyomo_bsddp.algorithm.sampling import Stream, chance_of_a_repeat, generator, tree_size
from tests.acceptance.checks import refusal, solve
from tests.algorithm.compiled import unscaled
from tests.models import pitfalls, textbook


def climate():
    return unscaled(textbook.markov_uncertainty(), textbook.climate_graph())


def test_draws_follow_the_graph_and_the_noise():
    approximation, rng = climate(), generator(0, Stream.TRAINING)
    labels = [stage.label for stage in approximation.problem.stages]
    draws = Counter(approximation.sampler.draw(rng) for _ in range(20_000))
    dry_then_flood = sum(n for path, n in draws.items() if (labels[path[1][0]], path[1][1]) == ((2, 1), 2))
    assert dry_then_flood / 20_000 == pytest.approx(0.25 / 6, abs=0.005)
    repeats = sum(n * (n - 1) for n in draws.values()) / 20_000**2
    assert chance_of_a_repeat(approximation.problem) == pytest.approx(repeats, rel=0.03)
    assert tree_size(approximation.problem) == 3 + 3 * 6 + 3 * 6 * 6


def test_a_discount_ends_paths():
    approximation = unscaled(textbook.endless_constant(), bsddp.cyclic_graph([1], 0.75))
    rng = generator(0, Stream.TRAINING)
    assert sum(len(approximation.sampler.draw(rng)) for _ in range(5000)) / 5000 == pytest.approx(4, abs=0.15)
    assert chance_of_a_repeat(approximation.problem) == pytest.approx(0.25**2 / (1 - 0.75**2))


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [((0,), "ends early"), ((0, 0, 0), "after the last stage"), ((0, 2), "outcomes 0 to 1"), (3, "iterable")],
)
def test_a_bad_scenario_is_named(scenario, cause):
    message = refusal(pitfalls.stocking(), scenarios=[(0, 1), scenario], certificate="none")
    assert "Scenario 2" in message and cause in message


def test_scenarios_on_a_graph_name_their_nodes():
    wet, dry = ([0, ((2, i), 1), ((3, i), 2)] for i in (0, 1))
    options = {"graph": textbook.climate_graph(), "certificate": "none"}
    results = solve(textbook.markov_uncertainty(), scenarios=[wet, dry, wet, dry], **options)
    assert list(results.history.revisited) == [1, 2, 1, 2]
    assert "(label, position)" in refusal(textbook.markov_uncertainty(), scenarios=[(0, 0, 0)], **options)
