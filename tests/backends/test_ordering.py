from dataclasses import replace

import numpy as np
import pytest

from pyomo_bsddp.backends import tour
from tests.backends.stages import make_stage


@pytest.mark.parametrize(("count", "width"), [(1, 2), (2, 2), (80, 1), (80, 2), (5000, 3)])
def test_a_tour_visits_each_possible_outcome_once_by_short_steps(count, width):
    costs = np.random.default_rng(0).random((count + 1, width))
    stage = replace(
        make_stage(costs, outcomes=count + 1), probabilities=np.append(0, np.full(count, 1 / count))
    )
    order = tour(stage)
    assert sorted(order) == list(range(1, count + 1))
    if count > 2:
        toured, listed = (
            np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in (costs[order], costs)
        )
        assert toured < listed / 3


def test_infinite_bounds_and_equal_outcomes_are_toured():
    upper = np.array([[np.inf, 1], [1, 1], [1, 1], [2, np.inf]] * 100)
    assert sorted(tour(make_stage([1, 1], 0, upper, outcomes=400))) == list(range(400))
