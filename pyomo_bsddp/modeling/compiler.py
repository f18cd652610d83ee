"""From a Pyomo model to a Problem, and the way back."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ..errors import ModelWarning
from ..problem import Formula, Problem
from ..wording import listing
from .assembly import Assembly
from .carrying import carry
from .columns import Columns
from .curves import with_curves
from .drafts import Drafts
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
    with PauseGC():  # each collection would walk the whole model
        return _compile(model, stages, graph)


def _warn_of_idle_noises(drafts: Drafts) -> None:
    noises = [noise for draft in drafts.stages for noise in draft.part.noises if len(noise.outcomes) > 1]
    if idle := [noise for noise in noises if drafts.used.isdisjoint(map(id, noise.params))]:
        warnings.warn(
            f"No constraint, bound or cost depends on Noise {listing(idle)}. If one should, write the Param "
            "itself into it, not its value.",
            ModelWarning,
            stacklevel=4,
        )


def _compile(model: Any, stages: Any, graph: Any) -> Compiled:
    layout = split(model, stages, graph)
    drafts = Drafts(layout)
    _warn_of_idle_noises(drafts)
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
    finished = [with_curves(drafts, assembly, linear) for assembly in assemblies]
    return Compiled(
        replace(
            linear,
            stages=tuple(assembly.stage for assembly, _ in finished),
            doubts=tuple(doubt for _, doubts in finished for doubt in doubts),
        ),
        tuple(assembly.columns.variables for assembly, _ in finished),
        tuple(assembly.constraints() for assembly, _ in finished),
    )
