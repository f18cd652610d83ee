"""What State and Noise share: they count only once they are on a block, which is easy to forget."""

from __future__ import annotations

import warnings
from typing import Any

from pyomo.core.base.component import Component

from ..errors import ModelError, ModelWarning

_REMEDY = "Give each its own name on a block, by assignment or with add_component."


class Declaration(Component):
    _unused = False  # until __init__ has run

    def __init__(self, ctype: type, doc: str | None) -> None:
        super().__init__(ctype=ctype, doc=doc)
        self._unused = True

    def construct(self, data: Any = None) -> None:
        self._unused = False

    def __del__(self) -> None:
        if self._unused and self._parent is None:
            message = f"A {type(self).__name__} was never added to a model, so it had no effect. {_REMEDY}"
            warnings.warn(message, ModelWarning, stacklevel=2)


def refuse_hidden_declarations(block: Any) -> None:
    """Pyomo does not look into a list or a dict on a block, and without them it is another problem."""
    for name, held in vars(block).items():
        if isinstance(held, list | tuple | dict) and not name.startswith("_"):
            items = held.values() if isinstance(held, dict) else held
            loose = [item for item in items if isinstance(item, Declaration)]
            if loose and all(item.parent_block() is None for item in loose):  # not a menu with one chosen
                for item in loose:
                    item._unused = False
                place = name if block.parent_block() is None else f"{block.name}.{name}"
                raise ModelError(
                    f"{place} is a {type(held).__name__} that holds a {type(loose[0]).__name__}, which is "
                    f"not part of the model that way. {_REMEDY}"
                )
