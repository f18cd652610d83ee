"""The state of a training run as a record, and back."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..algorithm.future import Cut
from ..algorithm.progress import Lessons, Progress, Row, Schedule, Visit
from ..algorithm.sampling import Scenario
from ..problem import ROOT_NODE, Floats, Ints, Problem
from .description import Record
from .fingerprint import column_names, outcome_order
from .matching import Match

# The power of cost in the unit of each hint.
POWERS_OF_COST = {
    "best_bound": 1,
    "best_gap": 1,
    "last_gap": 1,
    "certified_gap": 1,
    "rise": 1,
    "rise_variance": 2,
}


def run_record(problem: Problem, progress: Progress) -> Record:
    out, visits, lessons = _Outward(problem), progress.dictionary.values(), progress.lessons
    first, unit = problem.stages[problem.graph.children[ROOT_NODE][0]], problem.cost_unit
    travelled = [node for path, visit in progress.dictionary.items() if len(visit.states) for node, _ in path]
    averages = [visit.average for visit in visits if visit.average is not None]
    entries = [(visit.iteration, len(visit.states) > 0, visit.average is not None) for visit in visits]
    taught = [cut.node for cut in lessons.cuts]
    return {
        "seed": progress.seed,
        "iteration": progress.iteration,
        "bound": progress.bound * unit,
        "claims": progress.schedule.claims,
        "history": np.array(progress.history, dtype=float).reshape(-1, len(Row._fields)),
        "variables": column_names(first),
        "average": None if progress.average is None else progress.average * first.column_units,
        "upcoming": None if progress.upcoming is None else out.steps([progress.upcoming]),
        "dictionary": {
            "lengths": np.array([len(path) for path in progress.dictionary], dtype=np.int64),
            "steps": out.steps(progress.dictionary),
            "visits": np.array(entries, dtype=np.int64).reshape(-1, 3),
            "states": _joined(visit.states for visit in visits) * out.units(travelled),
            "averages": np.array(averages).reshape(len(averages), first.width) * first.column_units,
        },
        "lessons": {
            "stages": np.array(taught, dtype=np.int64),
            "values": np.array([cut.value for cut in lessons.cuts], dtype=float) * unit,
            "slopes": _joined(cut.slope for cut in lessons.cuts) * unit / out.units(taught),
            "states": _joined(cut.state for cut in lessons.cuts) * out.units(taught),
            "worst": None if lessons.worst is None else out.steps([lessons.worst]),
        },
        "schedule": {
            key: _in_units(name, getattr(holder, name), unit) for key, holder, name in _hints(progress)
        },
    }


def progress_from(run: Record, problem: Problem, match: Match) -> Progress:
    """For the very problem that the run was on, though its order and its scaling may be others."""
    back, unit = _Inward(problem, match, run["variables"]), problem.cost_unit
    progress = Progress(
        seed=run["seed"],
        iteration=run["iteration"],
        bound=run["bound"] / unit,
        dictionary=_dictionary(run["dictionary"], back),
        average=None if run["average"] is None else back.average(run["average"]),
        upcoming=None if run["upcoming"] is None else back.scenario(run["upcoming"]),
        lessons=_lessons(run["lessons"], back, unit),
        schedule=Schedule(claims=run["claims"]),
        history=[Row(int(k), b, int(r), g, int(n), s) for k, b, r, g, n, s in run["history"].tolist()],
    )
    for key, holder, name in _hints(progress):
        if isinstance(value := run["schedule"].get(key), int | float):
            setattr(holder, name, _in_units(name, value, 1 / unit))
    return progress


def _hints(progress: Progress) -> Iterator[tuple[str, Any, str]]:
    """The numbers that only decide when to certify, and so may come and go between versions."""
    for prefix, holder in (("training_", progress), ("", progress.schedule)):
        for name, value in vars(holder).items():
            if isinstance(value, Real) and name not in ("seed", "iteration", "bound", "claims"):
                yield prefix + name, holder, name


def _in_units(name: str, hint: float, cost_unit: float) -> float:
    return hint * cost_unit ** POWERS_OF_COST[name] if name in POWERS_OF_COST else hint


def _dictionary(saved: Record, back: _Inward) -> dict[Scenario, Visit]:
    dictionary, averages, step, state = {}, iter(saved["averages"]), 0, 0
    entries = zip(saved["lengths"].tolist(), saved["visits"].tolist(), strict=True)
    for length, (iteration, has_states, has_average) in entries:
        scenario = back.scenario(saved["steps"][step : (step := step + length)])
        order, units = back.layout([node for node, _ in scenario] if has_states else [])
        states = saved["states"][state : (state := state + len(order))][order] / units
        dictionary[scenario] = Visit(iteration, states, back.average(next(averages)) if has_average else None)
    return dictionary


def _lessons(saved: Record, back: _Inward, cost_unit: float) -> Lessons:
    nodes = [back.nodes[number] for number in saved["stages"].tolist()]
    order, units = back.layout(nodes)
    ends = np.cumsum([back.sizes[node] for node in nodes], dtype=np.int64)
    slopes = np.split(saved["slopes"][order] * units / cost_unit, ends)
    states = np.split(saved["states"][order] / units, ends)
    cuts = list(map(Cut, nodes, (saved["values"] / cost_unit).tolist(), slopes, states))
    return Lessons(cuts, None if saved["worst"] is None else back.scenario(saved["worst"]))


class _Outward:
    """A saved step is a stage's number, and an outcome's position in ``outcome_order``."""

    def __init__(self, problem: Problem) -> None:
        self._units = [stage.column_units[stage.outgoing] for stage in problem.stages]
        self._starts = np.cumsum([0] + [len(stage.probabilities) for stage in problem.stages])
        self._ranks = np.zeros(self._starts[-1], dtype=np.int64)
        for start, order in zip(self._starts, map(outcome_order, problem.stages), strict=False):
            self._ranks[start + order] = np.arange(len(order))

    def steps(self, scenarios: Iterable[Scenario]) -> Ints:
        flat = itertools.chain.from_iterable
        steps = np.fromiter(flat(flat(scenarios)), np.int64).reshape(-1, 2)
        steps[:, 1] = self._ranks[self._starts[steps[:, 0]] + steps[:, 1]]
        return steps

    def units(self, nodes: Sequence[int]) -> Floats:
        """Of the nodes' outgoing states, end to end."""
        return _joined(self._units[node] for node in nodes)


