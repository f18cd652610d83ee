"""Lists and counts, as messages give them."""

from __future__ import annotations

import math
from collections.abc import Iterable


def listing(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def counted(count: int, noun: str) -> str:
    """Such as "1 stage", "1,200 stages" or "about 10^40 scenarios"."""
    number = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
    return f"{number} {noun}" if count == 1 else f"{number} {noun}s"
