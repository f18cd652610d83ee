"""Ending work that nobody waits for any more. Ctrl-C reaches only the main thread."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar

unwanted: ContextVar[Callable[[], bool] | None] = ContextVar("unwanted", default=None)  # this thread's work


class Halted(Exception):
    pass


def halt_if_unwanted() -> None:
    if (is_unwanted := unwanted.get()) is not None and is_unwanted():
        raise Halted
