"""A stage solver that checks every answer, and tries harder for those that fail."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..problem import Cuts, Floats, Ints, Stage
from .batch import Batch, StageArrays
from .check import ACCEPTABLE, ACCURATE, check
from .choice import backend_named, backends_for
from .protocol import FAILED, INFEASIBLE, SOLVED, UNBOUNDED, Solutions
from .witnesses import descent_stage, far_away, violation_stage
from .working_set import WorkingSet

USUAL, TIGHT, LENIENT = 1e-9, 1e-11, 1e-7  # tolerances of the backends
CLEAR_VIOLATION = 1e-7  # less may be rounding in the incoming state
CLEAR_DESCENT = 1e-8
CHUNK_ENTRIES = 2**15  # a batch is solved in chunks whose tables stay in the cache


@dataclass(slots=True)
class Attempt:
    """One backend's checked answer to one problem."""

    name: str
    solution: Solutions
    error: float


class Ladder:
    """Warm, then cold, then tighter, then the other backends.

    No backend's word is taken that a problem is infeasible or unbounded. That is shown by solving, and
    checking, another problem: that of the least violation, or that of an endless descent.
    """

    def __init__(
        self, stage: Stage, cuts: Cuts, names: list[str], solves: Counter[str], explains: bool = True
    ) -> None:
        self._stage, self._cuts, self._names, self._solves = stage, cuts, list(names), solves
        self._explains = explains
        self._chunk = max(16, CHUNK_ENTRIES // (1 + stage.width + stage.height))
        self._warm: WorkingSet | None = None

    def solve(self, states: Floats, outcomes: Ints, detail: bool = False) -> Solutions:
        if len(outcomes) <= self._chunk:
            return self._solve_batch(self._arrays.batch(states, outcomes), detail)
        states = np.broadcast_to(states, (len(outcomes), states.shape[1]))
        chunks = (slice(start, start + self._chunk) for start in range(0, len(outcomes), self._chunk))
        return Solutions.joined([self.solve(states[rows], outcomes[rows], detail) for rows in chunks])

    @cached_property
    def _arrays(self) -> StageArrays:
        return StageArrays(self._stage)

    def _solve_batch(self, batch: Batch, detail: bool) -> Solutions:
        name = self._names[0]
        if self._warm is None:
            self._warm = self._working_set(name, USUAL)
        solutions, errors = check(self._arrays, self._cuts, batch, self._warm.propose(batch))
        doubtful = (errors > ACCURATE).nonzero()[0].tolist()
        self._solves[name] += len(batch) - len(doubtful)
        for position in doubtful:
            row = slice(position, position + 1)
            attempt = self._climb(batch[row], Attempt(name, solutions[row], errors[position]))
            solutions[row] = attempt.solution
            self._solves[attempt.name] += 1
        if not detail:
            solutions.decisions = solutions.row_duals = solutions.reduced_costs = None
        return solutions

    def _working_set(self, name: str, tolerance: float) -> WorkingSet:
        backend = backend_named(name)(self._arrays, self._cuts, tolerance)
        working_set = WorkingSet(backend, self._arrays, self._cuts)
        if self._warm is not None:
            working_set.start_from(self._warm.held)
        return working_set

    def _climb(self, problem: Batch, best: Attempt) -> Attempt:
        """The best answer to one problem that the warm backend did not solve accurately."""
        posed, examined = problem, not self._explains
        if not examined and best.solution.status[0] in (INFEASIBLE, UNBOUNDED):
            status, posed = self._examine(problem)
            if status != SOLVED:
                return concluded(best, status)
            examined = True
        for attempt in self._attempts(posed, problem):
            best = min(best, attempt, key=lambda each: each.error)
            if best.error <= (ACCURATE if posed is problem else ACCEPTABLE):
                return best
            if not examined and best.error > ACCEPTABLE and attempt.solution.status[0] != SOLVED:
                status, _ = self._examine(problem)
                if status != SOLVED:
                    return concluded(best, status)
                examined = True
        if best.error <= ACCEPTABLE:
            return best
        status = SOLVED if examined else self._examine(problem)[0]
        return concluded(best, FAILED if status == SOLVED else status)

    def _attempts(self, posed: Batch, problem: Batch) -> Iterator[Attempt]:
        rungs = [(name, tolerance) for name in self._names for tolerance in (USUAL, TIGHT)]
        for rung in rungs + [(name, LENIENT) for name in self._names]:
            working_set = self._working_set(*rung)
            solution, errors = check(self._arrays, self._cuts, problem, working_set.propose(posed))
            if rung == rungs[0] and errors[0] <= ACCURATE:
                self._warm = working_set  # the old one's state was at fault
            yield Attempt(rung[0], solution, errors[0])

    def _examine(self, problem: Batch) -> tuple[int, Batch]:
        """INFEASIBLE or UNBOUNDED where that is shown. Else SOLVED, and the problem with its rounding mended."""
        width = self._stage.width
        if (problem.lower > problem.upper + CLEAR_VIOLATION).any():
            return INFEASIBLE, problem
        least = self._violation.solve(problem.states, problem.outcomes, detail=True)
        if least.status[0] != SOLVED:
            return SOLVED, problem
        if least.bound[0] > CLEAR_VIOLATION:
            return INFEASIBLE, problem
        if self._descends(problem):
            return UNBOUNDED, problem
        assert least.decisions is not None
        if least.cost[0] <= 0:
            return SOLVED, problem
        raised, lowered = np.split(least.decisions[0, width:], 2)
        mended = problem[np.arange(1)]
        mended.lower[0, width:] += lowered - raised
        mended.upper[0, width:] += lowered - raised
        return SOLVED, mended

    @cached_property
    def _violation(self) -> Ladder:
        return witness_solver(violation_stage(self._stage), Cuts.constant(len(self._stage.outgoing)))

    def _descends(self, problem: Batch) -> bool:
        solver = witness_solver(descent_stage(self._stage, problem.outcomes[0]), far_away(self._cuts))
        ray = solver.solve(np.zeros_like(problem.states), np.zeros(1, dtype=np.int64))
        return bool(ray.status[0] == SOLVED and ray.cost[0] + ray.future[0] < -CLEAR_DESCENT)


def witness_solver(stage: Stage, cuts: Cuts) -> Ladder:
    return Ladder(stage, cuts, backends_for(stage), Counter(), explains=False)


def concluded(attempt: Attempt, status: int) -> Attempt:
    attempt.solution.status[0] = status
    return attempt
