"""Lanes on a Dask cluster. The driver has every cut, so a lost or overdue job just runs elsewhere."""

from __future__ import annotations

import asyncio
import concurrent.futures
import pickle
import time
from collections.abc import Sequence
from typing import Any

from distributed import Future

from ..approximation import Approximation
from . import crew
from .crew import Crew, Seat
from .lanes import Report, news_for, results_of
from .native import load_the_kernel
from .news import Mark
from .protocol import Job, Result, Task, shares
from .remote import run_assignment
from .sizing import iterations_in

ROUND = 0.2  # seconds, roughly: a task's way through the scheduler and back takes a tenth of that
MOST_ITERATIONS = 12  # of one lane in a round
MOST_COPIED = 2**22  # bytes of news in the tasks of one round; more is sent once, and shared
MOST_ATTEMPTS = 6  # in a row that finish no job
SLOWNESS = 5  # on top of the crew's patience, a lane may take this many times the longest so far
POLL = 0.25


class Cluster:
    def __init__(self, approximation: Approximation, members: Crew) -> None:
        self.approximation, self._crew = approximation, members
        self._iterations = iterations_in(ROUND, MOST_ITERATIONS, approximation)
        self._longest = 0.0  # seconds that a finished assignment has taken
        self._trouble = ""  # what became of the last that did not finish
        members.refresh()
        load_the_kernel(approximation)  # while the workers do
        self.count = len(members.assemble())

    @property
    def round_size(self) -> int:
        return self.count * self._iterations

    def map(self, task: Task[Job, Result], jobs: Sequence[Job]) -> list[Result]:
        results: dict[int, Result] = {}
        fruitless = 0
        while pending := [position for position in range(len(jobs)) if position not in results]:
            if fruitless == MOST_ATTEMPTS:
                raise crew.stopped(f"A job failed {fruitless} times on the Dask cluster: {self._trouble}.")
            seats = self._crew.wait_for_one()
            parts = dict(zip(seats, shares(pending, len(seats)), strict=False))
            futures = self._hand_out(task, {seat: [jobs[i] for i in part] for seat, part in parts.items()})
            reports = self._collect(futures, 2**fruitless)
            for seat, report in reports.items():
                seat.receive(report, self.approximation)
            positions = [position for seat in reports for position in parts[seat]]
            results.update(zip(positions, results_of(reports.values()), strict=True))
            fruitless = 0 if reports else fruitless + 1
        self.count = max(1, len(self._crew.ready()))
        return [results[position] for position in range(len(jobs))]

    def _hand_out(self, task: Task[Job, Result], jobs: dict[Seat, list[Job]]) -> dict[Seat, Future]:
        now, futures, packed = Mark(self.approximation.futures), {}, {}
        for mark, news in news_for(jobs, self.approximation).items():
            packed[mark] = pickle.dumps(news)
            readers = [seat.address for seat in jobs if seat.mark is mark]
            if len(readers) > 1 and len(readers) * len(packed[mark]) > MOST_COPIED:
                packed[mark] = self._crew.share("cuts", packed[mark], readers)
        for seat, share in jobs.items():
            arguments = seat.replica, packed[seat.mark], pickle.dumps(seat.assign(task, share, now))
            futures[seat] = self._crew.submit("jobs", run_assignment, *arguments, on=[seat.address])
        return futures

    def _collect(self, futures: dict[Seat, Future], leniency: float) -> dict[Seat, Report]:
        """The reports that arrive in time, in the order of the seats. The other seats start afresh."""
        loop, started = self._crew.client.loop.asyncio_loop, time.perf_counter()
        waiting = {asyncio.run_coroutine_threadsafe(_fetch(futures[seat]), loop): seat for seat in futures}
        reports = {}
        try:
            while waiting:
                self._crew.refresh_if_due()
                waiting = {fetch: seat for fetch, seat in waiting.items() if self._is_there(seat)}
                for fetch in concurrent.futures.wait(waiting, POLL).done:
                    seat, answer = waiting.pop(fetch), fetch.result()
                    if isinstance(answer, BaseException):
                        self._trouble = repr(answer)
                    else:
                        reports[seat] = pickle.loads(answer)
                        self._longest = max(self._longest, time.perf_counter() - started)
                patience = leniency * (crew.PATIENCE + SLOWNESS * self._longest)
                if time.perf_counter() > started + patience and self._pass_over(list(waiting.values())):
                    break
        finally:
            for future in futures.values():
                future.release()
        for seat in futures.keys() - reports.keys():
            self._crew.start_afresh(seat)
        return {seat: reports[seat] for seat in futures if seat in reports}

    def _is_there(self, seat: Seat) -> bool:
        if not (there := self._crew.has(seat)):
            self._trouble = "its worker died. Look in the workers' logs, and at their memory limit"
        return there

    def _pass_over(self, late: list[Seat]) -> bool:
        """Give up on late lanes if another is free to do their jobs, or if they keep a run past its limit."""
        overtime = self._longest > 0 and time.perf_counter() > self._crew.deadline
        if not late or not (overtime or set(self._crew.ready()) - set(late)):
            return False
        self._trouble = "it took too long"
        for address in sorted({seat.address for seat in late}):
            crew.logger.warning("The Dask worker %s is far behind. Its jobs are handed out again.", address)
        return True


async def _fetch(future: Future) -> Any:
    """A result, or whatever came in its place."""
    try:
        return await future
    except (Exception, asyncio.CancelledError) as error:
        return error
