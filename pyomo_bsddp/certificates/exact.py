"""The policy's cost, by walking the whole scenario tree."""

from __future__ import annotations

from ..algorithm.progress import Lessons, Progress
from ..algorithm.sampling import tree_size
from ..errors import ModelError
from ..problem import Problem
from .protocol import Finding, Request
from .ties import costlier_tie
from .walk import LARGEST, Walk

AFFORDABLE = 100_000  # nodes of the tree, for certificate="auto"


class Exact:
    kind = "exact"

    def __init__(self, problem: Problem) -> None:
        if problem.graph.cyclic:
            raise ModelError('certificate="exact" cannot walk a graph with a cycle. Use "statistical".')
        self._size = tree_size(problem)

    def cost(self, progress: Progress, last: bool) -> float:
        # Whether a huge tree merges into a small one is worth knowing at once.
        return progress.schedule.look_cost or (self._size if self._size <= LARGEST else 0.0)

    def margin(self, progress: Progress) -> float:
        return 0.0

    def examine(self, request: Request) -> Finding:
        walk = Walk(request)
        if walk.dead_ends:
            return Finding(urgent=walk.dead_ends)
        value = walk.cost()
        scenario, trail = walk.worst_path()
        finding = Finding(value, value, lessons=Lessons(walk.best_cuts(), scenario), weakest=trail)
        if value <= request.bound + request.tolerance and (tie := costlier_tie(request, walk)):
            finding.value, finding.urgent = tie
        return finding
