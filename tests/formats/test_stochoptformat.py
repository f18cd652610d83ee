import math

import pyomo.environ as pyo
import pytest

import pyomo_bsddp as bsddp
from pyomo_bsddp.errors import ModelWarning
from tests.formats.samples import (
    affine,
    call,
    nonlinear,
    one_stage,
    optimum,
    quadratic,
    save,
    shop,
    solve,
    subproblem,
    variable,
    within,
)


def test_the_model_is_ordinary_and_results_use_the_file_s_names(tmp_path):
    model, graph = bsddp.read(save(tmp_path, shop()))
    assert list(model.stage) == ["spring", "autumn"]
    assert list(graph.edges(data="probability")) == [(bsddp.ROOT, "spring", 1), ("spring", "autumn", 1)]
    policy = pyo.SolverFactory("bsddp").solve(model.clone(), graph=graph).policy
    assert policy.bound == pytest.approx(6)
    assert {"x′[1]", "held", "rush", "δ", "dual(meet[1])"} <= set(policy.simulate(2, duals=True))
    assert policy.decide("autumn", {"stock": 1}, {"δ": 5})["rush"] == pytest.approx(4)


@pytest.mark.parametrize(
    "names",
    [("stock", "name", "_data"), ("objective", "noise", "stage_cost"), ("", "a'\"\n.b", "__import__('os')")],
)
def test_any_name_will_do(names, tmp_path):
    assert optimum(save(tmp_path, shop(*names))) == pytest.approx(6)


def test_a_random_coefficient_on_the_incoming_state(tmp_path):
    document = shop()
    sell = document["subproblems"]["sell"]["subproblem"]
    sell["constraints"][0]["function"] = quadratic([(0.1, "δ", "held")], {"rush": 1}, -1.2)
    sell["constraints"].append(within(variable("δ"), "EqualTo", value=99))
    sell["objective"]["function"] = affine({"rush": 5})
    assert optimum(save(tmp_path, document)) == pytest.approx(2 + 0.5 * 5 * 0.8)


def test_a_cycle_is_discounted_by_what_its_probabilities_lack(tmp_path):
    document = one_stage(subproblem(["x"], affine({"x": 1}), [within(variable("x"), "GreaterThan", lower=2)]))
    document["nodes"]["only"]["successors"] = {"only": 0.5}
    assert solve(
        save(tmp_path, document), iteration_limit=40, certificate="none"
    ).policy.bound == pytest.approx(4)


def test_the_minority_sense_is_negated(tmp_path):
    document = shop()
    document["subproblems"]["sell"]["subproblem"]["objective"] = {
        "sense": "max",
        "function": affine({"rush": -3}),
    }
    with pytest.warns(ModelWarning, match="sell.*senses are mixed"):
        assert optimum(save(tmp_path, document)) == pytest.approx(6)


def test_states_that_a_node_lacks_or_only_passes_on(tmp_path):
    document = shop()
    document["nodes"]["spring"]["successors"] = {"summer": 1, "never": 0}
    document["nodes"]["summer"] = {"subproblem": "wait", "successors": {"autumn": 1}}
    document["nodes"]["never"] = {"subproblem": "wait"}
    wait = subproblem(["x", "y"], None, [], "feasibility")
    states = {"stock": {"in": "x", "out": "x"}, "spare": {"in": "y", "out": "x"}}
    document["subproblems"]["wait"] = {"state_variables": states, "subproblem": wait}
    assert optimum(save(tmp_path, document)) == pytest.approx(6)


def entries(*rows):
    """A vector function of the variable t, where a row says "t", and of numbers."""
    return {
        "type": "VectorAffineFunction",
        "terms": [
            {"output_index": index, "scalar_term": {"coefficient": 1, "variable": "t"}}
            for index, row in enumerate(rows, 1)
            if row == "t"
        ],
        "constants": [0 if row == "t" else row for row in rows],
    }


