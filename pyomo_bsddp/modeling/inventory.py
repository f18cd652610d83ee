"""Everything on a model, with the period that it belongs to and its name there."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.core.base import Block, Constraint, Expression, Objective, Param, Suffix, Var
from pyomo.core.base.component import ActiveComponent

from ..errors import ModelError
from .expressions import leaves
from .naming import subscript
from .noise import Noise
from .stages import Timeline
from .state import State
from .time_axes import TimeAxes

Place = tuple[int | None, str]  # a period, or None without one, and a name that leaves it out

_REWRITES = {
    "Disjunct": "Transform the model first, with gdp.bigm or gdp.hull.",
    "Disjunction": "Transform the model first, with gdp.bigm or gdp.hull.",
    "LogicalConstraint": "Transform the model first, with core.logical_to_linear.",
    "SOSConstraint": "Write it with binary variables, or a convex function as inequalities.",
}


class Inventory:
    """The model's elements by kind, in declaration order. ``places`` has each by its id."""

    def __init__(self, model: Any, timeline: Timeline, axes: TimeAxes) -> None:
        self.places: dict[int, Place] = {}
        self.variables: list[Any] = []
        self.dormant: set[int] = set()  # the ids of the Vars in deactivated blocks
        self.constraints: list[Any] = []
        self.objectives: list[Any] = []
        self.expressions: list[Any] = []
        self.states: list[State] = []
        self.noises: list[Noise] = []
        self.in_stage_block: set[int] = set()  # the ids of the constraints that a period's block holds
        self._axes = axes
        self._positions = timeline.positions()
        self._periods = {id(block): period for period, block in enumerate(timeline.blocks)}
        self._left_out = set(map(id, timeline.left_out))
        self._blocks: dict[int, Place] = {}
        self._visit(model, None, "", active=True)
        for noise in self.noises:
            noise.construct()
            for param in noise.params:
                self._place_param(param, noise)

    def _visit(self, block: Any, period: int | None, prefix: str, active: bool) -> None:
        if id(block) in self._left_out:
            return
        if id(block) in self._periods:
            period = self._periods[id(block)]
            prefix = "" if self._positions is None else f"period[{self._positions[period]}]."
        self._blocks[id(block)] = (period, prefix)
        for component in block.component_objects(descend_into=False):
            if not component.is_reference():
                self._take(component, period, prefix, active)

    def _take(self, component: Any, period: int | None, prefix: str, active: bool) -> None:
        kind = component.ctype
        if kind is Var:
            found = self._place(component, period, prefix)
            self.variables += found
            self.dormant.update(() if active else map(id, found))
        elif isinstance(component, Block):
            if active and kind is not Block:
                _refuse_if_active(component)
            for block, (own, name) in self._located(component, period, prefix):
                self._visit(block, own, f"{name}.", active and block.active)
        elif not active:
            return
        elif kind is Constraint:
            found = [each for each in self._place(component, period, prefix) if each.active]
            self.constraints += found
            self.in_stage_block.update(map(id, found) if self._periods and period is not None else ())
        elif kind is Objective:
            self.objectives += [each for each in self._place(component, period, prefix) if each.active]
        elif kind is Expression:
            self.expressions += self._place(component, period, prefix)
        elif kind is State or kind is Noise:
            self.places[id(component)] = (period, prefix + component.local_name)
            (self.states if kind is State else self.noises).append(component)
        elif kind is Param and period is None:
            self._axes.known_offsets(component)  # shows which Sets go with time, and so are not time
        elif isinstance(component, ActiveComponent) and kind is not Suffix:
            _refuse_if_active(component)

    def _place(self, component: Any, period: int | None, prefix: str) -> list[Any]:
        found, places = [], self.places
        for data, place in self._located(component, period, prefix):
            places[id(data)] = place
            found.append(data)
        return found

    def _place_param(self, param: Any, noise: Noise) -> None:
        if id(param) not in self.places:
            if id(param.parent_block()) not in self._blocks:
                raise ModelError(f"Noise {noise.name} is of {param.name}, which is not part of this model.")
            self._place(param.parent_component(), *self._blocks[id(param.parent_block())])

    def _located(self, component: Any, period: int | None, prefix: str) -> Iterator[tuple[Any, Place]]:
        name = prefix + component.local_name
        offsets = self._axes.offsets(component) if period is None else []
        if not offsets:
            return ((data, (period, name + subscript(index))) for index, data in component.items())
        return self._located_in_time(component, name, offsets)

    def _located_in_time(self, component: Any, name: str, offsets: list[int]) -> Iterator[tuple[Any, Place]]:
        """With two times in an index, such as a vintage and a year, the later one counts."""
        axes, positions = self._axes, self._positions
        periods = [(offset, axes.periods(component, offset)) for offset in offsets]
        for index, data in component.items():
            period, offset = max([(known[axes.time_at(index, offset)], offset) for offset, known in periods])
            parts = index if index.__class__ is tuple else (index,)
            position = () if positions is None else (_position(positions, period),)
            yield data, (period, name + subscript(parts[:offset] + position + parts[offset + axes.width :]))


def take_inventory(model: Any, timeline: Timeline) -> Inventory:
    axes = TimeAxes(timeline)
    inventory = Inventory(model, timeline, axes)
    while axes.unsettled and axes.settle(_FirstUses(inventory, timeline).of):
        inventory = Inventory(model, timeline, axes)
    return inventory


class _FirstUses:
    """The first period whose constraints use each element, going by the periods that are known."""

    def __init__(self, inventory: Inventory, timeline: Timeline) -> None:
        self._first: dict[int, int] = {}
        periods = {key: period for key, (period, _) in inventory.places.items() if period is not None}
        last = len(timeline.periods) - 1
        for component in inventory.constraints + inventory.expressions:
            keys = [id(component), *map(id, leaves(component.expr))]
            if known := [periods[key] for key in keys if key in periods]:
                use = min(max(*known, 0), last)
                for key in keys:
                    if self._first.setdefault(key, use) > use:
                        self._first[key] = use

    def of(self, data: Any) -> int | None:
        if not hasattr(data, "component_data_objects"):
            return self._first.get(id(data))
        inside = (self._first.get(id(each)) for each in data.component_data_objects((Var, Constraint)))
        return min((use for use in inside if use is not None), default=None)


def _position(positions: list[int], period: int) -> int:
    last = len(positions) - 1
    return period if period < 0 else positions[min(period, last)] + max(period - last, 0)


def _refuse_if_active(component: Any) -> None:
    for data in component.values() if hasattr(component, "values") else [component]:
        if data.active:
            kind = component.ctype.__name__
            raise ModelError(
                f"{data.name} is a {kind}, which is not supported. "
                + _REWRITES.get(kind, "Transform it into Constraints, or deactivate it.")
            )
