"""Running the loop until something ends it."""

from __future__ import annotations

import enum
import math
import time
from collections.abc import Callable
from typing import Any

from ..algorithm.loop import METHODS, Loop
from ..algorithm.progress import Lessons, Progress, Row, Schedule
from ..algorithm.sampling import read_scenarios
from ..algorithm.start import Start, begin_again
from ..algorithm.workers import Workers
from ..certificates.referee import Referee, Target, Verdict, relative_gap
from .log import Log


class Ending(enum.Enum):
    GAP, STALL, ITERATIONS, SCENARIOS, TIME, INTERRUPT, INFEASIBLE, UNBOUNDED = range(8)


class Training:
    def __init__(self, workers: Workers, progress: Progress, options: Any, log: Log, called: float) -> None:
        self._workers, self._progress, self._options, self._log = workers, progress, options, log
        self._approximation = workers.approximation
        self._started = time.perf_counter()
        self._deadline = math.inf if options.time_limit is None else called + options.time_limit
        self._before = progress.history[-1] if progress.history else Row(0, math.nan, 0, math.nan, 0, 0.0)
        limit = options.iteration_limit
        self._last_iteration = math.inf if limit is None else progress.iteration + limit
        averaged = options.method == "bsddp-strict"
        gaps = options.certificate, options.rel_gap, options.abs_gap, options.confidence
        target = Target(*gaps, averaged, steers=not averaged and options.scenarios is None)
        self._referee = Referee(workers, progress, target)

    def run(self, start: Start, after_round: Callable[[], None]) -> tuple[Ending, Verdict]:
        options, progress, referee = self._options, self._progress, self._referee
        self._log.start(self._workers, options, referee)
        scenarios = options.scenarios
        if scenarios is not None:
            scenarios = read_scenarios(self._approximation.problem, scenarios)
        loop = Loop(self._workers, progress, METHODS[options.method], options.tau, scenarios)
        verdict = None
        while (ending := self._limit_reached(loop)) is None:
            done = progress.iteration
            for revisited in loop.advance(int(min(self._last_iteration - progress.iteration, 2**31))):
                self._note(revisited)
            verdict = self._measured(referee.look(self._deadline)) if referee.due() else None
            self._log.iteration(progress.history[-1], verdict, progress.iteration - done)
            if verdict is not None and verdict.met and not self._dropped_assumption(start):
                return Ending.GAP, self._final(verdict)
            after_round()
        if verdict is None or verdict.kind == "none":
            verdict = self._measured(self._last_look())
        verdict = referee.or_an_earlier_opening(verdict, self._deadline)
        proven = verdict.met and not (progress.assumption and not self._approximation.problem.graph.cyclic)
        return Ending.GAP if proven else ending, self._final(verdict)

    def _limit_reached(self, loop: Loop) -> Ending | None:
        if self._progress.iteration >= self._last_iteration:
            return Ending.ITERATIONS
        if loop.exhausted:
            return Ending.SCENARIOS
        if self._deadline < math.inf:
            reserve = min(
                1.2 * self._referee.last_cost() * self._seconds_per_solve(), self._options.time_limit / 3
            )
            return Ending.TIME if time.perf_counter() + reserve >= self._deadline else None
        return Ending.STALL if self._last_iteration == math.inf and self._referee.stalled() else None

    def _last_look(self) -> Verdict:
        if self._deadline == math.inf:
            return self._referee.last_look(math.inf)
        deadline = self._deadline + self._options.time_limit / 10
        return self._referee.last_look(deadline, (deadline - time.perf_counter()) / self._seconds_per_solve())

    def _seconds_per_solve(self) -> float:
        return max(1e-9, (time.perf_counter() - self._started) / max(1000, self._approximation.solves))

    def _dropped_assumption(self, start: Start) -> bool:
        """A gap that closes on unproven cuts proves nothing. Without a cycle, they can all be made afresh."""
        progress = self._progress
        if progress.assumption is None or self._approximation.problem.graph.cyclic:
            return False
        self._log.say(f"Making the cuts again without {progress.assumption}, which is not proven.")
        begin_again(self._approximation, start)
        progress.assumption, progress.bound, progress.lessons = None, -math.inf, Lessons()
        progress.schedule = Schedule(claims=progress.schedule.claims, trained=progress.trained)
        return True

    def _note(self, revisited: int) -> None:
        bound = self._progress.bound * self._approximation.problem.cost_unit
        self._progress.history.append(
            Row(self._progress.iteration, bound, revisited, math.nan, *self._effort())
        )

    def _measured(self, verdict: Verdict) -> Verdict:
        history = self._progress.history
        if history and math.isfinite(verdict.best_known):
            solves, seconds = self._effort()
            history[-1] = history[-1]._replace(
                gap=relative_gap(verdict.bound, verdict.best_known), solves=solves, seconds=seconds
            )
        return verdict

    def _effort(self) -> tuple[int, float]:
        return (
            self._before.solves + self._approximation.solves,
            self._before.seconds + time.perf_counter() - self._started,
        )

    def _final(self, verdict: Verdict) -> Verdict:
        self._progress.bound = verdict.bound
        if self._progress.history:
            self._log.row(self._progress.history[-1], verdict)
        return verdict