@pytest.mark.parametrize(
    ("constraints", "least"),
    [
        ([within(affine({"t": 2}, 1), "Interval", lower=4, upper=9)], 1.5),
        ([within(variable("t"), "GreaterThan", lower=value) for value in (2, 1)], 2),
        ([within(variable("t"), "Parameter", value=3)], 3),
        ([within(variable("t"), "GreaterThan", lower=2.5), within(variable("t"), "Integer")], 3),
        ([within(affine({"t": 1}, -0.25), "ZeroOne")], 0.25),
        ([within({"type": "VectorOfVariables", "variables": ["t"]}, "Nonnegatives", dimension=1)], 0),
        ([within(entries("t", 0), "Zeros", dimension=2)], 0),
        ([within(entries(1, "t"), "HyperRectangle", lower=[0, -4], upper=[1, 4])], -4),
        ([within(entries("t", 3, -4), "NormInfinityCone", dimension=3)], 4),
        ([within(entries("t", 3, -4), "NormOneCone", dimension=3)], 7),
        ([within(entries("t", 3, -4), "SecondOrderCone", dimension=3)], 5),
        ([within(entries(5, 3, "t"), "SecondOrderCone", dimension=3)], -4),
        ([within(entries("t", 2, 6), "RotatedSecondOrderCone", dimension=3)], 9),
        ([within(entries(4, 2, "t"), "ExponentialCone")], 2 * math.exp(2)),
        ([within(entries("t", 4, 6), "PowerCone", exponent=0.5)], 9),
        ([within(quadratic([(2, "t", "t")]), "LessThan", upper=9)], -3),
        (
            [
                within(
                    nonlinear(call("log2", {"type": "node", "index": 1}), call("+", "t", 1)),
                    "GreaterThan",
                    lower=3,
                )
            ],
            7,
        ),
    ],
    ids=lambda value: value[-1]["set"]["type"] if isinstance(value, list) else None,
)
def test_each_set_means_what_it_should(constraints, least, tmp_path):
    if any(word in str(constraints) for word in ("Order", "Power", "Quadratic", "Nonlinear")):
        pytest.importorskip("cyipopt")
    path = save(tmp_path, one_stage(subproblem(["t"], variable("t"), constraints)))
    assert solve(path, rel_gap=1e-5).policy.bound == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "value"),
    [
        (quadratic([(6, "x", "x"), (2, "x", "y"), (3, "y", "x")], {"x": 1}, 7), 3 * 4 + 5 * 6 + 2 + 7),
        (nonlinear(call("-", call("-", "x"), "y", 1)), -6),
        (nonlinear(call("*", call("inv", "x"), call("abs2", "y"), call("exp2", "x"))), 18),
        (nonlinear(call("ifelse", call("<=", "x", "y"), call("max", "x", 9), call("min", 1, 2))), 9),
        (nonlinear(call("^", call("expm1", call("log1p", "y")), {"type": "real", "value": 2})), 9),
    ],
)
def test_functions_have_their_values(function, value, tmp_path):
    model, _ = bsddp.read(save(tmp_path, one_stage(subproblem(["x", "y"], function, []))))
    stage = model.stage["only"]
    stage.x, stage.y = 2, 3
    assert pyo.value(stage.objective) == pytest.approx(value)


def node(index):
    return {"type": "node", "index": index}


SELL = "subproblems", "sell", "subproblem"
COST = (*SELL, "objective", "function")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("version", "major"), 2, "at version: StochOptFormat 2.0 is not supported"),
        (("root", "successors"), {}, "root.successors: the root leads to no node"),
        (("root", "state_variables", "stock"), "0", 'stock: expected a finite number, but found "0"'),
        (("nodes", "spring", "successors"), {"autum": 1}, 'successors.autum: .*Did you mean "autumn"'),
        (("nodes", "spring", "successors"), {"autumn": 1, "spring": 0.5}, "sum to 1.5"),
        (("nodes", "spring", "successors"), {}, "nodes.autumn: no path leads here"),
        (("nodes", "spring", "subproblem"), "by", 'spring.subproblem: "by" is not a subproblem'),
        (("nodes", "autumn", "realizations", 1, "probability"), 0.499, "autumn.realizations: .*sum to 0.999"),
        (("nodes", "autumn", "realizations", 1, "probability"), -1, r"realizations\[1\].probability"),
        (("nodes", "autumn", "realizations", 1, "support"), {}, r'\[1\].support: .*"δ" is given no value'),
        (("nodes", "autumn", "realizations", 0, "support", "δ"), math.nan, "support.δ: .*found nan"),
        (("nodes", "autumn", "realizations"), [], '"δ" is given no value'),
        (("subproblems", "buy", "state_variables"), {}, 'stock: .*no value from the node "spring"'),
        (("validation_scenarios", 1, 0, "node"), "winter", r'validation_scenarios\[1\]\[0\].node: "winter"'),
        ((*SELL, "variables", 1, "name"), "held", r'variables\[1\]: the variable "held" is declared twice'),
        (
            (*SELL, "constraints", 1, "set", "type"),
            "SOS2",
            r'constraints\[1\].set.type: "SOS2" is not a supp',
        ),
        ((*SELL, "constraints", 0, "function"), affine({}, -1), r"constraints\[0\]: .*can never hold"),
        (COST, affine({"rusj": 0}), r'terms\[0\].variable: "rusj" is not a variable'),
        (COST, nonlinear(call("erf", "rush")), '"erf" is not a supported operator'),
        (COST, nonlinear(call("log", -1)), "function.root: this operation has no value"),
        (COST, nonlinear(call("/", "rush")), "takes 2 argument"),
        (COST, nonlinear(call("<", "rush", 1)), "found a comparison"),
        (COST, nonlinear(call("max", 0, call("<", "rush", 1))), "found a comparison"),
        (COST, nonlinear(node(1), call("exp", node(1))), "refers to itself"),
        (COST, nonlinear(node(500), "rush", *(call("exp", node(i)) for i in range(1, 500))), "limit of 100"),
        (
            COST,
            nonlinear(node(99), "rush", *(call("+", node(i), node(i)) for i in range(1, 99))),
            "1000 times",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_the_place(place, value, message, tmp_path):
    document = parent = shop()
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    with pytest.raises(bsddp.ModelError, match=f"problem.sof.json,.*{message}"):
        bsddp.read(save(tmp_path, document))


def test_a_long_sum_of_nodes_is_not_deep(tmp_path):
    function = nonlinear(node(2000), "x", *(call("+", node(i), "x") for i in range(1, 2000)))
    model, _ = bsddp.read(save(tmp_path, one_stage(subproblem(["x"], function, []))))
    model.stage["only"].x = 2
    assert pyo.value(model.stage["only"].objective) == 4000
