"""How strongly convex each future is: the Riccati recursion behind curved cuts.

If Q_t(u) - u @ P_t @ u / 2 is convex, so is Q_{t-1}(x) - x @ P_{t-1} @ x / 2, where x @ P_{t-1} @ x is
the mean of

    min over u of  (u, x) @ H @ (u, x) + u @ P_t @ u,   subject to the linear equalities in (u, x).

Inequalities and nonlinear terms only add convexity, so they are left out. Every doubt is resolved downwards.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..problem import Floats, Ints, Problem, Stage, variants
from .branches import Branches

LARGEST_DENSE = 2_000  # columns; a larger block of a stage gives less curvature, or none
ROUNDING = 1e-9  # what is taken off every eigenvalue, as a share of the Hessian's largest entry


class Curvatures:
    """Computes P for a node from its children's, sharing the work between nodes with the same child."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._by_child: dict[int, tuple[Floats | None, list[tuple[float, Floats]]]] = {}

    def of(self, node: int, branches: Branches, later: Sequence[Floats | None]) -> Floats | None:
        stages, graph = self._problem.stages, self._problem.graph
        if not branches.children or any(len(stages[n].integers) for n in (node, *branches.children)):
            return None
        if not any(stages[child].quadratic or later[child] is not None for child in branches.children):
            return None
        terms = [
            (chance * share, curvature)
            for child, chance in zip(branches.children, graph.probabilities[node], strict=True)
            for share, curvature in self._of_child(child, later[child])
        ]
        mean = np.sum([weight * curvature for weight, curvature in terms], axis=0)
        if not branches.neutral:  # any outcome may get all the weight
            discount = graph.probabilities[node].sum()
            mean *= min(_largest_multiple_below(mean, discount * curvature) for _, curvature in terms)
        return mean if mean.any() else None

    def _of_child(self, child: int, later: Floats | None) -> list[tuple[float, Floats]]:
        """Probabilities and curvatures, one pair for each distinct quadratic form among the outcomes."""
        if child not in self._by_child or self._by_child[child][0] is not later:
            stage = self._problem.stages[child]
            stage = stage if later is None else variants.curved(stage, later)
            self._by_child[child] = later, [(share, _riccati(stage, one)) for share, one in _kinds(stage)]
        return self._by_child[child][1]


def _kinds(stage: Stage) -> list[tuple[float, int]]:
    """One outcome for each distinct Hessian and matrix, with the probability of all that share it."""
    possible = np.flatnonzero(stage.probabilities)
    tables = [part.entries.values[possible] for part in (stage.hessian, stage.matrix) if part.random]
    if not tables:
        return [(1.0, int(possible[0]))]
    _, first, kind = np.unique(np.hstack(tables), axis=0, return_index=True, return_inverse=True)
    shares = np.bincount(kind.ravel(), stage.probabilities[possible])
    return list(zip(shares.tolist(), possible[first].tolist(), strict=True))


def _riccati(stage: Stage, outcome: int) -> Floats:
    hessian = stage.hessian.at(outcome)
    hessian.eliminate_zeros()
    is_incoming = np.zeros(stage.width, dtype=bool)
    is_incoming[stage.incoming] = True
    moves = stage.lower.extremes()[0] < stage.upper.extremes()[1]
    weightless = moves & ~is_incoming & (np.diff(hessian.indptr) == 0)
    equalities = _binding(_equalities(stage, outcome) @ scipy.sparse.diags_array(moves * 1.0), weightless)

    curvature = np.zeros((len(stage.incoming),) * 2)
    position = np.zeros(stage.width, dtype=np.int64)
    position[stage.incoming] = np.arange(len(stage.incoming))
    for columns, rows in _blocks(hessian, equalities, stage.incoming):
        columns = columns[moves[columns]]
        states = position[columns[is_incoming[columns]]]
        parts = hessian[columns][:, columns].toarray(), equalities[rows][:, columns].toarray()
        curvature[np.ix_(states, states)] = _least_form(*parts, is_incoming[columns])
    return curvature


