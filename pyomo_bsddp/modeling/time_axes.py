"""Which position of a component's index is time."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

from pyomo.core.base.set import SetOperator, SetProduct

from ..errors import ModelError, ModelWarning
from .members import listing
from .stages import Timeline

Axis = tuple[int, int]  # the id of a Set, and a position within its elements


@dataclass
class _Lookalike:
    """An axis that holds periods, though nothing declares it to be time."""

    times: set[Hashable]
    users: dict[int, tuple[Any, int]] = field(default_factory=dict)  # by id: a component, and the position


class TimeAxes:
    """An axis is time if its Set is the Set of periods, or is declared within it or made from it.

    Other Sets may hold the same elements: ``range(T + 1)`` is time, and plants numbered from 1 are not.
    One that indexes something together with time is not time. For the rest, ``settle`` looks at their use.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._period_of = {time: period for period, time in enumerate(timeline.periods)}
        first = timeline.periods[0]
        self.width = len(first) if isinstance(first, tuple) else 1
        self._relatives = {id(relative) for relative in _origins(timeline.time_set)}
        self._verdicts: dict[Axis, bool] = {}
        self._lookalikes: dict[Axis, _Lookalike] = {}

    def offsets(self, component: Any) -> list[int]:
        """The positions of time in the component's index, as far as they are known."""
        if self.timeline.time_set is None or not component.is_indexed() or not len(component):
            return []
        axes = list(self._axes(component))
        offsets = [offset for offset, axis, declared in axes if declared or self._verdicts.get(axis)]
        for offset, axis, _ in axes:
            if offset in offsets or axis in self._verdicts:
                continue
            if offsets:
                self._verdicts[axis] = False
            else:
                self._note(component, offset, axis)
        return offsets

    def periods(self, component: Any, offset: int) -> dict[Hashable, int]:
        """The period of each time in the index. Those before the first are negative, and so on."""
        times = list(dict.fromkeys(self.time_at(index, offset) for index in component))
        periods = {time: self._period_of[time] for time in times if time in self._period_of}
        if len(periods) < len(times):
            before, after = self._outside(component, times)
            periods |= {time: position - len(before) for position, time in enumerate(before)}
            periods |= {time: position + len(self._period_of) for position, time in enumerate(after)}
        return periods

    def time_at(self, index: Any, offset: int) -> Hashable:
        if index.__class__ is not tuple:
            return index  # type: ignore[no-any-return]
        return index[offset] if self.width == 1 else index[offset : offset + self.width]  # type: ignore

    @property
    def unsettled(self) -> bool:
        return any(axis not in self._verdicts for axis in self._lookalikes)

    def settle(self, first_use: Callable[[Any], int | None]) -> bool:
        """Judge lookalikes by the period in which each element is first used. Was any found to be time?

        Those that hold every period go first, as they give the evidence on the others.
        """
        pending = {axis: found for axis, found in self._lookalikes.items() if axis not in self._verdicts}
        covering = {axis: found for axis, found in pending.items() if self._period_of.keys() <= found.times}
        for batch in (covering, pending):
            verdicts = {a: self._is_time(f, first_use) for a, f in batch.items() if a not in self._verdicts}
            self._verdicts |= verdicts
            if any(verdicts.values()):
                return True
        return False

    def _is_time(self, lookalike: _Lookalike, first_use: Callable[[Any], int | None]) -> bool:
        uses = defaultdict(list)
        for component, offset in lookalike.users.values():
            for index, data in component.items():
                if (use := first_use(data)) is not None:
                    uses[self.time_at(index, offset)].append(use)
        first = {time: min(periods) for time, periods in uses.items()}
        covers = self._period_of.keys() <= lookalike.times
        if not isinstance(self.timeline.periods[0], Number | tuple):
            return True  # names and dates are not shared by chance
        if len(set(first.values())) > 1:
            delays = {use - self._period_of[time] for time, use in first.items() if time in self._period_of}
            if covers or len(delays) == 1:
                return True
            self._warn(lookalike)
        elif len(lookalike.times) == 1:
            return all(0 < use == self._period_of[time] for time, use in first.items())
        elif covers and len(first) < len(lookalike.times):
            return True
        elif covers and any(first.values()):
            self._warn(lookalike)
        return False

    def _warn(self, lookalike: _Lookalike) -> None:
        if names := [user.name for user, _ in lookalike.users.values() if user.ctype.__name__ == "Var"]:
            time = self.timeline.time_set.name
            warnings.warn(
                f"The index of {listing(names)} holds periods, but is not used like time, so these variables "
                f"belong to the first stage. If it is time, declare its Set with within={time}.",
                ModelWarning,
                stacklevel=2,
            )

    def _axes(self, component: Any) -> Iterator[tuple[int, Axis, bool]]:
        """Each position at which time could stand, its axis, and whether that is declared to be time."""
        index = next(iter(component))
        length, offset = len(index) if isinstance(index, tuple) else 1, 0
        for factor in self._factors(component.index_set()):
            dimen = factor.dimen if isinstance(factor.dimen, int) else length - offset
            declared = self._declared(factor)
            for position in range(min(dimen, length - offset - self.width + 1)):
                yield offset + position, (id(factor), position), position in declared
            offset += dimen

    def _factors(self, index_set: Any) -> list[Any]:
        if id(index_set) in self._relatives or not isinstance(index_set, SetProduct):
            return [index_set]
        return [factor for operand in index_set._sets for factor in self._factors(operand)]

    def _declared(self, index_set: Any) -> set[int]:
        """The positions within a Set's elements that its declaration ties to the Set of periods."""
        positions = set()
        for origin in _origins(index_set):
            if id(origin) in self._relatives:
                positions.add(0)
            elif isinstance(origin, SetProduct):
                offset = 0
                for factor in self._factors(origin):
                    positions |= {offset + position for position in self._declared(factor)}
                    offset += factor.dimen if isinstance(factor.dimen, int) else 1
        return positions

    def _note(self, component: Any, offset: int, axis: Axis) -> None:
        times = {self.time_at(index, offset) for index in component}
        if not self._period_of.keys().isdisjoint(times):
            lookalike = self._lookalikes.setdefault(axis, _Lookalike(set()))
            lookalike.times |= times
            lookalike.users[id(component)] = (component, offset)

    def _outside(self, component: Any, times: list[Any]) -> tuple[list[Any], list[Any]]:
        """The times before the first period and those after the last, each in order."""
        periods: list[Any] = self.timeline.periods
        try:
            if not isinstance(periods[0], str) and periods == sorted(periods):
                times = sorted({*times, *periods})
        except TypeError:
            pass  # such as "start" among numbers: the order of the index decides
        inside = [position for position, time in enumerate(times) if time in self._period_of]
        start, stop = (inside[0], inside[-1] + 1) if inside else (len(times), len(times))
        if between := [time for time in times[start:stop] if time not in self._period_of]:
            raise ModelError(
                f"{component.name} has the time {listing(between)}, between the periods of the stages. "
                "Pass the Set of all periods, and form stages of them with bsddp.Stages(periods, group=...)."
            )
        return times[:start], times[stop:]


def _origins(index_set: Any) -> list[Any]:
    """A Set, and the finite Sets that it is declared within or made from, other than by a product."""
    found = [] if index_set is None else [index_set]
    for current in found:
        if isinstance(current, SetProduct):
            continue
        sources = current._sets if isinstance(current, SetOperator) else [current.domain]
        found += [s for s in sources if s.isfinite() and not any(s is known for known in found)]
    return found
