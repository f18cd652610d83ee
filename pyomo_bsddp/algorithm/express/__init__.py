"""Whole passes in one compiled call, for the plain case: one child to a node, a mean, and the sweep kernel.

They do what ``Approximation.forward`` and ``cut_at`` do, without the Python between two stages, which takes
nearly as long as the solves and holds the GIL. They stop at the first answer that the kernel does not pass.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...problem import ROOT_NODE, Floats, Problem
from ..branches import Branches
from ..halting import halt_if_unwanted
from ..node import Node
from ..sampling import Scenario, Trail

if TYPE_CHECKING:
    from .passes import Line


class Express:
    def __init__(self, problem: Problem, nodes: Sequence[Node], branches: Sequence[Branches]) -> None:
        self._problem, self._nodes, self._branches = problem, nodes, branches
        self._widths = [len(stage.outgoing) for stage in problem.stages]
        self.only_child = [_only_child(problem, node, branches[node]) for node in range(len(nodes))]
        self._line: Line | None = None

    def forward(self, steps: Scenario, state: Floats) -> Trail | None:
        """The trail along these steps, if the kernel can do them all."""
        visits = Counter(node for node, _ in steps)
        if not steps or not all(self._prepare(node, 0) for node in visits):
            return None
        assert self._line is not None
        halt_if_unwanted()
        states = np.empty(sum(self._widths[node] for node, _ in steps))
        if not self._line.forward(steps, state, states):
            return None
        for node, count in visits.items():
            self._nodes[node].credit(count)
        trail, start = [], 0
        for node, _ in steps:
            trail.append((node, states[start : (start := start + self._widths[node])]))
        return trail

    def backward(self, trail: Trail) -> tuple[Trail, float]:
        """Cut from the end of a trail back, as far as possible. Gives what is left of it, and the rise."""
        if trail and not len(self._branches[trail[-1][0]]):
            trail = trail[:-1]
        steps, ready = [], set[int]()
        for node, _ in reversed(trail):
            if (child := self.only_child[node]) is None:
                break
            room = len(trail) if self._problem.graph.cyclic else 1
            if not all(each in ready or self._prepare(each, room) for each in (child, node)):
                break
            ready.update((child, node))
            steps.append((node, child))
        if not steps:
            return trail, 0.0
        assert self._line is not None
        halt_if_unwanted()
        states = np.concatenate([state for _, state in trail[: -len(steps) - 1 : -1]])
        done, rise = self._line.backward(steps, states)
        for node, child in steps[:done]:
            self._nodes[child].credit(len(self._branches[node]))
        return trail[: len(trail) - done], rise

    def _prepare(self, node: int, room: int) -> bool:
        """Make the node ready for compiled code, with room for more cuts, if the kernel solves it."""
        if (kernel := self._nodes[node].kernel()) is None:
            return False
        if self._line is None:
            from .passes import Line

            self._line = Line(self._problem, self._branches)
        self._line.prepare(node, kernel, room)
        return True


def _only_child(problem: Problem, node: int, branches: Branches) -> int | None:
    """The child, if a cut is just the mean of its tangents, for this node alone."""
    if problem.doubts or not branches.neutral or len(branches.children) != 1:
        return None
    (child,) = branches.children
    return child if set(problem.graph.parents[child]) <= {node, ROOT_NODE} else None
