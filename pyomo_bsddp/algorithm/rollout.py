"""Following the policy along many scenarios at once, without learning from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Solutions
from ..problem import Floats, Ints
from .node import Node
from .sampling import Scenario


class Step(NamedTuple):
    """The paths that are at one node at one depth."""

    depth: int
    node: int
    paths: Ints
    outcomes: Ints
    incoming: Floats
    solutions: Solutions


def follow(
    nodes: Sequence[Node], scenarios: Sequence[Scenario], state: Floats, detail: bool = False
) -> Iterator[Step]:
    """Solve depth by depth, in batches. A path ends at a step whose solution is INFEASIBLE."""
    states = np.zeros((len(scenarios), max(len(state), *(len(node.stage.outgoing) for node in nodes))))
    states[:, : len(state)] = state
    alive, depth = list(range(len(scenarios))), 0
    while alive:
        groups: dict[int, list[int]] = defaultdict(list)
        for path in alive:
            if depth < len(scenarios[path]):
                groups[scenarios[path][depth][0]].append(path)
        alive = []
        for node, group in groups.items():
            outcomes = np.array([scenarios[path][depth][1] for path in group])
            order = np.argsort(outcomes, kind="stable")  # like outcomes are close, and solve faster
            outcomes, paths = outcomes[order], np.array(group)[order]
            incoming = states[paths, : len(nodes[node].stage.incoming)]
            solutions = _solve_each_once(nodes[node], incoming, outcomes, detail)
            states[paths, : solutions.outgoing.shape[1]] = solutions.outgoing
            alive += paths[solutions.status == 0].tolist()
            yield Step(depth, node, paths, outcomes, incoming, solutions)
        depth += 1


def _solve_each_once(node: Node, states: Floats, outcomes: Ints, detail: bool) -> Solutions:
    """Neighbours with the same state and outcome, as near the root, share a solve and so a decision."""
    new = np.append(True, (outcomes[1:] != outcomes[:-1]) | (states[1:] != states[:-1]).any(axis=1))
    if new.all():
        return node.solve(np.ascontiguousarray(states), outcomes, detail)
    return node.solve(np.ascontiguousarray(states[new]), outcomes[new], detail)[np.cumsum(new) - 1]
