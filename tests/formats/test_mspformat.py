import pytest

import pyomo_bsddp as bsddp
from pyomo_bsddp.errors import ModelWarning
from tests.formats.samples import optimum, orchard, save, save_pair, shop, solve


def test_independent_stages_collapse_and_a_long_lag_is_carried(tmp_path):
    policy = solve(save_pair(tmp_path, *orchard())).policy
    paths = policy.simulate(20)
    assert policy.bound == pytest.approx(8)
    assert list(paths.loc[0].index) == [0, 1, 2]
    assert list(paths.loc[0, "trees"][:2]) == pytest.approx([8, 0])
    assert set(paths["yield"].dropna()) == {0.5, 1}


def test_a_lattice_with_memory_keeps_its_nodes(tmp_path):
    problem, lattice = orchard()
    problem["variables"][1] |= {"obj": [1], "ub": [10]}
    problem["constraints"][0]["lhs"][0]["stage"] = 1
    lattice["b"]["successors"], lattice["c"]["successors"] = {"poor": 1}, {"good": 1, "poor": 0}
    lattice["unvisited"] = {"stage": 2, "state": {"yield": 9}, "successors": {}}
    path = save_pair(tmp_path, problem, lattice)
    assert list(bsddp.read(path)[0].stage) == ["a", "b", "c", "good", "poor"]
    assert optimum(path) == pytest.approx((8 + 4) / 2)


@pytest.mark.parametrize(
    ("chain", "mean"),
    [
        ([{"ADD": "yield"}, {"MUL": -1}, {"ADD": [5]}], 4.25),
        ([{"MUL": "yield"}, {"ADD": 1}, {"MUL": [{"ADD": 1}, {"ADD": "yield"}]}], (1.5**2 + 2**2) / 2),
        ([{"ADD": "yield"}] * 500, 375),
        pytest.param(["-inf"], 0, marks=pytest.mark.filterwarnings("ignore:No constraint")),
    ],
)
def test_chains_run_from_left_to_right(chain, mean, tmp_path):
    problem, lattice = orchard()
    problem["constraints"][0]["rhs"], problem["variables"][0]["ub"] = chain, [0]
    assert optimum(save_pair(tmp_path, problem, lattice)) == pytest.approx(5 * mean)


def test_maximising_with_integers_and_random_costs_and_bounds(tmp_path):
    problem, lattice = orchard()
    problem["maximize"], problem["constraints"] = True, []
    problem["variables"][0] |= {"type": "INTEGER", "ub": [2.5]}
    problem["variables"][2] |= {"obj": ["yield"], "ub": ["yield"]}
    assert optimum(save_pair(tmp_path, problem, lattice)) == pytest.approx(2 + 7 + (0.25 + 1) / 2)


def test_a_value_that_one_node_lacks_is_zero_with_a_warning(tmp_path):
    problem, lattice = orchard()
    lattice["poor"]["state"] = {}
    with pytest.warns(ModelWarning, match='poor.state: "yield" has no value'):
        assert optimum(save_pair(tmp_path, problem, lattice)) == pytest.approx(14)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ((0, "maximize"), "false", "maximize: expected true or false"),
        ((0, "variables", 1, "stage"), 0, r"variables\[1\]: .*declared twice in stage 0"),
        ((0, "variables", 1, "stage"), 10**15, "stage 1 has no variable"),
        ((0, "variables", 0, "lb"), ["inf"], r"variables\[0\].lb: .*not finite"),
        ((0, "constraints", 0, "type"), "GE", 'Did you mean "GEQ"'),
        (
            (0, "constraints", 0, "lhs", 1, "stage"),
            1,
            r'lhs\[1\].name: "bought" is not a variable of stage 1',
        ),
        ((0, "constraints", 0, "rhs"), ["yeild"], r'rhs\[0\]: "yeild" is not a random variable'),
        ((0, "constraints", 0, "rhs"), [{"ADD": 1, "MUL": 2}], "one key"),
        ((0, "constraints", 0, "rhs"), [{"ADD": "yield"}, {"MUL": 2}] * 200, "limit of 100"),
        ((1, "b", "successors"), {"poor": 0.333, "good": 0.666}, "lattice.json, at b.successors: .*0.999"),
        ((1, "a", "successors"), {"good": 1}, "from stage 0 to stage 2"),
        ((1, "good", "stage"), 3, "good.stage: expected a whole number, from 0 to 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_the_place(place, value, message, tmp_path):
    documents = parent = orchard()
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    with pytest.raises(bsddp.ModelError, match=message):
        bsddp.read(save_pair(tmp_path, *documents))


def test_files_given_in_the_wrong_place_are_named_for_what_they_are(tmp_path):
    problem, lattice = (save(tmp_path, document, f"{i}.json") for i, document in enumerate(orchard()))
    assert optimum(problem, lattice) == pytest.approx(8)
    for files, message in [
        ([problem], "lattice.json is missing"),
        ([lattice, problem], "this is a lattice"),
        ([save(tmp_path, shop()), lattice], "takes no lattice"),
        ([save(tmp_path, shop()["subproblems"]["buy"]["subproblem"], "a.json")], "MathOptFormat"),
        ([tmp_path / "absent.json"], "Cannot read .*absent.json"),
        ([tmp_path], "Cannot read"),
        ([None], "path of a file"),
    ]:
        with pytest.raises(bsddp.ModelError, match=message):
            bsddp.read(*files)
