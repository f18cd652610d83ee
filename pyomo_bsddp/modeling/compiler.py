"""From a Pyomo model to a Problem, and the way back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ModelError
from ..problem import ROOT_NODE, Floats, Formula, Problem, Stage
from .assembly import Assembly
from .carrying import carry
from .columns import Columns
from .drafts import Drafts
from .members import listing
from .splitting import split
from .totals import accumulate


@dataclass(frozen=True, eq=False)
class Compiled:
    """The Problem in the user's units and sense, and by node the Var of each column and the Constraint of
    each row, or None where the compiler made it."""

    problem: Problem
    variables: tuple[list[Any], ...]
    constraints: tuple[list[Any], ...]


def compile_model(model: Any, stages: Any = None, graph: Any = None) -> Compiled:
    """Read the model into arrays, leaving it as it was."""
    layout = split(model, stages, graph)
    drafts = Drafts(layout)
    accumulate(drafts)
    carry(drafts)
    formulas: dict[str, Formula] = {}
    assemblies = [
        Assembly(drafts, node, Columns(drafts, node), formulas) for node in range(layout.graph.size)
    ]
    linear = Problem(
        tuple(assembly.stage for assembly in assemblies),
        layout.graph,
        np.array(list(layout.initial.values()), dtype=float),
        layout.maximize,
    )
    finished = [_with_curves(drafts, assembly, linear) for assembly in assemblies]
    return Compiled(
        replace(
            linear,
            stages=tuple(stage for stage, _ in finished),
            doubts=tuple(doubt for _, doubts in finished for doubt in doubts),
        ),
        tuple(assembly.columns.variables for assembly in assemblies),
        tuple(assembly.constraints() for assembly in assemblies),
    )


def _with_curves(drafts: Drafts, assembly: Assembly, problem: Problem) -> tuple[Stage, list[str]]:
    """The stage with its nonlinear terms, once it is not shown to be non-convex, and any doubts of that."""
    stage, terms = assembly.stage, assembly.terms
    if not terms and not stage.quadratic:
        return stage, []
    from .convexity import check_convexity
    from .derivatives import compile_terms

    column_of = assembly.column_map()
    try:
        doubts = check_convexity(
            stage,
            terms,
            column_of,
            assembly.parameter_of,
            [assembly.row_name(row) for row in range(stage.height)] if terms else [],
            getattr(assembly.draft.cost.source, "name", ""),
            problem.maximize,
            incoming_bounds=_incoming_bounds(drafts, assembly, problem),
        )
    except ModelError as error:
        if carried := [var.name for var in drafts.stand_ins.values() if var.name in str(error)]:
            raise ModelError(
                f"{error} The random Param {listing(carried)} is seen in an earlier stage, and so is a state "
                "here. Give this stage a Noise of its own, or model the dependence with bsddp.markov_graph."
            ) from None
        raise
    if terms:
        stage = replace(stage, nonlinear=compile_terms(terms, column_of, assembly.parameter_of))
    return stage, doubts


def _incoming_bounds(drafts: Drafts, assembly: Assembly, problem: Problem) -> tuple[Floats, Floats]:
    """The range of each incoming state: what any parent can send, within the Var's own bounds."""
    ranges = []
    for parent in problem.graph.parents[assembly.node]:
        if parent == ROOT_NODE:
            ranges.append((problem.initial, problem.initial))
        else:
            sender = problem.stages[parent]
            ranges.append(
                (sender.lower.extremes()[0][sender.outgoing], sender.upper.extremes()[1][sender.outgoing])
            )
    own = np.array([drafts.bounds.certain(var) for var in assembly.draft.incoming.values()]).reshape(-1, 2)
    lower, upper = np.min([low for low, _ in ranges], axis=0), np.max([high for _, high in ranges], axis=0)
    return np.clip(lower, *own.T), np.clip(upper, *own.T)
