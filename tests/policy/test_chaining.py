"""An answer of ``decide`` is the next stage's state, also where both stages have a thing of that name."""

import pyomo.environ as pyo
import pytest

import pyomo_bsddp as bsddp
from tests.acceptance.checks import solve


def needs(last_need):
    """Stage t must order t times its demand, and the last stage something more."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(3)
    m.demand = pyo.Param(m.T, initialize=1, mutable=True)
    m.order = pyo.Var(m.T, bounds=(0, 40))
    m.cover = pyo.Constraint(
        m.T, rule=lambda m, t: m.order[t] >= t * m.demand[t] + int(t == 3) * last_need(m)
    )
    m.cost = pyo.Objective(expr=sum(m.order.values()))
    for t in m.T:
        m.add_component(f"sales{t}", bsddp.Noise(m.demand[t], [1, 3] if t > 1 else [1]))
    return m


def orders(policy):
    answer, found = {}, []
    for t in (1, 2, 3):
        answer = policy.decide(t, answer, {"demand": t})
        found.append(answer["order"])
    return found


@pytest.mark.parametrize("last_need", [lambda m: m.demand[1], lambda m: m.order[1]])
def test_a_value_carried_past_a_stage_is_not_taken_for_that_stages_own(last_need):
    m = needs(last_need)
    assert orders(solve(m, stages=m.T).policy) == pytest.approx([1, 4, 10])


def test_a_decision_made_ahead_is_not_taken_for_the_stages_own():
    m = needs(lambda m: 0)
    stages = bsddp.Stages(m.T, before_noise=[m.order[2], m.order[3]])
    assert orders(solve(m, stages=stages).policy) == pytest.approx([1, 6, 9])


@pytest.mark.parametrize("on_the_model", ["order", "spent"])
def test_a_state_on_the_model_is_not_taken_for_a_blocks_component_of_its_name(on_the_model):
    m = pyo.ConcreteModel()

    @m.Block([1, 2, 3])
    def stage(b, t):
        b.order = pyo.Var(bounds=(0, t))
        b.spent = pyo.Expression(expr=b.order)
        b.gain = pyo.Objective(expr=(4 - t) * b.order, sense=pyo.maximize)

    if on_the_model == "order":
        m.order = pyo.Var(bounds=(0, 2.5))
        m.limit = pyo.Constraint([2, 3], rule=lambda m, t: m.stage[t].order <= m.order)
    else:
        m.spent = pyo.Constraint(expr=sum(b.spent for b in m.stage.values()) <= 5.5)
    policy, answer = solve(m).policy, {}
    for t in (1, 2, 3):
        answer = policy.decide(t, answer)
    assert answer["order"] == pytest.approx(2.5)
