"""DAQP, a dense dual active-set method: the fastest on small quadratic stages, since it starts warm."""

from __future__ import annotations

from typing import Any

import daqp
import numpy as np

from ..problem import Cuts, Floats, Ints, VaryingMatrix
from .batch import FAR, Batch, StageArrays, dense
from .proposal import Proposal
from .protocol import FAILED, INFEASIBLE, SOLVED, UNBOUNDED
from .reduced import Reduced

STATUSES = {1: SOLVED, -1: INFEASIBLE, -3: UNBOUNDED, -6: INFEASIBLE}
ACTIVE, AT_LOWER = 1, 2  # bits of a constraint's sense
PROXIMAL = 1e-4


class Daqp:
    """Constraints are the columns' bounds, the rows, and then a fixed number of slots for cuts."""

    name = "daqp"
    room = 16

    def __init__(self, arrays: StageArrays, cuts: Cuts, tolerance: float) -> None:
        self._reduced, self._cuts = Reduced(arrays), cuts
        self._size, self._height = self._reduced.size, arrays.height
        self._first_slot = self._size - 1 + self._height
        self._settings = {
            "primal_tol": tolerance / 10,
            "eta_prox": tolerance / 100,
            "eps_prox": -PROXIMAL,
            "iter_limit": 1000 + 20 * self._first_slot,
            "eq_reduction": daqp.EQ_REDUCTION_OFF,
        }
        self._outcome = 0  # that of the matrices
        self._hessian = to_dense(self._reduced.hessian, 0)
        self._held: list[int] = []
        self._multipliers = np.zeros(self._first_slot)
        self._allocate(self.room + 8)

    def hold(self, held: Ints) -> None:
        count = len(held)
        if count > self._slots or self._slots > 4 * (count + self.room):
            self._allocate(count + count // 2 + 8)
        rows, lower = self._matrix[self._height :], self._lower[self._first_slot :]
        rows[:count, self._reduced.outgoing] = -self._cuts.slopes[held]
        lower[:count], lower[count:] = self._cuts.intercepts[held], -FAR
        weights = dict(zip(self._held, self._multipliers[self._first_slot :].tolist(), strict=False))
        self._held = held.tolist()
        moved = [weights.get(cut, 0.0) for cut in self._held]
        self._multipliers = np.concatenate([self._multipliers[: self._first_slot], moved])
        self._changes["A"] = self._matrix

    def load(self, batch: Batch) -> None:
        self._outcomes, self._costs = batch.outcomes, self._reduced.costs(batch)
        self._lowers, self._uppers = self._reduced.column_bounds(batch)
        if self._height:
            lower, upper = self._reduced.row_bounds(batch)
            self._lowers = np.concatenate([self._lowers, lower], axis=1)
            self._uppers = np.concatenate([self._uppers, upper], axis=1)

    def propose(self, position: int) -> Proposal:
        first = self._first_slot
        self._lower[:first], self._upper[:first] = self._lowers[position], self._uppers[position]
        self._change_matrices(self._outcomes[position])
        flag = self._update(self._costs[position])
        if flag >= 0:
            solution, _, flag, info = self._model.solve()
        if flag != 1:
            self._model, self._multipliers = None, np.zeros(first)  # nothing of a failure is a good start
            return Proposal(STATUSES.get(flag, FAILED))
        multipliers = self._multipliers = info["lam"]
        duals = -multipliers[self._size - 1 : first + len(self._held)]
        return Proposal(
            SOLVED, self._reduced.decision(solution), duals[: self._height], duals[self._height :]
        )

    def _allocate(self, slots: int) -> None:
        self._slots = slots
        self._matrix = np.zeros((self._height + slots, self._size))
        self._matrix[: self._height] = to_dense(self._reduced.matrix, self._outcome)
        self._matrix[self._height :, -1] = 1.0
        self._lower, self._upper = (
            np.full(self._first_slot + slots, -FAR),
            np.full(self._first_slot + slots, FAR),
        )
        self._changes: dict[str, Any] = {}
        self._model: Any = None

    def _change_matrices(self, outcome: int) -> None:
        if outcome != self._outcome:
            self._outcome = outcome
            if self._reduced.matrix.random:
                self._matrix[: self._height] = to_dense(self._reduced.matrix, outcome)
                self._changes["A"] = self._matrix
            if self._reduced.hessian.random:
                self._changes["H"] = self._hessian = to_dense(self._reduced.hessian, outcome)

    def _update(self, cost: Floats) -> int:
        changes, self._changes = self._changes, {}
        if self._model is None:
            self._model = daqp.Model()
            self._model.settings = self._settings
            return self._model.setup(
                self._hessian, cost, self._matrix, self._upper, self._lower, self._senses()
            )[0]
        if changes or self._reduced.unsteady:  # DAQP would keep an equality for good
            changes["sense"] = self._senses()
        return self._model.update(f=cost, bupper=self._upper, blower=self._lower, **changes)

    def _senses(self) -> Any:
        """The constraints that were active in the last solution, to start from."""
        senses = np.zeros(len(self._lower), dtype=np.intc)
        multipliers = self._multipliers
        senses[: len(multipliers)] = (multipliers != 0) * ACTIVE + (multipliers < 0) * AT_LOWER
        return senses


def to_dense(matrix: VaryingMatrix, outcome: int) -> Floats:
    return dense(matrix.rows, matrix.columns, matrix.entries.at(outcome), matrix.shape)
