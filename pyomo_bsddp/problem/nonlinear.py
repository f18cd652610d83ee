"""The part of a stage that is neither linear nor a quadratic cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints
from .formula import Formula

COST_ROW = -1


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """Terms ``weights[i] * h_i(w * units; p)``, each added to row ``rows[i]``, or to the cost.

    The formulas give the h_i, and the nonzeros of their gradients and of the lower triangles of their
    Hessians, in the user's units. They read the first ``len(units)`` columns of the stage.
    """

    rows: Ints
    weights: Floats
    units: Floats
    values: Formula
    gradients: Formula
    gradient_terms: Ints
    gradient_columns: Ints
    hessians: Formula
    hessian_terms: Ints
    hessian_rows: Ints
    hessian_columns: Ints

    def terms(self, decisions: Floats, parameters: Floats) -> Floats:
        """The weighted terms, a row per decision. One of weight 0 is 0, also outside its domain."""
        values = self.values.table(parameters, self._in_user_units(decisions))
        return np.where(self.weights != 0, values, 0.0) * self.weights

    def slopes(self, decisions: Floats, parameters: Floats) -> Floats:
        """The nonzeros of the weighted terms' gradients, a row per decision."""
        factors = self.weights[self.gradient_terms] * self.units[self.gradient_columns]
        gradients = self.gradients.table(parameters, self._in_user_units(decisions))
        return np.where(factors != 0, gradients, 0.0) * factors

    def cost(self, decisions: Floats, parameters: Floats) -> Floats:
        return self.terms(decisions, parameters)[:, self.rows == COST_ROW].sum(axis=1)

    def _in_user_units(self, decisions: Floats) -> Floats:
        return np.asarray(decisions[:, : len(self.units)] * self.units)
