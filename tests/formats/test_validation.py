import hashlib
import json

import pytest

import pyomo_bsddp as bsddp
from tests.formats.samples import affine, public, save, shop, solve, validate


def results_of(problem, tmp_path):
    bsddp.write_validation(solve(problem).policy, tmp_path / "results.json", problem)
    return json.loads((tmp_path / "results.json").read_text())


def test_results_hold_every_variable_under_its_name_in_the_file(tmp_path):
    document = shop(rush="name")
    document["subproblems"]["buy"]["subproblem"]["variables"].append({"name": "leftover"})
    document["validation_scenarios"] += [[{"node": "spring"}], []]
    results = results_of(problem := save(tmp_path, document), tmp_path)
    assert results["problem_sha256_checksum"] == hashlib.sha256(problem.read_bytes()).hexdigest()
    assert list(map(len, results["scenarios"])) == [2, 2, 1, 0]
    spring, autumn = results["scenarios"][1]
    assert (spring["objective"], autumn["objective"]) == pytest.approx((6, 4.5))
    assert spring["primal"] == pytest.approx({"held": 0, "x′[1]": 6, "leftover": 0})
    assert autumn["primal"] == pytest.approx({"held": 6, "x′[1]": 0, "name": 1.5, "δ": 7.5})
    assert autumn["dual"] == pytest.approx({"meet[1]": 3})


@pytest.mark.filterwarnings("ignore:.*senses are mixed")
def test_a_negated_objective_is_reported_in_its_own_sense(tmp_path):
    document = shop()
    document["subproblems"]["sell"]["subproblem"]["objective"] = {
        "sense": "max",
        "function": affine({"rush": -3}),
    }
    autumn = results_of(save(tmp_path, document), tmp_path)["scenarios"][1][1]
    assert (autumn["objective"], autumn["dual"]["meet[1]"]) == pytest.approx((-4.5, -3))


@pytest.mark.parametrize(("version", "count"), [("", 3), ("-0.1", 5), ("-0.2", 3)])
def test_the_published_news_vendor(version, count, tmp_path):
    results = results_of(public(f"stochoptformat/news_vendor{version}.sof.json"), tmp_path)
    validate(results, "sof-result")
    profits = [sum(visit["objective"] for visit in scenario) for scenario in results["scenarios"]]
    assert (len(profits), profits[:3]) == (count, pytest.approx([5, 5, 3.5]))


def test_refusals(tmp_path):
    policy = solve(save(tmp_path, shop())).policy
    backwards = [shop()["validation_scenarios"][0][::-1]]
    for document, message in [
        (shop() | {"validation_scenarios": []}, "no validation scenarios"),
        (shop() | {"validation_scenarios": backwards}, "scenario 0 .* does not follow the graph"),
        (shop(rush="express"), "no variable express"),
    ]:
        with pytest.raises(bsddp.ModelError, match=message):
            bsddp.write_validation(policy, tmp_path / "results.json", save(tmp_path, document))
