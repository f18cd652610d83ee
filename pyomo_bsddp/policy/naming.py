"""Stages, states and outcomes, from the names that users give them."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from ..errors import ModelError
from ..modeling.members import listing
from ..modeling.tables import Fields
from ..problem import Floats, Problem, Stage


class Labels:
    """Finds a stage by its label, or by that label as a file spells it."""

    def __init__(self, problem: Problem) -> None:
        self._nodes = {stage.label: node for node, stage in enumerate(problem.stages)}

    def node(self, label: Any, subject: str) -> int:
        with contextlib.suppress(KeyError, TypeError):
            return self._nodes[label]
        if (node := self._spellings.find(label)) < 0:
            raise ModelError(
                f"{subject}: there is no stage {label!r}. The stages are {listing(map(repr, self._nodes))}."
            )
        return node

    @cached_property
    def _spellings(self) -> Fields:
        return Fields([repr(label) for label in self._nodes], [[label] for label in self._nodes])


def shown_names(stage: Stage) -> list[str]:
    """The stage's Vars, named Expressions, random Params and outgoing states."""
    names = stage.names
    return [name for name in (*names.columns, *names.reports, *names.parameters, *names.outgoing) if name]


def numbers_by_name(given: Any, names: Sequence[str], subject: str, spare: Collection[str] = ()) -> Floats:
    """A dict's numbers in the order of the names. Beside those, it may hold only the spare ones."""
    if given is None:
        given = {}
    elif not hasattr(given, "items"):
        example = ", ".join(f"{name!r}: ..." for name in names[:2])
        raise ModelError(f"{subject} must be a dict by name, such as {{{example}}}, not {given!r}.")
    wanted = set(names)
    entries = {key: value for key, value in _flattened(given.items()) if key in wanted or key not in spare}
    return Fields(names).record(entries, subject)


def _flattened(items: Iterable[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    """{"inflow": {"SE": 1}} stands for {"inflow[SE]": 1}."""
    for key, value in items:
        if not hasattr(value, "items"):
            yield key, value
            continue
        for index, entry in value.items():
            yield f"{key}[{','.join(map(str, index)) if isinstance(index, tuple) else index}]", entry
