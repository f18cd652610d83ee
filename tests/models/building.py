"""Shorthand for writing small models."""

from collections.abc import Callable
from dataclasses import dataclass

import pyomo.environ as pyo

import pyomo_bsddp as bsddp


@dataclass(frozen=True)
class Case:
    """A model, the options of ``solve`` that are part of the problem, and its optimal value."""

    build: Callable[[], pyo.ConcreteModel]
    value: float
    make_options: Callable[[], dict] = dict

    @property
    def options(self):
        return self.make_options()


def staged(labels, rule):
    model = pyo.ConcreteModel()
    model.stage = pyo.Block(labels, rule=rule)
    return model


def blocks(count):
    """A model with empty stages 1, 2, ..., followed by those stages."""
    model = pyo.ConcreteModel()
    model.stage = pyo.Block(range(1, count + 1))
    return model, *model.stage.values()


def add_state(block, name="x", bounds=(0, None), initial=0, within=pyo.Reals):
    """The Vars ``x_in`` and ``x``, and the State ``x_state``."""
    incoming, outgoing = pyo.Var(), pyo.Var(bounds=bounds, within=within)
    block.add_component(f"{name}_in", incoming)
    block.add_component(name, outgoing)
    block.add_component(f"{name}_state", bsddp.State(incoming, outgoing, initial=initial))


def add_controls(block, *names, upper=None, within=pyo.NonNegativeReals):
    for name in names:
        block.add_component(name, pyo.Var(within=within, bounds=(0, upper)))


def add_noise(block, probabilities=None, **outcomes):
    """A Param for each keyword, and one joint Noise for them all unless there is a single outcome."""
    for name, values in outcomes.items():
        block.add_component(name, pyo.Param(initialize=values[0], mutable=True))
    rows = list(zip(*outcomes.values(), strict=True))
    if len(rows) > 1:
        params = [block.component(name) for name in outcomes]
        block.add_component("_".join(outcomes) + "_noise", bsddp.Noise(params, rows, probabilities))
