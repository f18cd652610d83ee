"""Risk measures, each given by the distribution at which it is attained."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..errors import ModelError
from ..problem import Floats

MAX_TRANSPORTED = 5000


@runtime_checkable
class RiskMeasure(Protocol):
    """A convex risk measure, rho(costs) = max over weights of  weights @ costs - penalty(weights)."""

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats]
    ) -> tuple[Floats, float]:
        """The weights that attain the maximum, and their penalty.

        ``costs`` are to be minimised, in the user's units, and ``probabilities`` are positive and sum to 1.
        Both run over the (child, outcome) pairs, children outermost. ``outcomes`` holds each child's
        random Params, a row per outcome.
        """


@dataclass(frozen=True)
class Expectation:
    """The mean."""

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats] = ()
    ) -> tuple[Floats, float]:
        return probabilities, 0.0


@dataclass(frozen=True)
class WorstCase:
    """The largest cost."""

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats] = ()
    ) -> tuple[Floats, float]:
        return _tail_weights(costs, probabilities, 0.0), 0.0


@dataclass(frozen=True)
class AVaR:
    """The mean of the worst ``tail`` of the probability: 1 is the expectation, and 0 the worst case."""

    tail: float

    def __post_init__(self) -> None:
        _settle(self, "tail", 1.0, _TAIL)

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats] = ()
    ) -> tuple[Floats, float]:
        return _tail_weights(costs, probabilities, self.tail), 0.0


@dataclass(frozen=True)
class MeanAVaR:
    """mean_weight * Expectation + (1 - mean_weight) * AVaR(tail)."""

    mean_weight: float
    tail: float

    def __post_init__(self) -> None:
        _settle(self, "mean_weight", 1.0, "a number from 0 to 1, where 1 is risk-neutral")
        _settle(self, "tail", 1.0, _TAIL)

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats] = ()
    ) -> tuple[Floats, float]:
        averse = _tail_weights(costs, probabilities, self.tail)
        return self.mean_weight * probabilities + (1 - self.mean_weight) * averse, 0.0


@dataclass(frozen=True)
class Entropic:
    """log(E[exp(gamma * cost)]) / gamma. ``gamma`` is in 1/cost, and 0 is the expectation."""

    gamma: float

    def __post_init__(self) -> None:
        _settle(self, "gamma", _LARGEST, "a finite number, 0 or more, in 1/cost")

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats] = ()
    ) -> tuple[Floats, float]:
        if self.gamma == 0:
            return probabilities, 0.0
        shifted = costs - costs.max()
        with np.errstate(over="ignore"):
            exponents = self.gamma * shifted
        tilted = probabilities * np.exp(exponents)
        total = tilted.sum()
        # Near 1, the logarithm of the total would lose the digits that a small gamma then magnifies.
        logarithm = math.log(total) if total < 0.5 else math.log1p(probabilities @ np.expm1(exponents))
        weights = tilted / total
        return weights, max(0.0, float(weights @ shifted) - logarithm / self.gamma)


@dataclass(frozen=True)
class ChiSquared:
    """The largest mean over the distributions q with  sum((q - p)**2 / p) <= radius."""

    radius: float

    def __post_init__(self) -> None:
        _settle(self, "radius", _LARGEST, _RADIUS)

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats] = ()
    ) -> tuple[Floats, float]:
        """The maximiser is proportional to  p * max(cost - level, 0),  for the level that fills the ball."""
        worst = costs == costs.max()
        if worst.all() or probabilities[worst].sum() * (1 + self.radius) >= 1:
            return _tail_weights(costs, probabilities, 0.0), 0.0
        shifted = (costs - costs.max()) / np.ptp(costs)
        kept = self._above_level(shifted, probabilities)
        mass = 1 - probabilities[~kept].sum()
        given = np.where(kept, probabilities, 0.0) / probabilities[kept].sum()
        deviations = shifted - given @ shifted
        variance = given @ deviations**2
        room = max(0.0, mass * self.radius - (1 - mass))
        tilt = math.sqrt(room / variance) if variance > 0 else 0.0
        weights = given * np.maximum(1 + tilt * deviations, 0.0)
        return weights / weights.sum(), 0.0

    def _above_level(self, costs: Floats, probabilities: Floats) -> Any:
        """Which costs keep some weight. The divergence falls with the level, so try each cost in turn."""
        order = np.argsort(-costs)
        levels, masses = costs[order], probabilities[order]
        mass, first, second = (np.cumsum(masses * levels**power) for power in range(3))
        excess = first - levels * mass
        squared_excess = second - 2 * levels * first + levels**2 * mass
        inside = (excess > 0) & (squared_excess <= (1 + self.radius) * excess**2)
        return costs > (levels[inside.argmax()] if inside.any() else -np.inf)


@dataclass(frozen=True)
class Wasserstein:
    """The largest mean over the distributions on the same outcomes within a transport cost of ``radius``.

    Moving a unit of probability costs the ``norm`` (1, 2 or inf) of the change in the random Params, in
    their own units. Moving it to another child node costs ``node_distance`` more (and only that, if the
    two differ in their number of Params). By default none moves, so the graph's probabilities are trusted.
    """

    radius: float
    norm: float = 2.0
    node_distance: float = math.inf

    def __post_init__(self) -> None:
        _settle(self, "radius", _LARGEST, _RADIUS)
        _settle(self, "node_distance", math.inf, "a number, 0 or more")
        _settle(self, "norm", math.inf, "1, 2 or math.inf")
        if self.norm not in _METRICS:
            raise ModelError(f"Wasserstein's norm must be 1, 2 or math.inf, not {self.norm!r}.")

    def worst_case(
        self, costs: Floats, probabilities: Floats, outcomes: Sequence[Floats]
    ) -> tuple[Floats, float]:
        """Put a price on distance, and find by secants the one at which the best moves use up the radius.

        The dual is convex and piecewise linear in the price, so this ends, exactly, after a few steps.
        """
        distances = self._distances(outcomes)
        gains = costs - costs.min()

        def best_moves(price: float) -> _Moves:
            return _Moves.best(gains, probabilities, distances, price)

        far, near = best_moves(0.0), _Moves(probabilities, float(probabilities @ gains), 0.0)
        if far.distance <= self.radius:
            return far.weights, 0.0
        while True:
            price = (far.gain - near.gain) / (far.distance - near.distance)
            moves = best_moves(price)
            known = max(far.net(price), near.net(price))
            if not moves.net(price) > known + 1e-14 * far.gain:
                break
            far, near = (moves, near) if moves.distance > self.radius else (far, moves)
        share = (self.radius - near.distance) / (far.distance - near.distance)
        return share * far.weights + (1 - share) * near.weights, 0.0

    def _distances(self, outcomes: Sequence[Floats]) -> list[Floats]:
        """The diagonal blocks of the matrix of distances. No probability moves outside them."""
        apart, sizes = math.isinf(self.node_distance), [len(child) for child in outcomes]
        if (size := max(sizes) if apart else sum(sizes)) > MAX_TRANSPORTED:
            raise ModelError(
                f"Wasserstein compares every pair of outcomes, and {size:,} are more than its limit of "
                f"{MAX_TRANSPORTED:,}. Use fewer outcomes, or ChiSquared."
            )
        if not all(np.isfinite(child).all() for child in outcomes):
            raise ModelError("Wasserstein has no distance to an infinite outcome. Use a finite value.")
        if apart:
            return [self._between(child, child) for child in outcomes]
        blocks = [
            [self._between(one, other) + self.node_distance * (i != j) for j, other in enumerate(outcomes)]
            for i, one in enumerate(outcomes)
        ]
        return [np.block(blocks)]

    def _between(self, one: Floats, other: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        if one.shape[1] != other.shape[1] or one.shape[1] == 0:
            return np.zeros((len(one), len(other)))
        return cdist(one, other, _METRICS[self.norm])


@dataclass(frozen=True)
class _Moves:
    """A transport plan: the distribution that it ends in, its mean gain and its mean distance."""

    weights: Floats
    gain: float
    distance: float

    @staticmethod
    def best(gains: Floats, probabilities: Floats, distances: list[Floats], price: float) -> _Moves:
        weights, distance, start = np.empty(len(gains)), 0.0, 0
        for block in distances:
            own = slice(start, start + len(block))
            targets = (gains[own] - price * block).argmax(axis=1)
            weights[own] = np.bincount(targets, probabilities[own], len(block))
            distance += probabilities[own] @ block[np.arange(len(block)), targets]
            start = own.stop
        return _Moves(weights, float(weights @ gains), float(distance))

    def net(self, price: float) -> float:
        return self.gain - price * self.distance


_LARGEST = float(np.finfo(float).max)
_TAIL = "the probability of the bad tail, from 0 to 1 (0.05 for the worst 5%)"
_RADIUS = "a finite number, 0 or more"
_METRICS = {1.0: "cityblock", 2.0: "euclidean", math.inf: "chebyshev"}


def _settle(measure: object, name: str, most: float, expected: str) -> None:
    """Check an argument and store it as a float, so that equal measures print alike."""
    value: Any = getattr(measure, name)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
        raise ModelError(f"{type(measure).__name__}'s {name} must be {expected}, not {value!r}.")
    object.__setattr__(measure, name, float(value) + 0.0)


def _tail_weights(costs: Floats, probabilities: Floats, tail: float) -> Floats:
    """The distribution conditional on the worst ``tail`` of the probability."""
    if tail == 0:
        weights = np.where(costs == costs.max(), probabilities, 0.0)
    else:
        order = np.argsort(-costs, kind="stable")
        masses = probabilities[order]
        before = np.concatenate([[0.0], np.cumsum(masses[:-1])])
        weights = np.empty(len(costs))
        weights[order] = np.clip(tail - before, 0.0, masses)
    return weights / weights.sum()
