"""A proven bound without sampling: the convex hull of upper values lies above the true future cost.

It bounds the cost of the opening followed by optimal play, not the cost of the policy that the cuts give.
"""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from ..algorithm.approximation import Approximation, Trail
from ..algorithm.progress import Lessons, Progress
from ..algorithm.sampling import Stream, generator
from ..backends import SOLVED
from ..errors import ModelError
from ..problem import Cuts, Floats, Problem, variants
from .protocol import Finding, Request
from .survey import merged

FEW_STATES = 6  # for certificate="auto"
MOST_STATES = 10  # each node has 2 ** states corners
FEWEST_POINTS, MOST_POINTS = 32, 4096  # at a node

Hull = tuple[Floats, Floats]  # states, and upper values at them


def state_count(problem: Problem) -> int:
    return max(len(stage.incoming) for stage in problem.stages)


def inner_obstacle(approximation: Approximation) -> str | None:
    problem = approximation.problem
    if problem.graph.cyclic:
        return "a graph with a cycle"
    if any(node.relaxed for node in approximation.nodes):
        return "integer variables after the first stage"
    if state_count(problem) > MOST_STATES:
        return f"{state_count(problem)} states (the limit is {MOST_STATES})"
    return None


class Inner:
    kind = "inner"

    def __init__(self, approximation: Approximation) -> None:
        if obstacle := inner_obstacle(approximation):
            raise ModelError(f'certificate="inner" does not work with {obstacle}. Use certificate="auto".')
        self._branches = max(1, sum(len(branches) for branches in approximation.branches))

    def cost(self, progress: Progress, last: bool) -> float:
        return self._points(progress) * self._branches

    def margin(self, progress: Progress) -> float:
        return 0.0

    def examine(self, request: Request) -> Finding:
        points, lessons, dead_ends = self._choose_points(request)
        if dead_ends:
            return Finding(urgent=dead_ends)
        hulls: dict[int, Hull] = {}
        for node, states in reversed(points.items()):
            later = {
                child: hulls[child]
                for child in request.approximation.branches[node].children
                if child in hulls
            }
            jobs = [(node, batch, later) for batch in request.batches(node, states)]
            values = np.concatenate(request.spread(upper_values, jobs))
            hulls[node] = states[values < np.inf], values[values < np.inf]
            if not len(hulls[node][0]):
                return Finding(lessons=lessons)
        value = request.opening.total(hulls[request.opening.node][1][0] if hulls else 0.0)
        return Finding(value, value, lessons=lessons)

    def _points(self, progress: Progress) -> int:
        """As many as a fair share of the run pays for: a solve takes longer the more points it mixes."""
        passes = progress.trained / self._branches
        return int(np.clip(8 * np.sqrt(passes), FEWEST_POINTS, MOST_POINTS))

    def _choose_points(self, request: Request) -> tuple[dict[int, Floats], Lessons, Trail]:
        """At each node, some of the states that the policy reaches, and the corners of a box around all.

        The box also holds whatever follows the corners before it, so that each point can reach the next hull.
        """
        approximation, opening = request.approximation, request.opening
        rng = generator(request.progress.seed, Stream.CERTIFICATE, request.progress.iteration)
        reached: dict[int, list[Floats]] = defaultdict(list, {opening.node: [opening.state[None]]})
        enclosed: dict[int, list[Floats]] = defaultdict(list, {opening.node: [opening.state[None]]})
        points, lessons = {}, Lessons()
        for node in approximation.problem.graph.order:
            branches = approximation.branches[node]
            if node not in reached or not len(branches):
                continue
            visited = merged(np.concatenate(reached.pop(node)))[0]
            visited = visited[np.sort(rng.permutation(len(visited))[: self._points(request.progress)])]
            points[node] = merged(np.concatenate([visited, _corners(np.concatenate(enclosed.pop(node)))]))[0]
            survey = request.survey(node, points[node])
            if (survey.values[: len(visited)] == np.inf).any():
                return points, lessons, survey.dead_ends()
            for position, child in enumerate(branches.children):
                if len(outgoing := survey.outgoing[position]):
                    solved = (
                        survey.costs[:, branches.starts[position] : branches.starts[position + 1]] < np.inf
                    )
                    reached[child].append(outgoing[: len(visited) * solved.shape[1]])
                    enclosed[child].append(outgoing[solved.ravel()])
            if node != opening.node:
                rises = survey.tangent_values[: len(visited)] - approximation.futures[node].values(visited)
                lessons.cuts += survey.cuts(np.flatnonzero(rises > max(0.0, rises.mean())))
        return points, lessons, []


def _corners(states: Floats) -> Floats:
    sides = zip(states.min(axis=0), states.max(axis=0), strict=True)
    return np.array(list(itertools.product(*sides)))


def upper_values(approximation: Approximation, job: tuple[int, Floats, dict[int, Hull]]) -> Floats:
    """At each state, the risk of the best decisions that end inside the children's hulls."""
    node, states, hulls = job
    branches, tables = approximation.branches[node], []
    for child, tour in zip(branches.children, branches.tours, strict=True):
        stage = approximation.problem.stages[child]
        stage = variants.interpolated(stage, *hulls[child]) if child in hulls else stage
        solver = approximation.toolbox.solver(stage, Cuts.constant(len(stage.outgoing)))
        solutions = solver.solve(np.repeat(states, len(tour), axis=0), np.tile(tour, len(states)))
        tables.append(
            np.where(solutions.status == SOLVED, solutions.cost, np.inf).reshape(len(states), len(tour))
        )
    return branches.risks(np.hstack(tables))
