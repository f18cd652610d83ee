"""Solutions in the user's names and units, and the DataFrame that they fill."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..algorithm.rollout import Step
from ..backends import Solutions
from ..problem import ROOT_NODE, Floats, Ints, Problem, Stage
from .naming import shown_names
from .paths import Paths, discounts

PATH, STAGE, STEP, COST, DISCOUNT = "path", "stage", "step", "stage_cost", "stage_discount"


class Readout:
    """What users see of one stage's solutions. A state is left out if something else has its name."""

    def __init__(self, stage: Stage) -> None:
        self._stage, names = stage, stage.names
        places: dict[str | None, int] = {}
        for place, name in enumerate((*names.columns, *names.reports, *names.parameters, *names.outgoing)):
            places.setdefault(name, place)
        places.pop(None, None)
        self.names = [str(name) for name in places]
        self._places = np.array(list(places.values()), dtype=np.int64)
        self._rows = np.flatnonzero([name is not None for name in names.rows])
        self.dual_names = [f"dual({name})" for name in names.rows if name is not None]

    def values(self, solutions: Solutions, outcomes: Ints) -> Floats:
        stage = self._stage
        assert solutions.decisions is not None
        columns, parameters = stage.in_user_units(solutions.decisions), stage.parameters[outcomes]
        reports = [] if stage.reports is None else [stage.reports.table(parameters, columns)]
        values = np.hstack([columns, *reports, parameters, columns[:, stage.outgoing]])
        if len(self._places) < values.shape[1]:
            values = values.take(self._places, axis=1)
        values += 0.0  # no -0.0
        return values

    def duals(self, solutions: Solutions, cost_unit: float) -> Floats:
        assert solutions.row_duals is not None
        return solutions.row_duals[:, self._rows] * (cost_unit / self._stage.row_units[self._rows]) + 0.0


def headings(problem: Problem) -> dict[str, str]:
    """The column for each of the user's names. One that the table itself needs gains an underscore."""
    names = dict.fromkeys(name for stage in problem.stages for name in shown_names(stage))
    own = {PATH, STAGE, COST, DISCOUNT, *([STEP] if problem.graph.cyclic else []), *dual_headings(problem)}
    taken, columns = own | names.keys(), {}
    for name in names:
        heading = name
        while name in own and heading in taken:
            heading += "_"
        columns[name] = heading
    return columns


def dual_headings(problem: Problem) -> list[str]:
    rows = dict.fromkeys(name for stage in problem.stages for name in stage.names.rows if name is not None)
    return [f"dual({name})" for name in rows]


class Table:
    """A row for each step of each path. What a stage does not have is NaN."""

    def __init__(self, paths: Paths, duals: bool) -> None:
        self._paths, self._duals = paths, duals
        problem = paths.problem
        self._headings = headings(problem)
        columns = [COST, *self._headings.values(), *(dual_headings(problem) if duals else ())]
        self._columns = {heading: place for place, heading in enumerate(columns)}
        self._lengths = np.array([len(scenario) for scenario in paths.scenarios], dtype=np.int64)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._nodes = np.zeros(self._lengths.sum(), dtype=np.int64)
        self._values = np.full((len(self._nodes), len(columns)), np.nan)
        self._layouts: dict[int, tuple[Readout, Ints, Ints]] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def enter(self, step: Step, first_path: int) -> None:
        """Fill in the rows of a step whose paths are counted from ``first_path``."""
        readout, places, dual_places = self._layout(step.node)
        rows, unit = self._starts[first_path + step.paths] + step.depth, self._paths.problem.cost_unit
        self._nodes[rows] = step.node
        self._values[rows, 0] = step.solutions.cost * unit + 0.0
        self._put(rows, places, readout.values(step.solutions, step.outcomes))
        if self._duals:
            self._put(rows, dual_places, readout.duals(step.solutions, unit))

    def frame(self) -> Any:
        import pandas as pd

        paths, graph = self._paths, self._paths.problem.graph
        labels = [stage.label for stage in paths.problem.stages]
        index = pd.MultiIndex(
            levels=[pd.Index(level, tupleize_cols=False) for level in (paths.names, labels)],
            codes=[np.repeat(np.arange(len(self._lengths)), self._lengths), self._nodes],
            names=[PATH, STAGE],
        )
        frame = pd.DataFrame(self._values, index=index, columns=list(self._columns), copy=False)
        steps = np.arange(len(frame)) - np.repeat(self._starts, self._lengths)
        if not paths.by_chance and any(0 < discount < 1 for discount in discounts(graph)):
            factors = np.array(discounts(graph))[np.where(steps == 0, ROOT_NODE, np.roll(self._nodes, 1))]
            frame.insert(1, DISCOUNT, pd.Series(factors).groupby(index.codes[0]).cumprod().to_numpy())
        if graph.cyclic:
            frame.insert(0, STEP, steps)
        return frame

    def _layout(self, node: int) -> tuple[Readout, Ints, Ints]:
        if node not in self._layouts:
            readout = Readout(self._paths.problem.stages[node])
            places = self._places(self._headings[name] for name in readout.names)
            self._layouts[node] = readout, places, self._places(readout.dual_names if self._duals else ())
        return self._layouts[node]

    def _places(self, columns: Iterable[str]) -> Ints:
        return np.array([self._columns[heading] for heading in columns], dtype=np.int64)

    def _put(self, rows: Ints, places: Ints, values: Floats) -> None:
        if len(places) and (np.diff(places) == 1).all():  # a slice is several times faster
            self._values[rows, places[0] : places[-1] + 1] = values
        else:
            self._values[np.ix_(rows, places)] = values
