"""The State component."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.component import Component
from pyomo.core.base.var import Var, VarData
from pyomo.core.expr import value

from ..errors import ModelError
from ..wording import listing
from .declaration import Declaration
from .members import kept
from .tables import read_number


class Link(NamedTuple):
    """One number that enters a stage as one Var and leaves it as another."""

    name: str
    incoming: Any
    outgoing: Any


class State(Declaration):
    """What a stage receives from the one before, and what it hands on to the next.

    The Vars ``incoming`` and ``outgoing`` share their index, if they have one. The next stage's State of the
    same name receives the outgoing value. Each solve reads the first stage's ``initial``: one number or
    Param; or, for indexed Vars, a dict by index or a list in the index's order.
    """

    def __init__(self, incoming: Any, outgoing: Any, initial: Any = None, *, doc: str | None = None) -> None:
        super().__init__(ctype=State, doc=doc)
        self.incoming = incoming
        self.outgoing = outgoing
        self.initial = kept(initial)

    def construct(self, data: Any = None) -> None:
        super().construct()
        self.pairs()
        self._constructed = True

    def pairs(self) -> dict[Any, tuple[Any, Any]]:
        """The incoming and the outgoing Var, by index."""
        incoming, outgoing = self._elements(self.incoming), self._elements(self.outgoing)
        if incoming.keys() != outgoing.keys():
            odd = [index for index in incoming | outgoing if (index in incoming) != (index in outgoing)]
            raise ModelError(
                f"State {self.name}: {self.incoming.name} and {self.outgoing.name} must have the same index, "
                f"but only one of them has {listing(index for index in odd if index is not None)}."
            )
        return {index: (incoming[index], outgoing[index]) for index in incoming}

    def initial_values(self) -> dict[Any, float]:
        """By index. Without ``initial``, an incoming Var that is fixed gives its value."""
        pairs, initial = self.pairs(), self.initial
        if initial is None:
            given = {index: var.value for index, (var, _) in pairs.items() if var.fixed}
        elif hasattr(initial, "keys") and getattr(initial, "is_indexed", lambda: True)():
            given = self._by_index(pairs)
        elif isinstance(initial, list | tuple | range) or (isinstance(initial, np.ndarray) and initial.ndim):
            if len(initial) != len(pairs):
                raise ModelError(f"State {self.name} needs {len(pairs)} initial values, not {len(initial)}.")
            given = dict(zip(pairs, initial, strict=True))
        else:
            given = dict.fromkeys(pairs, initial)
        return {index: self._number(index, entry) for index, entry in given.items()}

    def _by_index(self, pairs: dict[Any, Any]) -> dict[Any, Any]:
        missing = [index for index in pairs if index not in self.initial]
        # A Param may well cover more than this State does, but a stray key in a dict is a slip.
        keys = [] if isinstance(self.initial, Component) else dict(self.initial)
        extra = [index for index in keys if index not in pairs]
        if missing or extra:
            raise ModelError(
                f"State {self.name}: the initial values must have the index of {self.incoming.name}, but "
                + (f"lack {listing(missing)}." if missing else f"also have {listing(extra)}.")
            )
        return {index: self.initial[index] for index in pairs}

    def _number(self, index: Any, entry: Any) -> float:
        place = f"The initial value of State {self.name}" + ("" if index is None else f" at {index}")
        if hasattr(entry, "is_fixed"):
            if not entry.is_fixed():
                raise ModelError(f"{place} is the variable {entry}. It must be a number or a Param.")
            entry = value(entry, exception=False)
        return read_number(entry, place)

    def _elements(self, var: Any) -> dict[Any, Any]:
        if isinstance(var, VarData):
            return {None: var}
        if isinstance(var, Var):
            return dict(var.items())
        raise ModelError(
            f"State {self.name} takes two Vars, but {var} is a {type(var).__name__}. Declare a Var, and "
            "a constraint that sets it."
        )

    def _pprint(self) -> tuple[Any, ...]:
        pairs = self.pairs() if self._constructed else {}
        return (
            [("Size", len(pairs)), ("Initial", self.initial)],
            pairs.items(),
            ("Incoming", "Outgoing"),
            lambda _, pair: [var.name for var in pair],
        )
