"""What a run tells as it goes: the log, and the progress bar."""

from __future__ import annotations

import math
import sys
from collections import Counter
from typing import Any, TextIO

from .._version import __version__
from ..algorithm.approximation import Approximation
from ..algorithm.progress import Row
from ..algorithm.sampling import tree_size

HEADER = f"{'iteration':>10} {'bound':>17} {'policy':>17} {'gap':>9} {'solves':>12} {'seconds':>9}"


class Log:
    def __init__(self, streams: list[TextIO], progress: bool | None, iterations: int | None) -> None:
        self._streams = streams
        self._bar = _progress_bar(iterations) if progress or (progress is None and _watched()) else None
        self._printed = Row(0, math.nan, 0, math.nan, 0, 0.0)
        self._gap = ""

    def start(self, approximation: Approximation, method: str, stopping: str, workers: int) -> None:
        if not self._streams:
            return
        problem = approximation.problem
        stages = problem.stages
        curved = any(future.curvature is not None for future in approximation.futures)
        kinds = Counter("linear" if s.linear else "nonlinear" if s.nonlinear else "quadratic" for s in stages)
        size = tree_size(problem)
        tree = "a graph with a cycle" if problem.graph.cyclic else f"a scenario tree of {_large(size)} nodes"
        self.say(f"pyomo_bsddp {__version__}")
        self.say(
            f"  problem   {'maximise' if problem.maximize else 'minimise'} over {len(stages)} stages "
            f"({', '.join(f'{count} {kind}' for kind, count in kinds.items())}), {tree}"
        )
        self.say(
            f"  a stage   up to {max(len(s.incoming) for s in stages)} states, "
            f"{max(s.width for s in stages)} variables, {max(s.height for s in stages)} constraints and "
            f"{max(len(s.probabilities) for s in stages)} outcomes"
        )
        self.say(
            f"  method    {method} with {'curved' if curved else 'linear'} cuts"
            + f", on {workers} workers" * (workers > 1)
        )
        self.say(f"  stopping  {stopping}\n\n{HEADER}")

    def iteration(self, row: Row, policy_cost: float, iterations: int) -> None:
        """The last of some iterations. Rows thin out as the run grows, but never leave it silent for long."""
        measured = not math.isnan(row.gap)
        if self._bar is not None:
            self._gap = f", gap {_percent(row.gap)}" if measured else self._gap
            self._bar.set_postfix_str(f"bound {row.bound:.8g}{self._gap}", refresh=False)
            self._bar.update(iterations)
        spaced = row.iteration >= (1.2 if measured else 2) * self._printed.iteration
        if spaced or row.seconds >= self._printed.seconds + 10:
            self.row(row, policy_cost)

    def row(self, row: Row, policy_cost: float) -> None:
        if self._streams and row is not self._printed:
            policy = f"{policy_cost:.10g}" if math.isfinite(policy_cost) else ""
            self.say(
                f"{row.iteration:>10,} {row.bound:>17.10g} {policy:>17} {_percent(row.gap):>9} "
                f"{row.solves:>12,} {row.seconds:>9.2f}"
            )
        self._printed = row

    def finish(self, message: str, solves: Counter[str]) -> None:
        self.close()
        self.say(f"\n{message}")
        self.say(
            "Solves: "
            + (", ".join(f"{count:,} by {name}" for name, count in solves.most_common() if count) or "none")
            + "."
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def say(self, text: str) -> None:
        for stream in self._streams:
            if self._bar is None:
                stream.write(text + "\n")
            else:
                self._bar.write(text, file=stream)
            stream.flush()


def _percent(gap: float) -> str:
    return "" if math.isnan(gap) else f"{100 * gap:.3g}%" if gap >= 1e-6 or gap == 0 else "<0.0001%"


def _large(count: float) -> str:
    return f"{count:,.0f}" if count < 1e9 else f"{count:.2g}" if math.isfinite(count) else "over 1e+308"


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _progress_bar(iterations: int | None) -> Any:
    from tqdm import tqdm

    return tqdm(total=iterations, desc="bsddp", unit=" iterations", leave=False, dynamic_ncols=True)