class _Inward:
    def __init__(self, problem: Problem, match: Match, variables: list[str]) -> None:
        self.nodes = {number: node for node, number in match.numbers.items()}
        self.sizes = np.array([len(stage.outgoing) for stage in problem.stages], dtype=np.int64)
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._orders = np.concatenate([match.order(node) for node in range(problem.graph.size)])
        self._units = _joined(stage.column_units[stage.outgoing] for stage in problem.stages)
        self._steps: dict[int, list[Any]] = {
            number: [(node, outcome) for outcome in outcome_order(problem.stages[node]).tolist()]
            for number, node in self.nodes.items()
        }
        first = problem.stages[problem.graph.children[ROOT_NODE][0]]
        places = {name: place for place, name in enumerate(variables)}
        self._columns = np.array([places.get(name, len(variables)) for name in column_names(first)])
        self._column_units = first.column_units

    def scenario(self, steps: Ints) -> Scenario:
        return tuple(self._steps[number][rank] for number, rank in steps.tolist())

    def layout(self, nodes: Sequence[int]) -> tuple[Ints, Floats]:
        """For the nodes' outgoing states, end to end: each one's place among the saved, and its unit."""
        own = np.array(nodes, dtype=np.int64)
        sizes = self.sizes[own]
        starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        states = np.repeat(self._starts[own], sizes) + np.arange(len(starts)) - starts
        return starts + self._orders[states], self._units[states]

    def average(self, saved: Floats) -> Floats:
        return np.append(saved, 0.0)[self._columns] / self._column_units  # a new variable is fixed at 0


def _joined(vectors: Iterable[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *vectors])
