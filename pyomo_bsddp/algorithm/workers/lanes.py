"""The two ends of a lane: its replica, and what the driver remembers of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...problem import Problem
from ..approximation import Approximation
from ..risk import RiskMeasure
from ..start import blank_futures
from .news import Mark, News, Span, news_since, take_in
from .protocol import Task


class Assignment(NamedTuple):
    task: Task[Any, Any]
    jobs: Sequence[Any]
    held: Span | None  # the lane's own cuts, among the news that comes with this
    turn: int  # how many assignments the replica has had


class Report(NamedTuple):
    results: list[Any]
    error: Exception | None  # what kept the next job from its result
    news: News
    solves: Counter[str]


class OutOfStep(RuntimeError):
    """A replica has missed an assignment, or was handed one twice."""


class Replica:
    """An approximation that follows the driver's."""

    def __init__(self, problem: Problem, risks: Sequence[RiskMeasure], stage_solver: str) -> None:
        self.approximation = Approximation(problem, blank_futures(problem), risks, stage_solver)
        self._turn = 0

    def run(self, news: News, assignment: Assignment) -> Report:
        if assignment.turn != self._turn:
            raise OutOfStep
        approximation, results, error = self.approximation, [], None
        self._turn = -1  # a copy that is taken meanwhile is never in step
        take_in(approximation, news, assignment.held)
        mark, solves = Mark(approximation.futures), approximation.toolbox.solves.copy()
        try:
            for job in assignment.jobs:
                results.append(assignment.task(approximation, job))
        except Exception as raised:
            error = raised
        self._turn = assignment.turn + 1
        made = news_since(mark, approximation.futures, with_points=True)
        return Report(results, error, made, approximation.toolbox.solves - solves)


@dataclass(eq=False)
class Lane:
    """The replica has the driver's cuts up to ``mark``, and of the later ones those that it made itself."""

    replica: Any  # or a Dask future of it
    mark: Mark | None = None
    held: Span | None = None
    turn: int = 0

    def assign(self, task: Task[Any, Any], jobs: Sequence[Any], now: Mark) -> Assignment:
        assignment = Assignment(task, jobs, self.held, self.turn)
        self.mark, self.held, self.turn = now, None, self.turn + 1
        return assignment

    def receive(self, report: Report, approximation: Approximation) -> None:
        """Give the driver the lane's cuts and its count of solves."""
        assert self.mark is not None
        marked = zip(approximation.futures, self.mark.cuts, strict=True)
        starts = [future.cuts.count - count for future, count in marked]
        take_in(approximation, report.news)
        self.held = starts, (starts + report.news.counts).tolist()
        approximation.toolbox.solves.update(report.solves)


def news_for(lanes: Iterable[Lane], approximation: Approximation) -> dict[Mark | None, News]:
    """By mark, since most lanes have the same. A replica needs points only to look for contradictions."""
    with_points = bool(approximation.problem.doubts)
    marks = {lane.mark for lane in lanes}
    return {mark: news_since(mark, approximation.futures, with_points) for mark in marks}


def results_of(reports: Iterable[Report]) -> list[Any]:
    """All results, or else the error of the first job that has one."""
    results = []
    for report in reports:
        if report.error is not None:
            raise report.error
        results += report.results
    return results
