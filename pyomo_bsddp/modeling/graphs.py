"""The policy graphs that most models need."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from ..problem import ROOT, Floats
from .outcomes import PROBABILITY_TOLERANCE

if TYPE_CHECKING:
    import networkx


def markov_graph(matrices: Iterable[ArrayLike]) -> networkx.DiGraph:
    """A Markov chain on the nodes (t, i), with t from 1 and i from 0.

    ``matrices[t][i][j]`` is the probability of going from (t, i) to (t + 1, j), and ``matrices[0]`` is the
    root's one row. What a row lacks of 1 ends the process.
    """
    import networkx

    if not isinstance(matrices, Iterable) or not (matrices := list(matrices)):
        raise ModelError("markov_graph needs a list of matrices, one per stage, such as [[[1.0]], P, P].")
    graph = networkx.DiGraph()
    graph.add_node(ROOT)
    parents: list[Hashable] = [ROOT]
    for stage, given in enumerate(matrices):
        matrix = _transitions(given, stage, len(parents))
        children: list[Hashable] = [(stage + 1, column) for column in range(matrix.shape[1])]
        graph.add_nodes_from(children)
        # A node that cannot occur, such as a dry start when the start is wet, keeps its edges of 0.
        for row, column in np.argwhere((matrix > 0) | ~matrix.any(axis=0)).tolist():
            graph.add_edge(parents[row], children[column], probability=float(matrix[row, column]))
        parents = children
    return graph


def cyclic_graph(labels: Iterable[Hashable], discount: float) -> networkx.DiGraph:
    """The labels in a row, and from the last back to the first with the probability ``discount``."""
    import networkx

    if isinstance(labels, str) or not isinstance(labels, Iterable) or not (labels := list(labels)):
        raise ModelError("cyclic_graph needs a list of stage labels, such as range(1, 13) or ['year'].")
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ModelError(f"cyclic_graph has the label {label!r} {count} times. List each stage once.")
    if not isinstance(discount, numbers.Real) or not 0 <= float(discount) < 1:
        raise ModelError(
            f"cyclic_graph's discount must be at least 0 and below 1, not {discount!r}: an undiscounted "
            "cycle has no finite cost. For an interest rate r per turn of the cycle, use 1 / (1 + r)."
        )
    graph = networkx.DiGraph()
    graph.add_edges_from(pairwise([ROOT, *labels]), probability=1.0)
    if discount:
        graph.add_edge(labels[-1], labels[0], probability=float(discount))
    return graph


def _transitions(given: ArrayLike, stage: int, rows: int) -> Floats:
    name = f"markov_graph's matrices[{stage}]"
    try:
        matrix = np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a table of numbers whose rows have one length.") from None
    if matrix.ndim > 2 or len(matrix) != rows or not matrix.size:
        wanted = f"a row for each of the {rows} nodes of stage {stage}" if stage else "the root's one row"
        raise ModelError(f"{name} has the shape {matrix.shape}, but must hold {wanted}.")
    for position, row in enumerate(matrix):
        if not (row >= 0).all():
            wrong = row[~(row >= 0)][0]
            raise ModelError(f"Row {position} of {name} holds {wrong:g}, which is not a probability.")
        if row.sum() > 1 + PROBABILITY_TOLERANCE:
            raise ModelError(
                f"Row {position} of {name} sums to {row.sum():.10g}, which is more than 1. "
                "A row holds the probabilities of leaving one node: is the matrix transposed?"
            )
    return matrix
