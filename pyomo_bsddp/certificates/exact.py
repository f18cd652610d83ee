"""The policy's cost, by walking the whole scenario tree and merging equal states."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..algorithm.approximation import Trail
from ..algorithm.future import Cut
from ..algorithm.progress import Lessons, Progress
from ..algorithm.sampling import Scenario, tree_size
from ..errors import ModelError
from ..problem import ROOT_NODE, Floats, Ints, Problem
from .protocol import Finding, Request
from .survey import Survey, merged, survey_in_batches

AFFORDABLE = 100_000  # nodes of the tree, for certificate="auto"
LARGEST = 5_000_000  # solves in one walk, after merging
CUTS_PER_NODE = 50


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
            return Finding(dead_ends=walk.dead_ends)
        value = request.opening.total(walk.cost())
        return Finding(value, value, lessons=Lessons(walk.best_cuts(), walk.worst_scenario()))


class Walk:
    """Every state that the policy reaches after the opening, node by node."""

    def __init__(self, request: Request) -> None:
        self._approximation, self._opening = request.approximation, request.opening
        self._surveys: dict[int, Survey] = {}
        self._reach: dict[int, Floats] = {}  # the probability of each state
        self._links: dict[tuple[int, int], Ints] = {}  # (parent, child): the child's state after each branch
        self._totals: dict[int, Floats] = {}  # by state and branch: the policy's cost from there on
        self._values: dict[int, Floats] = {}  # by state: the risk of those
        self.dead_ends: Trail = []
        self._go_forward(request)

    def cost(self) -> float:
        """The nested risk of all that follows the opening."""
        for node, survey in reversed(self._surveys.items()):
            self._totals[node] = survey.costs + self._by_branch(node, self._values)
            self._values[node] = self._approximation.branches[node].risks(self._totals[node])
        return float(self._values[self._opening.node][0]) if self._surveys else 0.0

    def worst_scenario(self) -> Scenario:
        """The path along which Γ falls furthest short of the policy's cost, probability counted in."""
        futures = self._approximation.futures
        later = list(self._surveys.items())[1:]
        shortfalls = {
            node: self._values[node] - futures[node].values(survey.states) for node, survey in later
        }
        node, row, steps = self._opening.node, 0, list(self._opening.scenario)
        while node in self._surveys:
            branches = self._approximation.branches[node]
            weights = branches.weigh(self._totals[node][row])[0] + 1e-6 * branches.probabilities
            position, place = branches.locate(
                int((weights * self._by_branch(node, shortfalls)[row]).argmax())
            )
            child = branches.children[position]
            steps.append((child, int(branches.tours[position][place])))
            node, row = child, self._links[node, child][row, place] if child in self._surveys else 0
        return tuple(steps)

    def best_cuts(self) -> list[Cut]:
        """Of the cuts that the walk's solves give, those that raise Γ the most, probability counted in."""
        cuts = []
        for node, survey in self._surveys.items():
            if node != ROOT_NODE:
                gains = self._reach[node] * (
                    survey.tangent_values - self._approximation.futures[node].values(survey.states)
                )
                best = np.argsort(-gains)[:CUTS_PER_NODE]
                cuts += survey.cuts(best[gains[best] > max(0.0, 0.01 * gains.max())])
        return cuts

    def _go_forward(self, request: Request) -> None:
        approximation, solves = self._approximation, 0
        arrivals: dict[int, list[tuple[int, Floats, Floats]]] = defaultdict(list)
        arrivals[self._opening.node].append((self._opening.node, self._opening.state[None], np.ones((1, 1))))
        for node in approximation.problem.graph.order:
            branches = approximation.branches[node]
            if node not in arrivals or not len(branches):
                continue
            states = self._merge(node, arrivals.pop(node))
            if (solves := solves + len(states) * len(branches)) > LARGEST:
                raise ModelError(
                    f'certificate="exact" would take at least {solves:,} solves, and the limit is '
                    f'{LARGEST:,}. Use "statistical", or "inner" if there are few states.'
                )
            survey = self._surveys[node] = survey_in_batches(request, node, states)
            if dead_ends := survey.dead_ends():
                self.dead_ends = dead_ends
                return
            for position, child in enumerate(branches.children):
                chances = branches.probabilities[branches.starts[position] : branches.starts[position + 1]]
                arrivals[child].append(
                    (node, survey.outgoing[position], np.outer(self._reach[node], chances))
                )

    def _merge(self, node: int, arrivals: list[tuple[int, Floats, Floats]]) -> Floats:
        states, places = merged(np.concatenate([outgoing for _, outgoing, _ in arrivals]))
        chances = np.concatenate([reach.ravel() for *_, reach in arrivals])
        self._reach[node] = np.bincount(places, chances).astype(float)
        for parent, _, reach in arrivals:
            self._links[parent, node], places = (
                places[: reach.size].reshape(reach.shape),
                places[reach.size :],
            )
        return states

    def _by_branch(self, node: int, by_state: dict[int, Floats]) -> Floats:
        """For each of the node's states and branches, the number of the state it leads to; 0 at the end."""
        branches, count = self._approximation.branches[node], len(self._surveys[node].states)
        return np.hstack(
            [
                by_state[child][self._links[node, child]]
                if child in self._surveys
                else np.zeros((count, len(tour)))
                for child, tour in zip(branches.children, branches.tours, strict=True)
            ]
        )
