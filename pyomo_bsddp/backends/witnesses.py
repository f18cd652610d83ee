"""Problems whose optimal values show that a stage's problem is infeasible, or unbounded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse

from ..problem import COST_ROW, Cuts, Stage, Varying, VaryingMatrix
from .batch import FAR


def violation_stage(stage: Stage) -> Stage:
    """The least total violation of the rows. New columns raise each row, then lower each row."""
    height, width = stage.height, stage.width + 2 * stage.height
    places = np.tile(np.arange(height), 2), np.arange(stage.width, width)
    slacks = scipy.sparse.coo_array((np.repeat([1.0, -1.0], height), places), shape=(height, width))
    nonlinear = stage.nonlinear
    if nonlinear is not None:
        in_rows = nonlinear.rows != COST_ROW
        nonlinear = replace(nonlinear, weights=nonlinear.weights * in_rows) if in_rows.any() else None
    return replace(
        stage,
        constant=Varying(np.zeros(1)),
        cost=Varying(np.zeros(stage.width)).extended(np.ones(2 * height)),
        hessian=VaryingMatrix((width, width)),
        matrix=stage.matrix.plus(slacks),
        lower=stage.lower.extended(np.zeros(2 * height)),
        upper=stage.upper.extended(np.full(2 * height, np.inf)),
        nonlinear=nonlinear,
    )


def descent_stage(stage: Stage, outcome: int) -> Stage:
    """The steepest descent, within the unit box, along which the stage stays feasible and linear for ever.

    It has one outcome, and is to be solved at the state 0.
    """
    bends = stage.hessian.at(outcome)
    bends = bends[np.setdiff1d(np.flatnonzero(np.diff(bends.indptr)), stage.incoming)]
    largest = abs(bends).max(axis=1).toarray().ravel() if bends.shape[0] else np.zeros(0)
    bends = scipy.sparse.diags_array(1 / np.where(largest > 0, largest, 1.0)) @ bends
    matrix = scipy.sparse.vstack([stage.matrix.at(outcome), bends], format="coo")
    lower = np.where(stage.lower.at(outcome) > -FAR, 0.0, -1.0)
    upper = np.where(stage.upper.at(outcome) < FAR, 0.0, 1.0)
    if stage.nonlinear is not None:
        lower[stage.nonlinear.gradient_columns] = upper[stage.nonlinear.gradient_columns] = 0.0
    straight = np.zeros(bends.shape[0])
    return replace(
        stage,
        constant=Varying(np.zeros(1)),
        cost=Varying(stage.cost.at(outcome)),
        hessian=VaryingMatrix((stage.width, stage.width)),
        matrix=VaryingMatrix(matrix.shape).plus(matrix),
        row_lower=Varying(np.where(stage.row_lower.at(outcome) > -FAR, 0.0, -np.inf)).extended(straight),
        row_upper=Varying(np.where(stage.row_upper.at(outcome) < FAR, 0.0, np.inf)).extended(straight),
        lower=Varying(lower),
        upper=Varying(upper),
        integers=stage.integers[:0],
        probabilities=np.ones(1),
        nonlinear=None,
    )


def far_away(cuts: Cuts) -> Cuts:
    """The cuts as seen from so far that only their slopes count."""
    slopes = Cuts(cuts.slopes.shape[1])
    for slope in cuts.slopes:
        slopes.append(0.0, slope)
    return slopes
