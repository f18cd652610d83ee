"""Opening the workers that a solve asks for, and closing them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from ..approximation import Approximation
from .native import blas_on_one_thread
from .protocol import Alone, Workers
from .threads import Threads, thread_pool


@contextlib.contextmanager
def open_workers(
    approximation: Approximation, threads: int | None, client: Any = None, deadline: float = math.inf
) -> Iterator[Workers]:
    """With a client, ``threads`` limits the lanes of each worker, and ``deadline`` the wait for the first."""
    with blas_on_one_thread():
        if client is not None:
            from .cluster import Cluster
            from .crew import Crew
            from .remote import recipe_of

            with contextlib.closing(Crew(client, recipe_of(approximation), threads, deadline)) as crew:
                yield Cluster(approximation, crew)
        elif threads is None or threads == 1:
            yield Alone(approximation)
        else:
            with thread_pool(threads - 1) as pool:
                yield Threads(approximation, threads, pool)
