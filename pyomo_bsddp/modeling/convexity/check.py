"""The verdict on a stage, in the user's names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import ModelError
from ...problem import Floats, Stage
from .quadratic import find_dip


def check_convexity(
    stage: Stage,
    terms: Sequence[tuple[int, Any]],
    column_of: Any,
    parameter_of: Any,
    row_names: Sequence[str | None],
    cost_name: str,
    maximize: bool,
    incoming_bounds: tuple[Floats, Floats] | None = None,
) -> list[str]:
    """Refuse what is shown not to be convex, and return a sentence on whatever stays undecided."""
    ones = np.ones(stage.width)
    if (dip := find_dip(stage.hessian.scaled(-ones if maximize else ones, ones))) is not None:
        names = {column: variable.name for variable, column in column_of.items()}
        raise ModelError(
            f"In {stage.describe(dip.outcome)}, the objective {cost_name} is not "
            f"{'concave' if maximize else 'convex'} in {', '.join(names[c] for c in dip.columns[:8])}. "
            "Cuts need convexity jointly in the decisions and the incoming state."
        )
    return [f"The nonlinear terms of {stage.describe()} were not shown to be convex."] if terms else []
