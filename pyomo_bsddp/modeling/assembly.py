"""A Draft as the arrays of a Stage."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from pyomo.common.collections import ComponentMap

from ..errors import ModelError
from ..problem import COST_ROW, Floats, Formula, Ints, Names, Stage, Varying, VaryingMatrix
from .columns import Columns
from .drafts import Drafts
from .expressions import Coefficient, leaves, times
from .formulas import to_formula
from .naming import RESERVED, shifted, shifted_where_shared, unique
from .noise import joint_distribution
from .terms import Product, Row, Terms


class Assembly:
    """Builds ``stage``, but for its nonlinear ``terms``, and keeps the way back to the model."""

    def __init__(self, drafts: Drafts, node: int, columns: Columns, formulas: dict[str, Formula]) -> None:
        self.layout, self.node, self.columns = drafts.layout, node, columns
        self.draft = draft = drafts.stages[node]
        self.label, self.params = draft.part.label, draft.part.params
        self.parameter_of = ComponentMap((param, position) for position, param in enumerate(self.params))
        self.parameters, self.probabilities = joint_distribution(draft.part.noises, self.label)
        self.rows = draft.rows + columns.rows
        self.terms: list[tuple[int, Any]] = []
        self.formulas = formulas  # shared between stages, as equal source need not be compiled again
        self._stand_ins = drafts.stand_ins
        self.stage = self._stage()

    def _stage(self) -> Stage:
        columns = self.columns
        constant, cost, hessian = self._cost()
        matrix, row_lower, row_upper = self._constraints()
        reported, reports = self._reports()
        return Stage(
            label=self.label,
            names=self._names(reported),
            constant=constant,
            cost=cost,
            hessian=hessian,
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=self._varying(columns.lower, self._bound_name, -math.inf),
            upper=self._varying(columns.upper, self._bound_name, math.inf),
            integers=_ints(columns.integers),
            incoming=_ints(columns.incoming),
            outgoing=_ints(columns.outgoing),
            parameters=self.parameters,
            probabilities=self.probabilities,
            column_units=np.ones(len(columns.lower)),
            row_units=np.ones(len(self.rows)),
            reports=reports,
        )

    def _cost(self) -> tuple[Varying, Varying, VaryingMatrix]:
        terms, width = self.draft.cost.terms, len(self.columns.lower)
        affine, hessian = Terms(terms.constant, dict(terms.linear), list(terms.random)), _Hessian()
        for product in terms.products:
            self._multiply_out(product, affine, hessian)
        if terms.nonlinear:
            self.terms.append((COST_ROW, _total(terms.nonlinear)))
        cost: list[Coefficient] = [0.0] * width
        for column, coefficient in self._by_column(affine).items():
            cost[column] = coefficient

        def name(_: int) -> str:
            return f"A coefficient of {self.draft.cost.source.name}"

        rows, columns, numbers, random = hessian.entries(width)
        entries = self._varying(random, name)
        entries = Varying(
            np.concatenate([entries.base, self._varying(numbers, name).base]),
            entries.positions,
            entries.values,
            entries.formula,
        )
        return (
            self._varying([_constant(affine)], name),
            self._varying(cost, name),
            VaryingMatrix((width, width), rows, columns, entries),
        )

    def _multiply_out(self, product: Product, affine: Terms, hessian: _Hessian) -> None:
        scale, left, right, _ = product
        constants = _constant(left), _constant(right)
        for constant, other in ((constants[0], right), (constants[1], left)):
            if constant.__class__ is not float or constant:
                factor = times(scale, constant)
                for coefficient, key in other.affine():
                    if key is not None:
                        affine.add(times(factor, coefficient), key)
        affine.add(times(scale, times(*constants)), None)
        hessian.add(scale, self._by_column(left), self._by_column(right))

    def _constraints(self) -> tuple[VaryingMatrix, Varying, Varying]:
        counts, columns, entries, lower, upper = [], [], [], [], []
        for position, row in enumerate(self.rows):
            coefficients = self._by_column(row.terms)
            counts.append(len(coefficients))
            columns += coefficients
            entries += coefficients.values()
            constant = _constant(row.terms)
            lower.append(_less(row.lower, constant))
            upper.append(lower[-1] if row.upper is row.lower else _less(row.upper, constant))
            if row.terms.curved:
                self.terms.append((position, _total(row.terms.curves())))
        rows = np.repeat(np.arange(len(self.rows), dtype=np.int64), counts)
        varying = self._varying(entries, lambda entry: f"A coefficient of {self.row_name(rows[entry])}")

        def name(row: int) -> str:
            return f"The constant of {self.row_name(row)}"

        return (
            VaryingMatrix((len(self.rows), len(self.columns.lower)), rows, _ints(columns), varying),
            self._varying(lower, name, -math.inf),
            self._varying(upper, name, math.inf),
        )

    def _by_column(self, terms: Terms) -> dict[int, Coefficient]:
        """The linear coefficients. Two Vars may have one column, where a State carries an earlier Var."""
        column_of = self.columns.column_of
        if not terms.random and not self.draft.aliases:
            return {column_of[key]: coefficient for key, coefficient in terms.linear.items() if coefficient}
        coefficients: dict[int, Coefficient] = {}
        for coefficient, key in terms.affine():
            if key is not None:
                column = column_of[key]
                known = coefficients.get(column)
                coefficients[column] = coefficient if known is None else times(1.0, known + coefficient)
        return coefficients

    def _varying(self, entries: Any, name: Callable[[int], str], absent: float = 0.0) -> Varying:
        """The entries as a vector. Only ``absent`` may be infinite, as a bound that is not there is."""
        listed = entries if isinstance(entries, list) else []
        positions = [position for position, entry in enumerate(listed) if entry.__class__ is not float]
        if not positions:
            varying = Varying(np.array(entries, dtype=float))
        else:
            formula = to_formula([entries[i] for i in positions], ComponentMap(), self.parameter_of)
            formula = self.formulas.setdefault(formula.source, formula)
            values = formula.table(self.parameters)
            base = np.array([entry if entry.__class__ is float else 0.0 for entry in entries])
            base[positions] = values[0]
            if not np.isfinite(values).all():
                outcome, column = np.argwhere(~np.isfinite(values))[0]
                self._refuse(name(positions[column]), values[outcome, column], outcome)
            varying = Varying(base, _ints(positions), values, formula)
        if (bad := ~np.isfinite(varying.base) & (varying.base != absent)).any():
            self._refuse(name(int(bad.argmax())), varying.base[bad.argmax()], None)
        return varying

    def _refuse(self, subject: str, number: float, outcome: int | None) -> None:
        where = f"stage {self.label}"
        if outcome is not None:
            values = zip(self.params[:8], self.parameters[outcome], strict=False)
            where += f", outcome {outcome} ({', '.join(f'{p.name} = {v:g}' for p, v in values)})"
        raise ModelError(
            f"{subject} is {'not a number (NaN)' if math.isnan(number) else 'infinite'} in {where}. "
            "Check the data that it is computed from."
        )

    def row_name(self, row: int) -> str:
        source = self.rows[row].source
        return "a running total" if source is None else str(source.name)

    def _bound_name(self, column: int) -> str:
        return f"A bound of {getattr(self.columns.variables[column], 'name', 'a state')}"

    def column_map(self) -> Any:
        decisions = self.layout.decisions
        return ComponentMap(
            (decisions[key], c) for key, c in self.columns.column_of.items() if key in decisions
        )

    def _reports(self) -> tuple[list[Any], Formula | None]:
        """The named Expressions and fixed Vars that the stage has all it needs to work out."""
        if not self.draft.part.reports:
            return [], None
        layout, known = self.layout, self.column_map()
        for key, var in self._stand_ins.items():
            if var in known:
                known[layout.random[key]] = known[var]

        def at_hand(leaf: Any) -> bool:
            varies = id(leaf) in layout.decisions or id(leaf) in layout.random
            return (
                not varies or id(leaf) in self.columns.column_of or leaf in self.parameter_of or leaf in known
            )

        def printed(reports: list[Any]) -> Formula | None:
            try:
                return to_formula(reports, known, self.parameter_of)
            except ModelError:  # what only a table would show is no reason to refuse the model
                return None

        reports = [report for report in self.draft.part.reports if all(map(at_hand, leaves(report)))]
        if (formula := printed(reports)) is None:
            reports = [report for report in reports if printed([report])]
            formula = printed(reports)
        return reports, formula if reports else None

    def _names(self, reports: list[Any]) -> Names:
        layout, node, taken = self.layout, self.node, set(RESERVED)

        def local(elements: list[Any]) -> tuple[Any, ...]:
            names = [None if each is None else shifted(*layout.name_at(id(each), node)) for each in elements]
            return unique(names, taken)

        rows = [(None, 0) if each is None else layout.name_at(id(each), node) for each in self.constraints()]
        return Names(
            columns=local(self.columns.named),
            rows=unique(shifted_where_shared(rows), set()),
            incoming=tuple(self.draft.incoming),
            outgoing=tuple(self.draft.outgoing),
            parameters=local(self.params),
            reports=local(reports),
        )

    def constraints(self) -> list[Any]:
        """The constraint of each row, or None. Where one became several rows, the last stands for it."""
        last = {id(row.source): position for position, row in enumerate(self.rows)}
        return [
            row.source if last[id(row.source)] == position and _is_constraint(row) else None
            for position, row in enumerate(self.rows)
        ]


class _Hessian:
    """The second derivatives of a sum of products."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._numbers: list[float] = []
        self._random: list[tuple[int, int, Coefficient]] = []

    def add(self, scale: Coefficient, left: dict[int, Coefficient], right: dict[int, Coefficient]) -> None:
        certain = all(coefficient.__class__ is float for coefficient in right.values())
        for row, coefficient in left.items():
            factor = times(scale, coefficient)
            if certain and factor.__class__ is float:
                self._rows += [row] * len(right)
                self._columns += right
                self._numbers += [factor * other for other in right.values()]
            else:
                self._random += [(row, column, times(factor, other)) for column, other in right.items()]

    def entries(self, width: int) -> tuple[Ints, Ints, Floats, list[Coefficient]]:
        """Rows and columns of both triangles, the random ones first; then the numbers, and the random ones."""
        random = self._random + [(column, row, entry) for row, column, entry in self._random]
        rows, columns, numbers = _ints([row for row, _, _ in random]), _ints([c for _, c, _ in random]), []
        if self._numbers:
            half = scipy.sparse.csr_array((self._numbers, (self._rows, self._columns)), shape=(width, width))
            whole = (half + half.T).tocoo()
            rows, columns = np.concatenate([rows, whole.row]), np.concatenate([columns, whole.col])
            numbers = whole.data
        return rows, columns, np.asarray(numbers, dtype=float), [entry for _, _, entry in random]


def _is_constraint(row: Row) -> bool:
    return row.source is not None and not row.source.is_variable_type()


def _constant(terms: Terms) -> Coefficient:
    if not terms.random:
        return terms.constant
    return times(1.0, sum((coefficient for coefficient, key in terms.random if key is None), terms.constant))


def _less(limit: Coefficient, constant: Coefficient) -> Coefficient:
    return limit if limit.__class__ is float and math.isinf(limit) else limit - constant


def _total(expressions: list[Any]) -> Any:
    return sum(expressions[1:], expressions[0])


def _ints(values: Any) -> Ints:
    return np.array(values, dtype=np.int64)
