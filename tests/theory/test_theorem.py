import math
from fractions import Fraction

import mpmath
import pytest

from pyomo_bsddp import ModelError
from pyomo_bsddp.theory import complexity

COIN = [0.5, 0.5]


def test_two_stages_by_hand():
    bound = complexity(1.0, [1.0], [10.0], [2.0], [[0.25, 0.75]])  # S = 4, and 5 * log(8) = 10.4
    assert (bound.P, bound.R, bound.p) == (11, 23, 0.25)
    assert float(bound.tau) == pytest.approx(0.8)
    assert float(bound.expected_iterations) == pytest.approx(sum(4.0**i for i in range(1, 24)), rel=1e-14)
    assert bound.tail(22) == 1
    assert float(bound.tail(23 * 4**23 + 5)) == pytest.approx(math.exp(-1))
    assert float(1 - bound.tail(3 * 23)) == pytest.approx(3 * 0.25**23, rel=1e-9)


def test_each_stage_has_its_own_constants():
    bound = complexity(0.1, [1, 2], [4, 5], [3, 1], [COIN, [0.2, 0.0, 0.3, 0.5]])
    slowness = 1 + (400 * (Fraction(1, 4) + Fraction(4, 5))) ** 3
    assert math.ceil(slowness * math.log(200)) == bound.P
    assert bound.R == 6 * bound.P + 1  # an outcome of probability 0 is outside the support
    assert float(bound.p) == pytest.approx(0.1)
    assert float(1 - bound.tau) == pytest.approx(float(1 / slowness), rel=1e-14)
    assert float(mpmath.log10(bound.expected_iterations)) == pytest.approx(
        bound.R - math.log10(0.9), rel=1e-14
    )


def test_without_noise_the_bound_is_that_of_the_deterministic_method():
    bound = complexity(1.0, 1, 10, 2, [[1.0]])
    assert bound.expected_iterations == bound.P + 1 == 12
    assert (bound.tail(11), bound.tail(12)) == (1, 0)


def test_tau_stays_below_one_where_a_float_would_round():
    bound = complexity(0.01, 1, 1, 1, [COIN] * 11)
    assert bound.tau < 1
    assert float(mpmath.log10(1 - bound.tau)) == pytest.approx(-2047 * math.log10(44000))


@pytest.mark.parametrize("stages", [6, 12, 25, 120, 5000])
def test_any_horizon_is_computed_printed_and_compared(stages):
    bound, shorter = (complexity(0.01, 1, 1, 1, [COIN] * count) for count in (stages - 1, stages - 2))
    expected = (stages - 1) * math.log10(2) + math.log10(
        (1 - 2.0 ** (1 - stages)) * math.log10(4000 * (stages - 1))
    )
    assert float(mpmath.log10(mpmath.log10(bound.P))) == pytest.approx(expected, rel=0.01)
    assert 1 < shorter.expected_iterations < bound.expected_iterations < math.inf
    assert 0 < bound.one_minus_tau < shorter.one_minus_tau
    assert bound.tail(10**100) == 1
    assert (
        max(map(len, [repr(bound), *map(str, (bound.P, bound.R, bound.tau, bound.expected_iterations))]))
        < 700
    )
    assert "inf" not in repr(bound)


def test_the_bound_falls_with_strong_convexity_and_only_lans_grows_with_the_states():
    weak, strong = (complexity(0.1, 1, mu, 2, [COIN, [0.2, 0.3, 0.5]]) for mu in (1, 10))
    assert strong.expected_iterations < weak.expected_iterations
    assert weak.lan([2, 3], delta=[1, 0.5]) == (3**2 + 5**3) * 3 + 2
    assert weak.lan(2) == 2 * 81**2 * 3 + 2
    assert float(mpmath.log10(weak.lan(1000))) == pytest.approx(1000 * math.log10(81) + math.log10(6))


def test_a_tiny_feasible_set_needs_one_iteration():
    assert complexity(1.0, 1, 1, 0.1, [COIN]).R == complexity(1.0, 1, 1, 0, [COIN] * 30).R == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"epsilon": 0}, "epsilon must be a positive"),
        ({"epsilon": math.nan}, "epsilon must be a positive"),
        ({"epsilon": "small"}, "epsilon must be a positive"),
        ({"epsilon": 40}, "epsilon below .* = 40"),
        ({"lipschitz": [1, 1, 1]}, "lipschitz has 3 entries"),
        ({"lipschitz": [1, -1]}, "lipschitz is -1 for t = 2"),
        ({"strong_convexity": [0, 1]}, "strong_convexity is 0 for t = 1"),
        ({"diameter": [1, math.inf]}, "diameter is inf for t = 2"),
        ({"diameter": ["wide", 1]}, "diameter must hold numbers"),
        ({"probabilities": COIN}, "a list of probabilities for each"),
        ({"probabilities": []}, "a list of probabilities for each"),
        ({"probabilities": [COIN, [0.5, 0.4]]}, "stage 3 sum to 0.9"),
        ({"probabilities": [[1.5, -0.5], COIN]}, "stage 2 hold -0.5"),
    ],
)
def test_bad_arguments_are_refused(change, words):
    good = {"epsilon": 1, "lipschitz": 1, "strong_convexity": 1, "diameter": 1, "probabilities": [COIN, COIN]}
    with pytest.raises(ModelError, match=words):
        complexity(**good | change)


@pytest.mark.parametrize("n", [-1, math.nan, "many"])
def test_a_bad_count_is_refused(n):
    with pytest.raises(ModelError, match="number of iterations"):
        complexity(1, 1, 1, 1, [COIN]).tail(n)
