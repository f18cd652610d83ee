"""A walk of the whole scenario tree, in which equal states merge."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..algorithm.approximation import Trail
from ..algorithm.future import Cut
from ..algorithm.sampling import Scenario
from ..errors import ModelError
from ..problem import ROOT_NODE, Floats, Ints
from .protocol import Request
from .survey import Survey, merged

LARGEST = 5_000_000  # solves in one walk, after merging
CUTS_PER_NODE = 50

Surveyor = Callable[[Request, int, Floats], Survey]


class Walk:
    """Every state that the policy reaches after the opening, node by node."""

    def __init__(self, request: Request, surveyor: Surveyor = Request.survey) -> None:
        self._approximation, self._opening = request.approximation, request.opening
        self.surveys: dict[int, Survey] = {}
        self._reach: dict[int, Floats] = {}  # the probability of each state
        self._links: dict[tuple[int, int], Ints] = {}  # (parent, child): the child's state after each branch
        self._totals: dict[int, Floats] = {}  # by state and branch: the policy's cost from there on
        self._values: dict[int, Floats] = {}  # by state: the risk of those
        self.dead_ends: Trail = []
        self._go_forward(request, surveyor)

    def cost(self) -> float:
        """The opening's cost and the nested risk of all that follows; infinite at a dead end."""
        if self.dead_ends:
            return np.inf
        for node, survey in reversed(self.surveys.items()):
            self._totals[node] = survey.costs + self._by_branch(node, self._values)
            self._values[node] = self._approximation.branches[node].risks(self._totals[node])
        return self._opening.total(self._values[self._opening.node][0] if self.surveys else 0.0)

    def worst_path(self) -> tuple[Scenario, Trail]:
        """The path along which Γ falls furthest short of the policy's cost, probability counted in.

        Its states come last stage first.
        """
        futures = self._approximation.futures
        later = list(self.surveys.items())[1:]
        shortfalls = {
            node: self._values[node] - futures[node].values(survey.states) for node, survey in later
        }
        node, row, steps = self._opening.node, 0, list(self._opening.scenario)
        trail = self._opening.trail()[:-1]
        while node in self.surveys:
            trail += [(node, self.surveys[node].states[row])] if node != ROOT_NODE else []
            branches = self._approximation.branches[node]
            weights = branches.weigh(self._totals[node][row])[0] + 1e-6 * branches.probabilities
            position, place = branches.locate(
                int((weights * self._by_branch(node, shortfalls)[row]).argmax())
            )
            child = branches.children[position]
            steps.append((child, int(branches.tours[position][place])))
            node, row = child, self._links[node, child][row, place] if child in self.surveys else 0
        return tuple(steps), trail[::-1]

    def best_cuts(self) -> list[Cut]:
        """Of the cuts that the walk's solves give, those that raise Γ the most, probability counted in."""
        cuts = []
        for node, survey in self.surveys.items():
            if node != ROOT_NODE:
                gains = self._reach[node] * (
                    survey.tangent_values - self._approximation.futures[node].values(survey.states)
                )
                best = np.argsort(-gains)[:CUTS_PER_NODE]
                cuts += survey.cuts(best[gains[best] > max(0.0, 0.01 * gains.max())])
        return cuts

    def _go_forward(self, request: Request, surveyor: Surveyor) -> None:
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
            survey = self.surveys[node] = surveyor(request, node, states)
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
            self._links[parent, node] = places[: reach.size].reshape(reach.shape)
            places = places[reach.size :]
        return states

    def _by_branch(self, node: int, by_state: dict[int, Floats]) -> Floats:
        """For each of the node's states and branches, the number of the state it leads to; 0 at the end."""
        branches, count = self._approximation.branches[node], len(self.surveys[node].states)
        return np.hstack(
            [
                by_state[child][self._links[node, child]]
                if child in self.surveys
                else np.zeros((count, len(tour)))
                for child, tour in zip(branches.children, branches.tours, strict=True)
            ]
        )
