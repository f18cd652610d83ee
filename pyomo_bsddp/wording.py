"""Lists and counts, as messages give them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence


def listing(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def counted(count: int, noun: str) -> str:
    """Such as "1 stage", "1,200 stages" or "about 10^40 scenarios"."""
    number = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
    return f"{number} {noun}" if count == 1 else f"{number} {noun}s"


def at_stages(labels: Sequence[object]) -> str:
    if len(labels) > 4:
        return f"stages {labels[0]}, {labels[1]}, ..., {labels[-1]} ({len(labels)} of them)"
    return f"stage{'s' * (len(labels) > 1)} {', '.join(map(str, labels))}"
