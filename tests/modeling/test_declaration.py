import pyomo.environ as pyo
import pytest

import pyomo_bsddp as bsddp
from tests.acceptance.checks import assert_proven, refusal, solve
from tests.models.pitfalls import stocking


@pytest.mark.parametrize("hold", [lambda item: [item], lambda item: (item,), lambda item: {1: item}])
def test_a_noise_or_a_state_in_a_container_is_refused(hold):
    m = stocking()
    m.price = pyo.Param(mutable=True, initialize=1)
    m.prices = hold(bsddp.Noise(m.price, [1, 2]))
    assert "that holds a Noise" in refusal(m)
    m = stocking()
    m.stage[2].stocks = hold(bsddp.State(m.stage[2].x_in, m.stage[2].u))
    assert "stage[2].stocks is a" in refusal(m)


def test_a_list_of_noises_that_are_on_the_model_is_harmless():
    m = stocking()
    m.all_noises = list(m.component_objects(bsddp.Noise))
    assert_proven(solve(m), 6)


def test_a_noise_that_is_dropped_unused_warns():
    m = stocking()
    with pytest.warns(bsddp.ModelWarning, match="Noise was never added"):
        bsddp.Noise(m.stage[2].d, [1, 2])
