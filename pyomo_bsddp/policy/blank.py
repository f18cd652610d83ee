"""From a model to the approximation that training, a saved policy or imported cuts fill in."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Any

from ..algorithm.approximation import Approximation
from ..algorithm.branches import risks_by_node
from ..algorithm.start import blank_futures
from ..errors import ModelError
from ..modeling import Compiled, compile_model
from ..problem.scaling import normalise

PROBLEM_OPTIONS = ("stages", "graph", "risk", "stage_solver")
# Passed over, so that one dict of options serves both ``solve`` and ``Policy.load``.
TRAINING_OPTIONS = (
    *("method", "tau", "cuts", "bound", "relax_integrality", "seed", "scenarios", "policy", "checkpoint"),
    *("certificate", "rel_gap", "abs_gap", "confidence", "iteration_limit", "time_limit"),
    *("threads", "client", "tee", "progress", "load_solutions"),
)


def blank_approximation(model: Any, options: Mapping[str, Any]) -> tuple[Compiled, Approximation]:
    """The compiled model, and its normalised problem without cuts. The options are those of ``solve``."""
    options = {**(options.get("options") or {}), **options}
    known = (*PROBLEM_OPTIONS, *TRAINING_OPTIONS, "options")
    for name in options:
        if name not in known:
            nearest = difflib.get_close_matches(str(name), known, n=1, cutoff=0)[0]
            raise ModelError(f"{name!r} is not an option of bsddp. Did you mean {nearest!r}?")
    stages, graph, risk, stage_solver = map(options.get, PROBLEM_OPTIONS)
    compiled = compile_model(model, stages, graph)
    problem = normalise(compiled.problem)
    risks = risks_by_node(problem, risk)
    return compiled, Approximation(problem, blank_futures(problem), risks, stage_solver or "auto")
