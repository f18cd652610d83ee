"""Lets a backend hold a few cuts, and holds its answers to all of them."""

from __future__ import annotations

import contextlib

import numpy as np

from ..problem import Cuts, Floats, Ints
from .batch import Batch, StageArrays
from .check import Claims
from .proposal import Backend, Proposal
from .protocol import FAILED, INFEASIBLE, SOLVED

NUMERICAL_ERRORS = ArithmeticError, IndexError, RuntimeError, ValueError
BINDING = 1e-8  # the least weight of a cut that counts as used
HIGHER = 1e-11  # by this share a cut must top the held ones, to be worth another solve
ROUNDS = 24  # after so many cuts were added one by one for one problem, their number doubles each time


class WorkingSet:
    """A backend, and the cuts that it holds: those used most recently."""

    def __init__(self, backend: Backend, arrays: StageArrays, cuts: Cuts, like: WorkingSet | None) -> None:
        """It starts with the cuts of the one that it is ``like``."""
        self.backend, self._arrays, self._cuts = backend, arrays, cuts
        self.held = np.zeros(0, dtype=np.int64)
        self._members: set[int] = set()
        self._table = np.zeros((0, 2 + len(arrays.stage.outgoing)))  # 1, intercept, slope
        self._last_used = np.zeros(0, dtype=np.int64)
        self._clock = 0  # counts problems
        self._seen = 0
        self._capacity = backend.room
        self._inherited = self.held if like is None else like.held

    def propose(self, batch: Batch) -> Claims:
        count, arrays = len(batch), self._arrays
        claims = Claims(
            np.full(count, FAILED, dtype=np.int8),
            np.zeros((count, arrays.width)),
            np.zeros((count, arrays.height)),
            np.zeros((count, self._table.shape[1])),
            np.zeros(count),
        )
        with contextlib.suppress(*NUMERICAL_ERRORS):  # what is left stays FAILED
            self._take_new_cuts()
            self.backend.load(batch)
            for position in range(count):
                if len(self.held) > self._capacity:
                    self._change(self._recently_used(), self.held[:0])
                self._record(self._settle(position), claims, position)
        return claims

    def _record(self, proposal: Proposal, claims: Claims, position: int) -> None:
        status, decision, row_duals, weights, bound = proposal
        self._clock += 1
        if status == SOLVED:
            self._last_used[weights > BINDING] = self._clock
            claims.decisions[position], claims.row_duals[position] = decision, row_duals
            claims.bounds[position] = bound
            np.maximum(weights, 0.0).dot(self._table, claims.mixtures[position])
        claims.status[position] = status

    def _take_new_cuts(self) -> None:
        """The newest cuts were made near the states that come next, so they are likely to bind."""
        count = self._cuts.count
        if len(self._inherited) and not self._seen:
            self._change(slice(None), self._inherited)
            self._seen = count
        elif count > self._seen:
            room = self.backend.room
            first = 0 if count <= room else count - max(1, room // 4)
            new = np.arange(max(self._seen, first), count)
            self._change(
                self._recently_used() if len(self.held) + len(new) > self._capacity else slice(None), new
            )
            self._seen = count

    def _settle(self, position: int) -> Proposal:
        """Solve, and add cuts, until none that is missing matters."""
        rounds = 0
        while True:
            proposal = self.backend.propose(position)
            if len(self.held) == self._seen or proposal.status == INFEASIBLE:
                return proposal
            if proposal.status == SOLVED:
                missing = self._violated(
                    proposal.decision[self._arrays.outgoing], 2 ** max(0, rounds - ROUNDS)
                )
            else:
                missing = self._untried(proposal.status)
            if missing is None:
                return proposal
            self._change(slice(None), missing)
            rounds += 1

    def _violated(self, outgoing: Floats, most: int) -> Ints | None:
        heights = self._cuts.heights(outgoing)
        highest = int(heights.argmax())
        if highest in self._members:
            return None
        level = heights[self.held].max()
        level += HIGHER * (1 + abs(level))
        if not heights[highest] > level:
            return None
        if most == 1:
            return np.array([highest])
        above = np.flatnonzero(heights > level)
        return above[np.argsort(-heights[above])[:most]]

    def _untried(self, status: int) -> Ints | None:
        """A problem may be unbounded for want of a cut, and there is no point to say which."""
        return None if status == FAILED else np.setdiff1d(np.arange(self._seen), self.held)

    def _recently_used(self) -> Ints:
        """The places of the cuts to keep: all that bind now, and enough others to fill half the room."""
        binding = np.count_nonzero(self._last_used >= max(self._clock, 1))
        self._capacity = max(self.backend.room, 2 * binding)
        count = max(binding, self._capacity // 2)
        return np.sort(np.argsort(self._last_used, kind="stable")[-count:])

    def _change(self, kept: Ints | slice, new: Ints) -> None:
        rows = np.ones((len(new), self._table.shape[1]))
        rows[:, 1], rows[:, 2:] = self._cuts.intercepts[new], self._cuts.slopes[new]
        self._table = np.concatenate([self._table[kept], rows])
        self._last_used = np.concatenate([self._last_used[kept], np.full(len(new), self._clock - 1)])
        self.held = np.concatenate([self.held[kept], new])
        self._members = set(self.held.tolist())
        self.backend.hold(self.held)
