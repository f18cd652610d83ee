import io
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pyomo_bsddp as bsddp
from tests.models import pitfalls, textbook
from tests.policy.dams import dams, solve, train, water


@pytest.fixture(scope="module")
def results():
    return solve(dams(labels=["$x_$", "_b", r"\$c", "$"]))


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    (found,) = [line for line in ax.lines if line.get_label().startswith(label)]
    return found


def ticks(ax):
    return [tick.get_text() for tick in ax.get_xticklabels()]


def test_convergence_shows_the_bounds_and_the_certificate(results, ax):
    assert bsddp.plot.convergence(results, "solves", ax=ax) is ax
    assert np.array_equal(line(ax, "lower bound").get_xydata(), results.history[["solves", "bound"]])
    assert line(ax, "exact certificate").get_ydata()[0] == results.certificate.value
    assert line(ax, "the policy's cost").get_ydata()[-1] == pytest.approx(results.certificate.value)


def test_a_maximisation_has_an_upper_bound_and_positive_water_values(ax):
    policy = solve(pitfalls.selling()).policy
    assert line(bsddp.plot.convergence(policy, ax=Figure().add_subplot()), "upper bound").get_ydata()[
        -1
    ] == pytest.approx(24)
    stock, values = line(bsddp.plot.water_values(policy, 1, ax=ax), "after stage 1").get_data()
    assert np.interp(5, stock, values) == pytest.approx(2)


def test_the_cost_to_go_and_water_values_are_the_policys(results):
    for picture, part in (
        (bsddp.plot.cost_to_go, lambda v, s: v),
        (bsddp.plot.water_values, lambda v, s: -s["water[low]"]),
    ):
        ax = picture(results.policy, ["_b"], "water[low]", {"water[high]": 7}, ax=Figure().add_subplot())
        states, values = line(ax, "after stage _b").get_data()
        assert (states[0], states[-1]) == (0, 60)
        assert values[50] == part(*results.policy.cost_to_go("_b", water(7, states[50])))


def test_a_fan_shows_quantiles_in_the_order_of_the_stages(results, ax):
    paths = results.policy.simulate(30)
    bsddp.plot.fan(pd.read_csv(io.StringIO(paths.to_csv())), "volume[high]", ax=ax)
    by_stage = paths.groupby("stage", sort=False)["volume[high]"]
    assert line(ax, "median").get_ydata() == pytest.approx(by_stage.median().tolist())
    band = next(band for band in ax.collections if band.get_label() == "5% to 95%")
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(by_stage.quantile(0.95).max())


def test_a_markov_chains_nodes_share_their_stage(ax):
    policy = train(textbook.markov_uncertainty(), 1, graph=textbook.climate_graph()).policy
    assert ticks(bsddp.plot.fan(policy.simulate(20), "volume", ax=ax)) == ["1", "2", "3"]


def test_a_cycle_goes_by_steps_and_its_costs_are_discounted(ax):
    paths = train(textbook.endless_constant(), 1, graph=textbook.endless_graph()).policy.simulate(2, steps=3)
    assert ticks(bsddp.plot.fan(paths, "stage_cost", ax=Figure().add_subplot())) == ["0", "1", "2"]
    assert line(bsddp.plot.costs(paths, ax=ax), "mean").get_xdata()[0] == pytest.approx(2 + 1.8 + 1.62)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(100)


def test_names_stay_text_in_a_figure_of_its_own(results):
    matplotlib.use("Agg")
    ax = bsddp.plot.fan(results.policy.simulate(3).rename(columns={"fuel": "$a_$"}), "$a_$")
    bsddp.plot.water_values(results.policy, ax=ax.inset_axes((0, 0, 0.5, 0.5)))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(page := io.StringIO(), format="svg")
    sys.modules["matplotlib.pyplot"].close(ax.figure)
    for text in ("$a_$", "$x_$", "after stage $x_$", r"\$c", "$"):
        assert f">{text}</text>" in page.getvalue()


def test_wrong_arguments_are_refused_by_name(results, ax):
    for draw, words in [
        (lambda: bsddp.plot.fan(results.policy.simulate(1), "volume", ax=ax), r"It has volume\[low\]"),
        (lambda: bsddp.plot.costs(results, ax=ax), "policy.simulate"),
        (lambda: bsddp.plot.convergence(results, "time", ax=ax), "'seconds'"),
        (lambda: bsddp.plot.cost_to_go(results.policy, 9, ax=ax), "no stage 9"),
        (
            lambda: bsddp.plot.water_values(results.policy, state="lake", ax=ax),
            r"no state lake.*water\[high\]",
        ),
    ]:
        with pytest.raises(bsddp.ModelError, match=words):
            draw()


def test_without_matplotlib_the_error_has_the_install_line(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        bsddp.plot.convergence(results)
