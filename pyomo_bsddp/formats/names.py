"""Keeping names apart, and putting them in order."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable


class Namer:
    """Hands out each name once. One that is taken gets a number: x, x_2, x_3."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = set(taken)
        self._clashes: Counter[str] = Counter()

    def claim(self, wanted: str) -> str:
        name = wanted
        while name in self.taken:
            self._clashes[wanted] += 1
            name = f"{wanted}_{self._clashes[wanted] + 1}"
        self.taken.add(name)
        return name

    def claim_all(self, wanted: Iterable[str], suffix: str = "") -> dict[str, str]:
        """A name for each of distinct names. The free ones go first, so that none is displaced."""
        names = {name: None if name in self.taken else self.claim(name) for name in wanted}
        return {name: self.claim(name + suffix) if given is None else given for name, given in names.items()}


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key that puts x2 before x10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) * (position % 2), part) for position, part in enumerate(parts)], name
