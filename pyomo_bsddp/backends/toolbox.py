"""Gives each stage its solver."""

from __future__ import annotations

import importlib
from collections import Counter

import numpy as np

from ..errors import ModelError
from ..problem import Cuts, Floats, Ints, Problem, Stage
from . import sweep
from .choice import CHOICES, backends_for
from .edges import EdgeLadder
from .ladder import Ladder, SwitchingLadder
from .protocol import Solutions, StageSolver

# Loading the kernel takes as long as some thousands of small solves by HiGHS, and compiling it far longer.
LARGE_PASS = 400  # small solves in one backward pass
LONG_RUN = 20_000  # solves
FAILURES_TO_JUDGE = 100


class Toolbox:
    """One worker's stage solvers. ``solves`` counts each problem once, under the backend that answered it."""

    def __init__(self, problem: Problem, choice: str = "auto") -> None:
        if choice not in CHOICES:
            raise ModelError(f"stage_solver must be one of {', '.join(CHOICES)}, not {choice!r}.")
        self.solves: Counter[str] = Counter()
        self._choice = choice
        if "ipopt" in {backends_for(stage, choice)[0] for stage in problem.stages}:
            importlib.import_module(".ipopt", __package__).require()
        linear = (stage for stage in problem.stages if stage.linear)
        self._large = (
            sum(len(stage.probabilities) * (1 + stage.width / 100) for stage in linear) >= LARGE_PASS
        )

    def solver(self, stage: Stage, cuts: Cuts) -> StageSolver:
        """For any stage derived from the problem's. It is set up on first use."""
        names = backends_for(stage, self._choice)
        kind = Ladder if stage.nonlinear is None else EdgeLadder
        if self._choice == "auto" and set(names) == {"daqp", "piqp"}:
            kind = SwitchingLadder
        ladder = kind(stage, cuts, names, self.solves)
        if self._choice == "auto" and stage.linear and not len(stage.integers):
            return KernelFirst(stage, cuts, ladder, self)
        return ladder

    def kernel_pays(self, problems: int) -> bool:
        """Whether the work so far, with this many more problems, is worth loading the kernel for."""
        return self._large or self.solves.total() + problems >= LONG_RUN


class KernelFirst:
    """The sweep kernel from when it pays until it mostly fails, and the ladder for all else."""

    def __init__(self, stage: Stage, cuts: Cuts, ladder: Ladder, toolbox: Toolbox) -> None:
        self._stage, self._cuts, self._ladder, self._toolbox = stage, cuts, ladder, toolbox
        self._solves = toolbox.solves
        self.kernel: sweep.Sweep | None = None
        self._waiting = True
        self._tried = self._failed = 0

    def solve(self, states: Floats, outcomes: Ints, detail: bool = False) -> Solutions:
        count = len(outcomes)
        if self._waiting and self._toolbox.kernel_pays(count):
            self._waiting = False
            self.kernel = sweep.Sweep(self._stage, self._cuts) if sweep.suits(self._stage) else None
        if self.kernel is None:
            return self._ladder.solve(states, outcomes, detail)
        solutions = self.kernel.solve(states, outcomes, detail)
        self.credit(count)
        if np.count_nonzero(solutions.status):
            self._redo(solutions, states, outcomes, detail)
        return solutions

    def credit(self, count: int) -> None:
        """Count problems that were given to the kernel."""
        self._tried += count
        self._solves["sweep"] += count

    def _redo(self, solutions: Solutions, states: Floats, outcomes: Ints, detail: bool) -> None:
        rows = np.flatnonzero(solutions.status)
        self._solves["sweep"] -= len(rows)
        if not self._solves["sweep"]:
            del self._solves["sweep"]
        solutions[rows] = self._ladder.solve(
            states if len(states) == 1 else states[rows], outcomes[rows], detail
        )
        self._failed += len(rows) - int(np.count_nonzero(solutions.status))  # those that have a solution
        if self._failed >= FAILURES_TO_JUDGE and 2 * self._failed > self._tried:
            self.kernel = None
