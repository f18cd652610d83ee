from dataclasses import replace

import highspy
import numpy as np
import pytest

from pyomo_bsddp.backends import write_stage
from pyomo_bsddp.errors import ModelError
from pyomo_bsddp.problem import Cuts
from tests.backends.stages import add_tangents, make_stage, random_stage, solve_one

AWKWARD = [
    "end",
    "a b",
    "a_b",
    "3x",
    "inf",
    "São\nPaulo",
    "e1",
    None,
    "cost_to_go",
    "Max",
    "水",
    "st",
    "x:y",
    "free",
]


@pytest.mark.parametrize("seed", range(18))
def test_the_file_has_the_same_optimum_whatever_the_names(seed, tmp_path):
    rng = np.random.default_rng(seed)
    stage = random_stage(rng, quadratic=seed % 3 == 1)
    names = replace(
        stage.names, columns=tuple(AWKWARD * 2)[: stage.width], rows=tuple(AWKWARD)[: stage.height]
    )
    stage = replace(stage, names=names, label="two\nlines", integers=stage.outgoing[: seed % 3 == 2])
    cuts, state = add_tangents(Cuts(len(stage.outgoing)), rng, 4), rng.uniform(-1, 1, len(stage.incoming))
    write_stage(stage, cuts, state, 2, str(tmp_path / "stage.lp"))
    reader = highspy.Highs()
    reader.setOptionValue("output_flag", False)
    reader.readModel(str(tmp_path / "stage.lp"))
    reader.run()
    answer = solve_one(stage, state, 2, cuts)[0]
    assert answer.status == 0 and reader.getObjectiveValue() == pytest.approx(answer.bound, abs=1e-4)


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(ModelError, match="missing"):
        write_stage(make_stage([1]), Cuts.constant(0), np.zeros(0), 0, str(tmp_path / "missing" / "stage.lp"))
