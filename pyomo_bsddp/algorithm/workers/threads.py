"""Lanes in this process. They overlap while a stage solver has released the GIL."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

from .. import halting
from ..approximation import Approximation
from .lanes import Lane, Replica, news_for, results_of
from .native import blas_on_one_thread, keep_highs_to_this_thread
from .news import Mark
from .protocol import Job, Result, Task, shares
from .sizing import iterations_in

ROUND = 0.025  # seconds, roughly: long enough that trading cuts, and waiting for the last lane, cost little
MOST_ITERATIONS = 4  # of one lane in a round


class Threads:
    """The first lane is the calling thread, on the driver's own approximation."""

    def __init__(self, approximation: Approximation, count: int, pool: ThreadPoolExecutor) -> None:
        self.approximation, self.count, self._pool = approximation, count, pool
        self.round_size = count * iterations_in(ROUND, MOST_ITERATIONS, approximation)
        recipe = approximation.problem, approximation.risks, approximation.stage_solver
        self._lanes = [Lane(Replica(*recipe)) for _ in range(count - 1)]

    def map(self, task: Task[Job, Result], jobs: Sequence[Job]) -> list[Result]:
        own, *others = shares(jobs, self.count) or [[]]
        lanes, now = self._lanes[: len(others)], Mark(self.approximation.futures)
        news = news_for(lanes, self.approximation)
        running = [
            self._pool.submit(lane.replica.run, news[lane.mark], lane.assign(task, share, now))
            for lane, share in zip(lanes, others, strict=True)
        ]
        results = [task(self.approximation, job) for job in own]
        reports = [_awaited(future) for future in running]
        for lane, report in zip(lanes, reports, strict=True):
            lane.receive(report, self.approximation)
        return results + results_of(reports)


@contextlib.contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """On leaving, unfinished work is given up at its next solve, and every thread has ended."""
    closing = threading.Event()

    def prepare() -> None:
        halting.unwanted.set(closing.is_set)
        keep_highs_to_this_thread()

    with blas_on_one_thread():
        pool = ThreadPoolExecutor(count, "bsddp", prepare)
        try:
            yield pool
        finally:
            closing.set()
            pool.shutdown(cancel_futures=True)


def in_threads(function: Callable[[Job], Result], jobs: Sequence[Job], threads: int) -> list[Result]:
    """``[function(job) for job in jobs]``, for jobs that share no solver."""
    if min(threads, len(jobs)) <= 1:
        with blas_on_one_thread():  # so that rounding does not depend on the number of threads
            return [function(job) for job in jobs]
    with thread_pool(threads) as pool:
        return [_awaited(future) for future in [pool.submit(function, job) for job in jobs]]


def _awaited(future: Future[Result]) -> Result:
    while not future.done():
        wait([future], timeout=0.2)  # on Windows, Ctrl-C cannot break into an endless wait
    return future.result()
