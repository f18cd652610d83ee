"""The compiled passes do what the passes in Python do."""

import numpy as np
import pytest

from pyomo_bsddp.algorithm.node import Node
from pyomo_bsddp.backends import toolbox
from tests.acceptance.checks import assert_cuts_valid, assert_matches_reference, solve
from tests.models import generated, textbook


@pytest.fixture(autouse=True)
def passes(monkeypatch):
    """Small models get the kernel at once. Collects (forward, steps asked for, steps done) of each pass."""
    from pyomo_bsddp.algorithm.express.passes import Line

    monkeypatch.setattr(toolbox.Toolbox, "kernel_pays", lambda *_: True)
    seen, run = [], Line._run

    def watched(line, forward, steps, states):
        done, rise = run(line, forward, steps, states)
        seen.append((forward, len(steps), done))
        return done, rise

    monkeypatch.setattr(Line, "_run", watched)
    return seen


def problem_of(name):
    if name in textbook.CASES:
        return textbook.CASES[name].build(), textbook.CASES[name].options
    instance = generated.draw(0, stages=6, outcomes=6, **({name: True} if name != "chain" else {}))
    return instance.model(), instance.options()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("chain", "bsddp"),
        ("random_first", "sddp"),
        ("zero_probabilities", "sddp"),
        ("endless_hydro", "bsddp"),
    ],
)
def test_the_same_cuts_as_in_python(name, method, passes, monkeypatch):
    """Rounding settles ties, between cuts or between the slopes at a kink, so Γ is what is compared."""
    model, options = problem_of(name)
    options |= {"method": method, "iteration_limit": 40, "certificate": "none"}
    compiled = solve(model, **options)
    assert {forward for forward, _, done in passes if done} == {True, False}
    monkeypatch.setattr(Node, "kernel", lambda _: None)
    plain = solve(model, **options)
    assert compiled.history.bound.tolist() == pytest.approx(plain.history.bound.tolist(), rel=1e-9)
    assert compiled.policy._progress.rise == pytest.approx(plain.policy._progress.rise, abs=1e-9)
    assert compiled.solves == plain.solves
    for ours, theirs in zip(*(run.policy._approximation.futures for run in (compiled, plain)), strict=True):
        np.testing.assert_allclose(ours.cuts.points[:4], theirs.cuts.points[:4], atol=1e-8)
        points = np.nan_to_num(np.vstack([ours.cuts.points, theirs.cuts.points]))
        np.testing.assert_allclose(ours.values(points), theirs.values(points), atol=1e-8)


@pytest.mark.parametrize(
    "shape",
    [{}, {"graph": True}, {"risk": True}, {"integer_stages": 1}, {"states": 0}, {"open_bounds": True}],
    ids=str,
)
def test_random_problems(shape):
    instance = generated.draw(0, stages=4, **shape)
    results = assert_matches_reference(instance, threads=2)
    if not shape:
        assert_cuts_valid(instance, results.policy, np.random.default_rng(0))


def test_python_takes_over_where_a_stage_is_infeasible(passes):
    for seed in range(8):
        assert_matches_reference(generated.draw(seed, stages=4, recourse=False, rows=1), method="sddp")
    assert {forward for forward, steps, done in passes if done < steps} == {True, False}
