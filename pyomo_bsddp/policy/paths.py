"""The paths of a simulation, and sampling them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithm.sampling import ROUNDING, Sampler, Scenario, Stream, generator
from ..problem import ROOT_NODE, Graph, Problem


@dataclass(frozen=True)
class Paths:
    problem: Problem  # its stages have the outcomes that the scenarios refer to
    scenarios: list[Scenario]
    names: Sequence[Any]
    by_chance: bool  # whether a discount has ended paths, so that their costs need no discounting


def sampled_paths(problem: Problem, count: int, seed: int, steps: int | None) -> Paths:
    """Paths that end where the process does; or, given ``steps``, that no discount ends before as many."""
    rng = generator(seed, Stream.SIMULATION)
    if steps is None:
        sampler = Sampler(problem)
        return Paths(problem, [sampler.draw(rng) for _ in range(count)], range(count), True)
    return Paths(problem, _walks(problem, count, steps, rng), range(count), False)


def discounts(graph: Graph) -> list[float]:
    """For each node, and last for the root, the probability that the process goes on."""
    sums = (float(probabilities.sum()) for probabilities in graph.probabilities)
    return [1.0 if total > 1 - ROUNDING else total for total in sums]


def _walks(problem: Problem, count: int, steps: int, rng: np.random.Generator) -> list[Scenario]:
    graph, walks = problem.graph, [list[tuple[int, int]]() for _ in range(count)]
    whereabouts = {ROOT_NODE: list(range(count))}
    while steps and whereabouts:
        arrivals = defaultdict(list)
        for node, paths in whereabouts.items():
            if len(chances := graph.probabilities[node]):
                children = rng.choice(graph.children[node], len(paths), p=chances / chances.sum())
                for path, child in zip(paths, children.tolist(), strict=True):
                    arrivals[child].append(path)
        for node, paths in arrivals.items():
            chances = problem.stages[node].probabilities
            outcomes = rng.choice(len(chances), len(paths), p=chances / chances.sum())
            for path, outcome in zip(paths, outcomes.tolist(), strict=True):
                walks[path].append((node, outcome))
        whereabouts, steps = arrivals, steps - 1
    return [tuple(walk) for walk in walks]
