"""Which certificate to use, when to look, and whether what was found ends the run."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from ..algorithm.approximation import Approximation
from ..algorithm.progress import Progress
from ..algorithm.sampling import tree_size
from ..algorithm.workers import Workers
from ..errors import SolveError
from ..problem import Floats
from .exact import AFFORDABLE, Exact
from .inner import FEW_STATES, Inner, inner_obstacle, state_count
from .opening import Opening, decide_opening
from .protocol import Certifier, Finding, OutOfTime, Request
from .statistical import Statistical

ROUNDING = 1e-11  # of a cost, in scaled units
CONTRADICTION = 1e-5  # a proven cost this far below the bound is no rounding error
PATIENCE = 100  # iterations without progress, on top of as many as led up to the last


@dataclass(frozen=True)
class Target:
    certificate: str
    rel_gap: float | None
    abs_gap: float  # in the user's units
    confidence: float
    averaged: bool  # whether the decision to certify is y₁ rather than x₁
    steers: bool  # whether a certificate may choose where training cuts


@dataclass(frozen=True)
class Verdict:
    """In scaled units."""

    opening: Opening
    bound: float
    kind: str = "none"
    value: float = np.inf
    estimate: float = np.inf
    met: bool = False
    dead_end: tuple[int, Floats] | None = None  # a node and a state from which the policy has no finite cost

    @property
    def best_known(self) -> float:
        """The policy's cost: its bound, else an estimate, else infinity."""
        return self.estimate if self.kind == "none" else self.value


def relative_gap(bound: float, value: float) -> float:
    if value <= bound:
        return 0.0
    return float((value - bound) / abs(bound)) if bound and np.isfinite(bound) else np.inf


