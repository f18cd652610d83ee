"""What a run says while it works, and when it stops short."""

import _thread
import io
import itertools

import pytest

import pyomo_bsddp as bsddp
from examples.hydrothermal import build_model
from tests.acceptance.checks import assert_proven, condition, solve
from tests.models import pitfalls, textbook


def test_the_strict_method_warns_when_repeats_are_too_rare():
    with pytest.warns(
        bsddp.ModelWarning, match=r"among 1.02e\+03 equal scenarios, so about 0.0487 of the 10 "
    ):
        solve(build_model(chances=None), method="bsddp-strict", iteration_limit=10, certificate="none")


def test_a_false_bound_is_set_aside_with_a_warning():
    with pytest.warns(bsddp.ModelWarning, match="bound 3 is false.*stage 1"):
        assert_proven(solve(pitfalls.stocking(), bound=3), 6)


def test_a_bound_taken_on_trust_is_named_at_a_limit():
    with pytest.warns(bsddp.ModelWarning, match="bound 3 still binds after stage 1"):
        options = {"method": "bsddp-strict", "certificate": "none", "iteration_limit": 20}
        results = solve(pitfalls.stocking(), bound=3, **options)
    assert "rests on the given bound 3" in results.solver.termination_message


def test_a_long_run_logs_few_rows_and_its_last():
    solve(textbook.hydro_thermal(), certificate="none", iteration_limit=70, tee=(log := io.StringIO()))
    rows = [line.split()[0] for line in log.getvalue().splitlines() if line[:10].strip().isdigit()]
    assert rows == ["1", "2", "4", "8", "16", "32", "64", "70"]


def test_the_progress_bar_is_shown_on_request_only(capsys):
    solve(pitfalls.stocking())
    assert capsys.readouterr().err == ""
    solve(pitfalls.stocking(), progress=True, iteration_limit=5)
    assert "0/5" in capsys.readouterr().err


def test_a_real_interrupt_keeps_a_policy_that_decides():
    def scenarios():
        for k in itertools.count():
            if k == 5:
                _thread.interrupt_main()
            yield (0, k % 2)

    results = solve(model := pitfalls.stocking(), scenarios=scenarios(), certificate="none")
    assert condition(results) == "userInterrupt"
    assert model.stage[1].x.value == results.policy.decide(1, {"x_state": 0})["x"] == pytest.approx(6)
