"""Section 3 of Barros and Guigues, and two variations on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..problem import ROOT_NODE, Floats
from .approximation import Approximation, Trail
from .progress import Lessons, Progress, Visit
from .sampling import Scenario, Stream, generator
from .workers import Workers


@dataclass(frozen=True)
class Method:
    """Where a backward pass cuts."""

    delayed: bool  # at the states of the last visit to the next scenario
    travelled: bool  # at the states just visited


METHODS = {
    "bsddp": Method(delayed=True, travelled=True),
    "bsddp-strict": Method(delayed=True, travelled=False),
    "sddp": Method(delayed=False, travelled=True),
}


class Plan(NamedTuple):
    scenario: Scenario  # ζ^k
    owed: Trail  # x^ℓ(k), unless the iteration before has cut there
    travelled: bool  # whether to cut along it
    delayed: Trail  # x^ℓ(k+1), or nothing
    lessons: Lessons


class Passed(NamedTuple):
    bound: float  # V_0^k
    first: Floats | None  # x_1^k, if the first stage is the same in every scenario
    states: Floats
    rise: float
    solves: int


def iterate(approximation: Approximation, plan: Plan) -> Passed:
    """Steps 1 and 2: a forward pass, then a backward pass."""
    solves = approximation.solves
    approximation.cut_along(plan.owed)
    bound, first, trail = approximation.forward_from_the_root(plan.scenario)

    # The proof needs each delayed cut to see the next stage's final Γ, so all other cuts come no later.
    for cut in plan.lessons.cuts:
        approximation.add(cut)
    worst = approximation.forward(plan.lessons.worst)[0] if plan.lessons.worst else []
    rise = _go_backward(approximation, trail if plan.travelled else [], [worst, plan.delayed])

    states = np.concatenate([np.zeros(0), *(state for _, state in trail)])
    return Passed(bound, first, states, rise, approximation.solves - solves)


def _go_backward(approximation: Approximation, trail: Trail, others: list[Trail]) -> float:
    """All cuts of a stage come before any of the stage before. Tell how far Γ rose along the trail."""
    if not any(others):
        return approximation.cut_along(trail)
    rise = 0.0
    for t in reversed(range(max(len(trail), *map(len, others)))):
        if t < len(trail):
            rise += approximation.cut_at(*trail[t])
        for other in others:
            if t < len(other):
                approximation.cut_at(*other[t])
    return rise


class Loop:
    """Draws the scenarios, keeps the paper's dictionary, and averages the first stage."""

    def __init__(
        self,
        workers: Workers,
        progress: Progress,
        method: Method,
        tau: float,
        scenarios: Iterator[Scenario] | None,
    ) -> None:
        self.workers, self.progress, self.method, self.tau = workers, progress, method, tau
        self.approximation = workers.approximation
        self._given = scenarios
        self._upcoming = progress.upcoming
        if scenarios is not None or self._upcoming is None:
            self._upcoming = self._draw(progress.iteration + 1)

    @property
    def exhausted(self) -> bool:
        return self._upcoming is None

    def advance(self, most: int) -> Iterator[int]:
        """Run a round of iterations, which for one worker is a single one, and yield ℓ(k) after each.

        The dictionary is read before the round and written after it. In a shared round the next scenario
        may go to another worker, so each iteration makes its own delayed cut, just before it goes forward.
        """
        progress, size = self.progress, self.workers.round_size
        if size > 1 and not progress.iteration:
            self.approximation.bound()  # else every worker would make the same first cuts
        plans: list[Plan] = []
        while self._upcoming is not None and len(plans) < min(most, size):
            plans.append(self._plan(self._upcoming, progress.iteration + len(plans) + 1, shared=size > 1))
        visits = [progress.dictionary.get(plan.scenario) for plan in plans]
        for plan, last, passed in zip(plans, visits, self.workers.map(iterate, plans), strict=True):
            progress.upcoming = None if size > 1 else self._upcoming
            yield self._record(plan.scenario, last, passed)

    def _plan(self, scenario: Scenario, k: int, shared: bool) -> Plan:
        owed = self._last_visit(scenario) if shared or scenario != self.progress.upcoming else []
        lessons, self.progress.lessons = self.progress.lessons, Lessons()
        if self._given is not None or not self.method.travelled:
            lessons = Lessons()  # the user's scenarios, and the paper's method, are followed to the letter
        elif not self.method.delayed:  # plain SDDP cuts only where it travels, so it travels there
            scenario, lessons = lessons.worst or scenario, Lessons()

        self._upcoming = self._draw(k + 1)
        if shared:
            return Plan(scenario, owed, self.method.travelled, [], lessons)
        if self._upcoming == scenario:  # ℓ(k+1) = k: the delayed cut is the one along this path
            return Plan(scenario, owed, True, [], lessons)
        return Plan(scenario, owed, self.method.travelled, self._last_visit(self._upcoming), lessons)

    def _record(self, scenario: Scenario, last: Visit | None, passed: Passed) -> int:
        """Step 3:  y^k = (1 - τ) x^k + τ y^ℓ(k)."""
        progress = self.progress
        k = progress.iteration + 1
        average = passed.first if self.method.delayed else None
        if average is not None and last is not None and last.average is not None:
            average = (1 - self.tau) * average + self.tau * last.average
        progress.dictionary[scenario] = Visit(
            k, passed.states if self.method.delayed else np.zeros(0), average
        )

        progress.note_rise(float(passed.rise))
        progress.iteration, progress.average, progress.bound = k, average, max(progress.bound, passed.bound)
        progress.trained += passed.solves
        return k if last is None else last.iteration

    def _draw(self, k: int) -> Scenario | None:
        if self._given is not None:
            return next(self._given, None)
        return self.approximation.sampler.draw(generator(self.progress.seed, Stream.TRAINING, k), ROOT_NODE)

    def _last_visit(self, scenario: Scenario | None) -> Trail:
        """The states x^ℓ that the dictionary holds for a scenario, if any."""
        visit = self.progress.dictionary.get(scenario) if self.method.delayed and scenario else None
        if scenario is None or visit is None or not len(visit.states):
            return []
        sizes = [len(self.approximation.problem.stages[node].outgoing) for node, _ in scenario]
        states = np.split(visit.states, np.cumsum(sizes)[:-1])
        return [(node, state) for (node, _), state in zip(scenario, states, strict=True)]
