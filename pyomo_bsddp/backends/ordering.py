"""An order of the outcomes in which each solve is a good start for the next."""

from __future__ import annotations

import numpy as np

from ..problem import Floats, Ints, Stage

LONGEST_WALK = 256  # more outcomes are first split into groups, since a walk takes quadratic time


def tour(stage: Stage) -> Ints:
    """The outcomes of positive probability, each near the one before."""
    outcomes = np.flatnonzero(stage.probabilities > 0)
    vectors = stage.cost, stage.lower, stage.upper, stage.row_lower, stage.row_upper
    random = [part.values for part in (*vectors, stage.matrix.entries, stage.hessian.entries) if part.random]
    if len(outcomes) <= 2 or not random:
        return outcomes
    return outcomes[order(np.hstack(random)[outcomes].clip(-1e9, 1e9))]


def order(points: Floats) -> Ints:
    along = np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")
    if points.shape[1] == 1:
        return along
    if len(points) <= LONGEST_WALK:
        return walk(points)
    return np.concatenate([half[order(points[half])] for half in np.array_split(along, 2)])


def walk(points: Floats) -> Ints:
    """From the outermost point, always to the nearest that is left."""
    centred = points - points.mean(axis=0)
    squares = np.vecdot(centred, centred)
    distances = squares - 2 * centred @ centred.T  # squared, but for a constant in each row
    path = [int(squares.argmax())]
    for _ in range(len(points) - 1):
        distances[:, path[-1]] = np.inf
        path.append(int(distances[path[-1]].argmin()))
    return np.array(path)
