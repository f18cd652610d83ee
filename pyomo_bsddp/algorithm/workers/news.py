"""What an approximation has gained since some moment, packed to travel. Cuts are only ever appended."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem import Floats, Ints
from ..approximation import Approximation
from ..future import FeasibilityCut, Future

Span = tuple[Sequence[int], Sequence[int]]  # by node, the first of some cuts and the one after the last


class Mark:
    """A moment: each node's Future, and how many cuts it had."""

    def __init__(self, futures: Sequence[Future]) -> None:
        self.futures = list(futures)
        self.cuts = [future.cuts.count for future in futures]
        self.feasibility_cuts = [len(future.feasibility_cuts) for future in futures]


class News(NamedTuple):
    restarts: dict[int, Floats | None]  # nodes with a new Future, and its curvature
    counts: Ints  # of new cuts, by node
    intercepts: Floats
    slopes: Floats  # end to end
    points: Floats | None  # likewise
    feasibility_cuts: list[FeasibilityCut]

    @property
    def nbytes(self) -> int:
        arrays = (self.counts, self.intercepts, self.slopes, self.points, *self.restarts.values())
        return sum(array.nbytes for array in arrays if array is not None)


def news_since(mark: Mark | None, futures: Sequence[Future], with_points: bool) -> News:
    """Without a mark, everything is new."""
    restarts, feasibility_cuts, intercepts, slopes, points = {}, [], [], [], []
    for node, future in enumerate(futures):
        first = first_feasibility_cut = 0
        if mark is not None and mark.futures[node] is future:
            first, first_feasibility_cut = mark.cuts[node], mark.feasibility_cuts[node]
        else:
            restarts[node] = future.curvature
        feasibility_cuts += future.feasibility_cuts[first_feasibility_cut:]
        intercepts.append(future.cuts.intercepts[first:])
        slopes.append(future.cuts.slopes[first:])
        if with_points:
            points.append(future.cuts.points[first:])
    return News(
        restarts,
        np.array([len(part) for part in intercepts]),
        np.concatenate(intercepts),
        np.concatenate(slopes, axis=None),
        np.concatenate(points, axis=None) if with_points else None,
        feasibility_cuts,
    )


def take_in(approximation: Approximation, news: News, held: Span | None = None) -> None:
    """Add the news, but for the cuts in it that are ``held`` already."""
    for node, curvature in news.restarts.items():
        approximation.set_future(node, Future(len(approximation.problem.stages[node].outgoing), curvature))
    for cut in news.feasibility_cuts:
        if not approximation.futures[cut.node].holds(cut):
            approximation.add(cut)

    row = entry = 0
    for node, count in enumerate(news.counts.tolist()):
        cuts, states = approximation.futures[node].cuts, len(approximation.problem.stages[node].outgoing)
        skip, resume = (0, 0) if held is None or node in news.restarts else (held[0][node], held[1][node])
        for start, stop in ((0, skip), (resume, count)):
            if start < stop:
                entries, shape = slice(entry + start * states, entry + stop * states), (stop - start, states)
                cuts.extend(
                    news.intercepts[row + start : row + stop],
                    news.slopes[entries].reshape(shape),
                    np.nan if news.points is None else news.points[entries].reshape(shape),
                )
        row, entry = row + count, entry + count * states