class Referee:
    def __init__(self, workers: Workers, progress: Progress, target: Target) -> None:
        self._workers, self._progress, self._target = workers, progress, target
        self._approximation = workers.approximation
        self._certifier = _choose(self._approximation, target)
        self.kind = self._certifier.kind if self._certifier else "none"
        usual_gap = 1e-4 if self.kind == "exact" else 1e-2
        self.rel_gap = usual_gap if target.rel_gap is None else target.rel_gap
        self._cheapest: Verdict | None = None

    def tolerance(self, bound: float) -> float:
        floor = self._target.abs_gap / abs(self._approximation.problem.cost_unit)
        return max(self.rel_gap * abs(bound), floor, ROUNDING if floor else 0.0)

    def due(self) -> bool:
        """Looks take about a third of the run at most, and come sooner once training hints at success."""
        if self._certifier is None:
            return False
        progress, schedule = self._progress, self._progress.schedule
        if schedule.certified_gap <= self.tolerance(progress.bound):  # a finished run, resumed
            return True
        cost, since = self._certifier.cost(progress, False), progress.trained - schedule.trained
        if since >= max(4 * cost, schedule.trained / 3):
            return True
        rested = not schedule.looks or since >= max(cost / 2, schedule.trained / 10)
        return rested and 2 * schedule.look_solves <= progress.trained and self._promising()

    def look(self, deadline: float) -> Verdict:
        """Examine the policy, and leave what that taught for the next iteration."""
        progress, schedule, solves = self._progress, self._progress.schedule, self._approximation.solves
        verdict, finding = self._examine(self._certifier, False, deadline)
        gap = finding.estimate - verdict.bound
        # An unchanged gap means that training, along the worst scenario, broke a tie otherwise than the walk.
        stubborn = self._target.steers and not verdict.met and abs(gap - schedule.last_gap) <= 1e-6 * gap
        self._note_look(finding, gap, self._approximation.solves - solves)
        schedule.certified_gap = verdict.value - verdict.bound
        if verdict.value < (self._cheapest.value if self._cheapest else np.inf):
            self._cheapest = verdict

        progress.lessons = finding.lessons
        trail = finding.urgent or (finding.weakest if stubborn else [])
        rise = sum(self._approximation.cut_at(node, state) for node, state in trail)
        idle = stubborn and bool(trail) and rise <= 1e-6 * gap < np.inf
        idle |= verdict.dead_end is not None and rise <= self.tolerance(verdict.bound) / 10
        schedule.idle_looks = schedule.idle_looks + 1 if idle else 0
        return verdict

    def last_look(self, deadline: float, solves: float = np.inf) -> Verdict:
        """Certify a run that a limit ends, in about this many solves. It leaves no trace on a resumed run."""
        certifier = self._certifier
        if self._target.certificate == "auto" and self.last_cost() > solves and self._approximation.neutral:
            certifier = Statistical(self._approximation, self._target.confidence)
        return self._examine(certifier, True, deadline)[0]

    def or_an_earlier_opening(self, verdict: Verdict, deadline: float) -> Verdict:
        """Cuts from a relaxation can lead away from a good integer decision, so try the best one again."""
        relaxed = any(node.relaxed for node in self._approximation.nodes)
        if not (relaxed and self.kind == "exact" and self._cheapest and self._cheapest.value < verdict.value):
            return verdict
        earlier = self._examine(self._certifier, True, deadline, self._cheapest.opening)[0]
        return earlier if earlier.value < verdict.value else verdict

    def last_cost(self) -> float:
        return self._certifier.cost(self._progress, True) if self._certifier else 0.0

    def stalled(self) -> bool:
        """Whether cuts have nothing left to learn, or doubling the run has moved neither bound nor gap."""
        progress, schedule = self._progress, self._progress.schedule
        if schedule.idle_looks >= 2:
            return True
        # With no certificate this is the only stop. A bound has about its last doubling's rise still to go.
        notable = self.tolerance(progress.bound) / (10 if self._certifier else 2)
        if progress.bound > schedule.best_bound + notable + ROUNDING:
            schedule.best_bound = progress.bound
            schedule.best_iteration, schedule.best_look = progress.iteration, schedule.looks
        looked = self._certifier is None or schedule.looks >= schedule.best_look + 3
        return looked and progress.iteration >= 2 * schedule.best_iteration + PATIENCE

    def _note_look(self, finding: Finding, gap: float, solves: int) -> None:
        progress, schedule = self._progress, self._progress.schedule
        schedule.looks, schedule.claims = schedule.looks + 1, schedule.claims + finding.claimed
        schedule.look_cost, schedule.look_solves = solves, schedule.look_solves + solves
        schedule.trained, schedule.last_gap = progress.trained, gap
        schedule.gap_per_rise = _gap_per_rise(gap, finding.noise, progress.rise)
        if gap < 0.9 * schedule.best_gap:
            schedule.best_gap = gap
            schedule.best_iteration, schedule.best_look = progress.iteration, schedule.looks

    def _promising(self) -> bool:
        progress = self._progress
        margin = self._certifier.margin(progress) if self._certifier else 0.0
        hint = progress.rise + margin * progress.rise_variance**0.5
        return hint * progress.schedule.gap_per_rise < self.tolerance(progress.bound)

    def _examine(
        self, certifier: Certifier | None, last: bool, deadline: float, opening: Opening | None = None
    ) -> tuple[Verdict, Finding]:
        progress = self._progress
        bound = max(progress.bound, self._approximation.bound())
        first = progress.average if self._target.averaged else None
        opening = opening or decide_opening(self._approximation, first)
        tolerance, finding = self.tolerance(bound), Finding()
        if certifier is not None:
            with contextlib.suppress(OutOfTime):
                request = Request(
                    self._workers, opening, progress, bound, tolerance, self._promising(), last, deadline
                )
                finding = certifier.examine(request)
        if certifier is None or finding.value == np.inf:
            dead_end = finding.urgent[0] if finding.urgent else None
            return Verdict(opening, bound, estimate=finding.estimate, dead_end=dead_end), finding
        if bound - finding.value > CONTRADICTION * max(1.0, abs(bound)) and not progress.assumption:
            raise self._contradiction(bound, finding.value)
        value = max(finding.value, bound)
        met = value - bound <= tolerance
        return Verdict(opening, bound, certifier.kind, value, finding.estimate, met), finding

    def _contradiction(self, bound: float, value: float) -> SolveError:
        problem = self._approximation.problem
        cause = " ".join(problem.doubts[:3]) or "Look for very large or very small numbers with `analyze`."
        return SolveError(
            f"The cuts claim the bound {bound * problem.cost_unit:.10g}, yet the policy does better, with "
            f"{value * problem.cost_unit:.10g}. Either the problem is not convex or a cut is false. {cause}"
        )


def _gap_per_rise(gap: float, noise: float, rise: float) -> float:
    """The factor nearest to 1 that squares what training suggested with what a look found."""
    if not 0 < rise < np.inf or gap == np.inf:
        return np.inf if rise == 0 and gap > 0 else 1.0
    return float(np.clip(1.0, (gap - 2 * noise) / rise, (gap + 2 * noise) / rise))


def _choose(approximation: Approximation, target: Target) -> Certifier | None:
    problem, kind = approximation.problem, target.certificate
    if kind == "auto":
        if tree_size(problem) <= AFFORDABLE:
            kind = "exact"
        elif approximation.neutral:
            kind = "statistical"
        elif state_count(problem) <= FEW_STATES and not inner_obstacle(approximation):
            kind = "inner"
    if kind == "exact":
        return Exact(problem)
    if kind == "statistical":
        return Statistical(approximation, target.confidence)
    return Inner(approximation) if kind == "inner" else None