def _blocks(
    hessian: scipy.sparse.csr_array, equalities: scipy.sparse.csr_array, incoming: Ints
) -> Iterator[tuple[Ints, Ints]]:
    """The columns and rows of each independent part that has both a state and some curvature.

    A part too large for dense algebra loses its rows, and is left out if that does not break it up.
    """
    width = hessian.shape[0]
    _, part_of = connected_components(_links(hessian, equalities), directed=False)
    rows = np.flatnonzero(
        np.bincount(part_of[:width], minlength=len(part_of))[part_of[width:]] <= LARGEST_DENSE
    )
    _, part_of = connected_components(_links(hessian, equalities[rows]), directed=False)
    for part in np.intersect1d(part_of[incoming], part_of[hessian.indices]):
        if len(columns := np.flatnonzero(part_of[:width] == part)) <= LARGEST_DENSE:
            yield columns, rows[part_of[width:] == part]


def _equalities(stage: Stage, outcome: int) -> scipy.sparse.csr_array:
    possible = np.flatnonzero(stage.probabilities)
    equal = stage.row_lower.stacked(possible) == stage.row_upper.stacked(possible)
    rows = np.flatnonzero(equal.all(axis=0))
    if stage.nonlinear is not None:
        rows = np.setdiff1d(rows, stage.nonlinear.rows)
    return stage.matrix.at(outcome)[rows]


def _binding(equalities: scipy.sparse.csr_array, weightless: np.ndarray) -> scipy.sparse.csr_array:
    """Without the rows that a column of their own, such as a spill, can always satisfy at no curvature."""
    equalities = scipy.sparse.csr_array(equalities)
    equalities.eliminate_zeros()
    while True:
        own = weightless & (np.bincount(equalities.indices, minlength=len(weightless)) == 1)
        slack = abs(equalities) @ own > 0
        if not slack.any():
            return equalities
        equalities = equalities[np.flatnonzero(~slack)]


def _links(hessian: scipy.sparse.csr_array, equalities: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """A graph on the columns and then the rows."""
    size = hessian.shape[0] + equalities.shape[0]
    links = scipy.sparse.vstack([hessian, equalities], format="csr")
    links.resize((size, size))
    return links


def _least_form(hessian: Floats, equalities: Floats, is_state: np.ndarray) -> Floats:
    """P such that x @ P @ x is the least w @ hessian @ w with  equalities @ w = 0  and  w[is_state] = x.

    With hessian = R.T @ R this is a least-squares problem, whose residual is found by projection. A rank
    in doubt is taken to leave more freedom, and so less curvature.
    """
    eigenvalues, vectors = np.linalg.eigh(hessian)
    scale = eigenvalues.max(initial=0.0)
    firm = eigenvalues > ROUNDING * scale
    root = (vectors[:, firm] * np.sqrt(eigenvalues[firm])).T
    residual, freedom = root[:, is_state], root[:, ~is_state]
    if len(equalities):
        equalities = equalities / np.linalg.norm(equalities, axis=1, keepdims=True)
        left, singular, right = np.linalg.svd(equalities[:, ~is_state])
        rank = int((singular > 1e-7).sum())
        pushed = left.T @ equalities[:, is_state]
        response = -right[:rank].T @ (pushed[:rank] / singular[:rank, None])
        residual, freedom = residual + freedom @ response, freedom @ right[rank:].T
        if np.abs(pushed[rank:]).max(initial=0.0) > 1e-12:  # the equalities forbid some directions of x
            if singular[rank:].max(initial=0.0) > 1e-13:
                return np.zeros((int(is_state.sum()),) * 2)
            allowed = scipy.linalg.null_space(pushed[rank:], rcond=1e-12)
            residual = residual @ allowed @ allowed.T
    if freedom.size:
        left, singular, _ = np.linalg.svd(freedom, full_matrices=False)
        reach = left[:, singular > 1e-13 * np.sqrt(scale)]
        residual = residual - reach @ (reach.T @ residual)
    return _rounded_down(residual.T @ residual, scale)


def _rounded_down(form: Floats, scale: float) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(form)
    margin = ROUNDING * max(scale, eigenvalues.max(initial=0.0))
    kept = np.where(eigenvalues > 100 * margin, eigenvalues - margin, 0.0)
    rounded = (vectors * kept) @ vectors.T
    return (rounded + rounded.T) / 2


def _largest_multiple_below(form: Floats, ceiling: Floats) -> float:
    """The largest a <= 1 for which  ceiling - a * form  is positive semidefinite."""
    eigenvalues, vectors = np.linalg.eigh(form)
    kept = eigenvalues > 1e-12 * eigenvalues.max(initial=0.0)
    whitening = vectors[:, kept] / np.sqrt(eigenvalues[kept])
    least = np.linalg.eigvalsh(whitening.T @ ceiling @ whitening).min(initial=1.0)
    return float(least) if least > 1e-6 else 0.0
