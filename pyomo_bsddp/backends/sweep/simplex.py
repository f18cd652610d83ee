"""The dual simplex method, with long steps over the breakpoints of piecewise linear costs."""

from __future__ import annotations

import math

from ...problem import Floats
from .basis import DUAL_TOLERANCE
from .envelope import Envelope, find_highest
from .lanes import LANES, bits, first_bit, greater, least, lesser, load, magnitude, spread, store, where
from .native import compiled
from .original import Original
from .tableau import (
    EMPTY,
    Tableau,
    add_multiple,
    append_cut,
    compute_values,
    dot,
    drop_cut,
    exchange,
    lie,
    shift_values,
    stand,
    value_of,
)

PRIMAL_TOLERANCE = 1e-10
CUT_TOLERANCE = 1e-11
SMALLEST_PIVOT = 1e-9
NONE = -1


@compiled
def optimise(t: Tableau, stage: Original, cuts: Envelope, outgoing: Floats) -> bool:
    """From a dual feasible basis, reach one that meets every row and cut. Leaves its state in ``outgoing``."""
    compute_values(t)
    for _ in range(100 + 20 * (t.width + t.height)):
        row = leaving_row(t)
        if row == NONE:
            row = violated_cut(t, stage, cuts, outgoing)
        if row != NONE:
            if not dual_step(t, row):
                return False
        elif not t.adrift:
            return True
        elif not come_ashore(t):
            return False
    return False


@compiled
def leaving_row(t: Tableau) -> int:
    """The row that lies farthest outside its segment, by the steepest edge, or NONE."""
    best, steepest = NONE, 0.0
    tolerance = PRIMAL_TOLERANCE * (1e3 if t.adrift else 1.0)
    for start in range(0, t.height, LANES):
        values = load(t.values, start)
        excess = greater(load(t.lows, start) - values, values - load(t.highs, start))
        outside = bits(excess > tolerance) & ((1 << min(t.height - start, LANES)) - 1)
        while outside:
            row = start + first_bit(outside)
            outside &= outside - 1
            distance = max(t.lows[row] - t.values[row], t.values[row] - t.highs[row])
            steepness = distance * distance / (1 + dot(t.entries[row], t.entries[row], t.width))
            if steepness > steepest:
                best, steepest = row, steepness
    return best


@compiled
def violated_cut(t: Tableau, stage: Original, cuts: Envelope, outgoing: Floats) -> int:
    """Add the highest cut as a row if it lies above the future cost. Returns that row, or NONE."""
    program = t.program
    for k in range(cuts.states):
        column = stage.outgoing[k]
        state = value_of(t, program.variable_of[column])
        outgoing[k] = min(max(state, stage.lower[column]), stage.upper[column])
    find_highest(cuts, outgoing)
    excess = cuts.height - value_of(t, program.future)
    if not excess > CUT_TOLERANCE * (0.1 + abs(cuts.height)):
        return NONE
    slot = NONE
    for other in range(program.slot_count):
        if t.held[other] == cuts.top:  # only rounding lifts it: the check will judge
            return NONE
        if t.held[other] == EMPTY:
            slot = other
    if slot == NONE:
        return NONE
    t.held[slot] = cuts.top
    append_cut(t, slot, cuts, stage.outgoing)
    row = t.height - 1
    t.values[row] = t.lows[row] - excess
    return row


@compiled
def come_ashore(t: Tableau) -> bool:
    """Bring in the variables that stand in for infinity. False if one of them gains by going farther."""
    program = t.program
    for column in range(t.width):
        variable = t.nonbasic[column]
        point = t.at[variable]
        if abs(program.points[point]) == math.inf:
            below = program.points[point] < 0
            slope = program.slopes[point if below else point - 1]
            if not program.fixed[variable] and abs(t.prices[column] - slope) > 1e-9 * (1 + abs(slope)):
                return False
            t.at[variable] = point + 1 if below else point - 1
    compute_values(t)
    return True


@compiled
def dual_step(t: Tableau, row: int) -> bool:
    """Move a row's variable towards its segment, for as long as the dual objective gains.

    The variable's slope changes by a growing step, and the prices with it. Whichever variable that pushes
    past a slope crosses that segment, and so takes up some of the excess. The one that takes up the last of
    it is basic afterwards. False if none does, as when the problem is infeasible.
    """
    program, entries, leaving = t.program, t.entries[row], t.basic[row]
    way = 1 if t.values[row] > t.highs[row] else -1
    point = t.at[leaving] + (way > 0)
    slope = program.slopes[t.at[leaving]]
    step = 0.0
    while True:
        column = entering_column(t, entries, -way)
        ratio = math.inf if column == NONE else t.ratios[column]
        segment = point - (way < 0)
        own_ratio = (program.slopes[segment] - slope) * way
        if own_ratio <= ratio:
            if own_ratio == math.inf:
                return False
            step, point = max(step, own_ratio), point + way
            if not (t.values[row] - program.points[point]) * way > 0:
                add_multiple(t.prices, -way * step, entries, t.width)
                lie(t, row, segment)
                return True
            continue
        step = max(step, ratio)
        start = t.at[t.nonbasic[column]]
        end = start + (1 if entries[column] * way < 0 else -1)
        change = (program.points[point] - t.values[row]) / entries[column]
        room = program.points[end] - t.levels[column]
        if not (abs(change) - abs(room)) * abs(entries[column]) > PRIMAL_TOLERANCE:
            break
        stand(t, column, end)
        shift_values(t, column, room)
    add_multiple(t.prices, -way * step, entries, t.width)
    t.prices[column] = slope + way * step
    shift_values(t, column, change)
    t.values[row] = t.levels[column] + change
    exchange(t, row, column)
    stand(t, column, point)
    lie(t, row, min(start, end))
    if t.basic[row] >= program.first_slot:
        drop_cut(t, row)
    return True


@compiled
def entering_column(t: Tableau, entries: Floats, way: int) -> int:
    """Harris's ratio test, as the prices move by ``way * entries``. Returns a column, or NONE.

    Of the columns that reach a slope first, give or take the tolerance, it has the largest entry.
    """
    limits = spread(math.inf)
    for j in range(0, t.width, LANES):
        rates, prices = load(entries, j) * float(way), load(t.prices, j)
        room = where(rates > 0.0, load(t.ceilings, j) - prices, prices - load(t.floors, j))
        inverse = 1.0 / magnitude(rates)
        ratios = where(magnitude(rates) > SMALLEST_PIVOT, greater(room, 0.0) * inverse, math.inf)
        store(t.ratios, j, ratios)
        limits = lesser(limits, ratios + inverse * DUAL_TOLERANCE)
    limit = least(limits)
    best, largest = NONE, 0.0
    if limit < math.inf:
        for j in range(0, t.width, LANES):
            tied = bits(load(t.ratios, j) <= limit)
            while tied:
                column = j + first_bit(tied)
                tied &= tied - 1
                if abs(entries[column]) > largest:
                    best, largest = column, abs(entries[column])
    return best
