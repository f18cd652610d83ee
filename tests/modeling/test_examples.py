import pyomo.environ as pyo
import pytest

from examples import capacity_expansion, hydro_cascade, wind_battery
from tests.modeling.checks import extensive_optimum, highs_optimum


@pytest.mark.parametrize(
    ("example", "size", "shown"),
    [
        (hydro_cascade, {"weeks": 4}, "one more in store saves"),
        (wind_battery, {"days": 2}, "stored at dawn is worth"),
        (capacity_expansion, {"periods": 3}, "GW to build"),
    ],
)
def test_a_planners_example_runs_and_matches_its_extensive_form(example, size, shown, monkeypatch, capsys):
    model = example.build_model(**size)
    deterministic = highs_optimum(model.clone())
    monkeypatch.setattr(example, "build_model", lambda: model)
    example.main()
    assert shown in capsys.readouterr().out

    stages = model.T if example is hydro_cascade else None
    optimum = extensive_optimum(model, stages=stages)
    assert optimum != pytest.approx(deterministic, rel=1e-3)
    results = pyo.SolverFactory("bsddp").solve(model, stages=stages, rel_gap=1e-3)
    assert results.policy.bound == pytest.approx(optimum, rel=1e-3)
