"""The highest of all cuts at a state."""

from __future__ import annotations

import math

import numpy as np

from ...problem import Cuts, Floats
from .lanes import SINGLE_LANES, aligned_zeros, bits, first_bit, load
from .native import Singles, Struct, Table, compiled

ALL_LANES = 2**SINGLE_LANES - 1
SINGLE_ROUNDING = 2.0**-23


class Envelope(Struct):
    """The cuts themselves, and a copy in single precision that rules out most of them quickly."""

    states: int
    count: int
    intercepts: Floats
    slopes: Table
    copied: int
    blocks: Singles  # each has a vector of intercepts, then one of slopes for each state
    sizes: Floats  # the largest slope for each state, then the largest intercept
    point: Singles
    top: int  # the cut that was found highest
    height: float

    def __init__(self, states: int) -> None:
        super().__init__()
        self.states, self.count, self.copied, self.top = states, 0, 0, 0
        self.intercepts, self.slopes = np.zeros(0), np.zeros((0, states))
        self.blocks = np.zeros(0, dtype=np.float32)
        self.sizes = np.zeros(states + 1)
        self.point = np.zeros(states, dtype=np.float32)

    def catch_up(self, cuts: Cuts) -> None:
        intercepts, slopes = cuts.intercepts, cuts.slopes
        if intercepts.base is self.intercepts.base and slopes.base is self.slopes.base:
            vars(self).update(intercepts=intercepts, slopes=slopes)  # longer views, at the same addresses
        else:
            self.intercepts, self.slopes = intercepts, slopes
        self.count = len(intercepts)
        if (needed := (self.count + SINGLE_LANES) * (self.states + 1)) > len(self.blocks):
            self.blocks, self.copied = aligned_zeros(2 * needed, np.float32), 0


@compiled
def copy_new_cuts(cuts: Envelope) -> None:
    states = cuts.states
    for cut in range(cuts.copied, cuts.count):
        lane = cut % SINGLE_LANES
        start = (cut - lane) * (states + 1)
        if lane == 0:
            for k in range(SINGLE_LANES):
                cuts.blocks[start + k] = -math.inf
        cuts.blocks[start + lane] = cuts.intercepts[cut]
        cuts.sizes[states] = max(cuts.sizes[states], abs(cuts.intercepts[cut]))
        for k in range(states):
            cuts.blocks[start + (k + 1) * SINGLE_LANES + lane] = cuts.slopes[cut][k]
            cuts.sizes[k] = max(cuts.sizes[k], abs(cuts.slopes[cut][k]))
    cuts.copied = cuts.count


@compiled
def height_of(cuts: Envelope, cut: int, state: Floats) -> float:
    height, slope = cuts.intercepts[cut], cuts.slopes[cut]
    for k in range(cuts.states):
        height += slope[k] * state[k]
    return height


@compiled
def find_highest(cuts: Envelope, state: Floats) -> None:
    """Set ``top`` and ``height``. A cut is passed over only if it is lower by more than any rounding."""
    states, size = cuts.states, cuts.sizes[cuts.states]
    for k in range(states):
        cuts.point[k] = state[k]
        size += cuts.sizes[k] * abs(state[k])
    margin = (states + 4) * SINGLE_ROUNDING * size
    top = cuts.top
    best = height_of(cuts, top, state)
    for first in range(0, cuts.count, SINGLE_LANES):
        start = first * (states + 1)
        heights = load(cuts.blocks, start)
        for k in range(states):
            heights = heights + load(cuts.blocks, start + (k + 1) * SINGLE_LANES) * cuts.point[k]
        close = bits(heights <= best - margin) ^ ALL_LANES
        while close:
            cut = first + first_bit(close)
            close &= close - 1
            if cut < cuts.count:
                height = height_of(cuts, cut, state)
                if height > best or height != height:
                    top, best = cut, height
    cuts.top, cuts.height = top, best
