"""Where training starts: from nothing, or from the cuts of an earlier policy."""

from __future__ import annotations

from ..algorithm.approximation import Approximation
from ..algorithm.progress import Progress
from ..algorithm.start import Start, begin, begin_again, blank_futures


def prepare(approximation: Approximation, progress: Progress, start: Start) -> None:
    """Give futures without cuts their first ones, and replace imported cuts where that can be done."""
    if not has_cuts(approximation):
        _begin(approximation, progress, start)
    elif progress.assumption and not progress.iteration and not approximation.problem.graph.cyclic:
        begin_again(approximation, start)  # a false cut could stall training, so do not wait for the gap
        progress.assumption, progress.bound = None, Progress.bound


def has_cuts(approximation: Approximation) -> bool:
    pairs = zip(approximation.futures, approximation.problem.graph.children, strict=False)
    return any(future.known and len(children) for future, children in pairs)


def _begin(approximation: Approximation, progress: Progress, start: Start) -> None:
    try:
        progress.assumption = begin(approximation, start)
    except BaseException:  # no floor may outlive an interruption without the assumption that it rests on
        for node, future in enumerate(blank_futures(approximation.problem)):
            approximation.set_future(node, future)
        raise
