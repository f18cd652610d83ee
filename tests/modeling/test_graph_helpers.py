import numpy as np
import pandas as pd
import pytest

from pyomo_bsddp import ROOT, ModelError, cyclic_graph, fit_markov_chain, markov_graph


def edges(graph):
    return {(tail, head): probability for tail, head, probability in graph.edges(data="probability")}


@pytest.mark.parametrize("first", [[1.0], [[1.0]], np.ones((1, 1))])
def test_markov_graph(first):
    assert edges(markov_graph([first, [[0.75, 0.25]], [[1, 0], [0.4, 0.5]]])) == {
        (ROOT, (1, 0)): 1,
        ((1, 0), (2, 0)): 0.75,
        ((1, 0), (2, 1)): 0.25,
        ((2, 0), (3, 0)): 1,
        ((2, 1), (3, 0)): 0.4,
        ((2, 1), (3, 1)): 0.5,
    }


def test_a_node_that_cannot_occur_is_not_left_unreachable():
    assert edges(markov_graph([[1, 0]])) == {(ROOT, (1, 0)): 1, (ROOT, (1, 1)): 0}


def test_cyclic_graph():
    assert edges(cyclic_graph(["wet", "dry"], 0.9)) == {
        (ROOT, "wet"): 1,
        ("wet", "dry"): 1,
        ("dry", "wet"): 0.9,
    }
    assert edges(cyclic_graph(range(1), 0.5)) == {(ROOT, 0): 1, (0, 0): 0.5}


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (markov_graph, [[]], "list of matrices"),
        (markov_graph, [[np.eye(2)]], "root's one row"),
        (markov_graph, [[[0.5, 0.5], np.eye(3)]], r"matrices\[1\].*2 nodes of stage 1"),
        (markov_graph, [[[0.5, 0.5], [[0.9, 0.3], [0.1, 0.7]]]], "Row 0.*1.2.*transposed"),
        (markov_graph, [[[1.5, -0.5]]], "-0.5"),
        (markov_graph, [[[np.nan]]], "nan"),
        (markov_graph, [[[[1], [0.5, 0.5]]]], "one length"),
        (cyclic_graph, [[1, 2], 1], "undiscounted"),
        (cyclic_graph, [[1, 2, 1], 0.5], "label 1 2 times"),
        (cyclic_graph, ["year", 0.5], "list of stage labels"),
        (fit_markov_chain, [[[1, 2], [3, np.nan]], 2], r"paths\[1\]\[1\]"),
        (fit_markov_chain, [[1, 2, 3], 2], "a row per path"),
        (fit_markov_chain, [np.eye(3), [1, 2]], "3 stages"),
        (fit_markov_chain, [pd.DataFrame({"May": [1, "dry"]}, [1990, 1991]), 2], "row 1991, column May.*dry"),
        (fit_markov_chain, [pd.DataFrame({"path": [7, 7, 8], "stage": [1, 2, 1], "a": 0}), 2], r"\(8, 2\)"),
        (fit_markov_chain, [pd.DataFrame({"path": [7, 7], "stage": [1, 1], "a": 0}), 2], "more than once"),
    ],
)
def test_refusals(build, arguments, message):
    with pytest.raises(ModelError, match=message):
        build(*arguments)


def test_a_fit_recovers_the_chain_that_made_the_paths():
    rng, transitions = np.random.default_rng(0), np.array([[0.8, 0.2], [0.4, 0.6]])
    regimes = np.zeros((4000, 3), dtype=int)
    for t in 1, 2:
        regimes[:, t] = rng.random(4000) < transitions[regimes[:, t - 1], 1]
    chain = fit_markov_chain(10 + 50 * regimes + rng.normal(size=regimes.shape), [1, 2, 2])
    assert (chain.paths == regimes).all()
    assert chain.matrices[2] == pytest.approx(transitions, abs=0.04)
    assert chain.values == pytest.approx(
        {(1, 0): 10, (2, 0): 10, (2, 1): 60, (3, 0): 10, (3, 1): 60}, abs=0.2
    )
    assert set(chain.graph) == {ROOT, *chain.nodes}


def test_a_fit_keeps_each_stage_s_mean_and_repeats_with_its_seed():
    paths = np.random.default_rng(1).lognormal(size=(60, 4, 2))
    chain, reached = fit_markov_chain(paths, 5, seed=3), np.ones(1)
    for t, matrix in enumerate(chain.matrices):
        reached = reached @ matrix
        assert reached @ [chain.values[t + 1, i] for i in range(5)] == pytest.approx(paths[:, t].mean(axis=0))
    assert (fit_markov_chain(paths * [1, 1024], 5, seed=3).paths == chain.paths).all()


def test_tables_give_the_same_fit_as_arrays():
    paths = np.array([[5, 1], [5, 2], [5, 9], [5, 10]])
    wide = pd.DataFrame(paths, columns=[1, 2])
    long = wide.rename_axis(index="path", columns="stage").stack().to_frame("inflow")
    assert fit_markov_chain(wide, 2).values == {(1, 0): 5, (2, 0): 1.5, (2, 1): 9.5}
    for table in long, long.reset_index()[::-1]:
        chain = fit_markov_chain(table, 2)
        assert sorted(chain.samples[2, 1]["inflow"]) == [9, 10]
        assert chain.values[2, 0]["inflow"] == 1.5


def test_a_markov_chain_may_come_in_single_precision():
    thirds = np.full((1, 3), 1 / 3, dtype=np.float32)
    assert thirds.astype(float).sum() > 1 + 1e-9
    assert markov_graph([thirds]).out_degree(ROOT) == 3
