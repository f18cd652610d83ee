"""The single Vars or Params that an argument stands for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice


def members(argument: Any) -> Iterator[Any]:
    """The elements of a component, a slice or a list of these, in order. Anything else passes through."""
    if isinstance(argument, IndexedComponent_slice):
        for item in argument:
            yield from members(item)
    elif isinstance(argument, ComponentBase):
        if not argument.is_indexed():
            yield argument
        elif getattr(argument, "mutable", False) and argument.index_set().isfinite():
            # A mutable Param makes the elements that have no value only when they are asked for.
            yield from (argument[index] for index in argument.index_set())
        else:
            yield from argument.values()
    elif isinstance(argument, Iterable) and not isinstance(argument, str):
        for item in argument:
            yield from members(item)
    else:
        yield argument


def kept(argument: Any) -> Any:
    """The argument in a form that can be read again, as a generator cannot."""
    if isinstance(argument, IndexedComponent_slice | ComponentBase):
        return argument
    return list(argument) if isinstance(argument, Iterator) else argument
