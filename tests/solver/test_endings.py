"""Runs that do not simply close a gap from nothing."""

import pyomo.environ as pyo
import pytest

import pyomo_bsddp as bsddp
from tests.acceptance.checks import assert_names, assert_proven, condition, solve


def shop(stages=3):
    """Each demand is 1 or 3, and is bought at a price of 1 with no reason to stock."""
    m = pyo.ConcreteModel()

    @m.Block(range(stages))
    def stage(b, t):
        b.before, b.after, b.buy = pyo.Var(), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 5))
        b.demand = pyo.Param(initialize=2, mutable=True)
        b.balance = pyo.Constraint(expr=b.after == b.before + b.buy - b.demand)
        b.cost = pyo.Objective(expr=b.buy + b.after)
        b.stock = bsddp.State(b.before, b.after, initial=0)
        b.sales = bsddp.Noise(b.demand, [1, 3])

    return m


@pytest.mark.parametrize("risk", [None, bsddp.WorstCase()])
def test_an_unbounded_stage_before_an_infeasible_one_is_infeasible(risk):
    m = shop()
    m.stage[0].gift = pyo.Var()
    m.stage[0].cost.expr -= m.stage[0].gift
    assert condition(solve(m)) == "unbounded"
    m.stage[2].quota = pyo.Constraint(expr=m.stage[2].buy >= 2 * m.stage[2].demand)
    results = solve(m, risk=risk)
    assert condition(results) == "infeasible"
    assert_names(results.solver.termination_message, "stage 2", "demand = 3", "quota")


@pytest.mark.parametrize("certificate", ["exact", "inner", "statistical"])
def test_a_finished_run_resumes_for_one_iteration(certificate, tmp_path):
    first = solve(shop(), certificate=certificate, checkpoint=tmp_path / "run")
    again = solve(shop(), certificate=certificate, policy=tmp_path / "run")
    assert condition(again) == condition(first)
    assert len(again.history) == len(first.history) + 1


def test_a_dead_end_that_cuts_cannot_avoid_ends_the_run_and_is_named():
    pytest.importorskip("cyipopt")
    m = shop(2)
    last = m.stage[1]
    last.spare = pyo.Var(bounds=(0, 3 - last.demand))
    last.cost.expr -= pyo.log(last.spare)
    results = solve(m)
    assert results.certificate.kind == "none" and len(results.history) < 50
    assert_names(results.solver.termination_message, "leave stage 0 with stock = ")


@pytest.mark.parametrize("left_out", [0, 1, 2])
def test_any_stage_can_be_deactivated(left_out):
    m = shop()
    m.stage[left_out].deactivate()
    assert_proven(solve(m), 4)


def test_a_state_that_the_first_stage_cannot_use_is_not_passed_over_in_silence():
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(2)
    m.stock = pyo.Var(m.T, bounds=(0, 9))
    m.decay = pyo.Constraint(m.T, rule=lambda m, t: m.stock[t] == (8 if t == 1 else m.stock[t - 1]) / 2)
    policy = solve(m, stages=m.T).policy
    assert policy.decide(1, {})["stock"] == pytest.approx(4)
    with pytest.warns(bsddp.ModelWarning, match="stock are not used: stage 1 has no incoming state"):
        policy.decide(1, {"stock": 2})


def test_a_risk_averse_cycle_ends_by_itself_and_claims_no_gap():
    results = solve(shop(1), graph=bsddp.cyclic_graph([0], 0.5), risk=bsddp.WorstCase())
    assert results.policy.bound == pytest.approx(2 + 3)  # the first demand is averaged, the others are 3
    assert_names(results.solver.termination_message, "bound stalled, which", "no certificate")
