"""The plot of bounds against time, from the curves that benchmarks report."""

from __future__ import annotations

from pathlib import Path
from typing import Any


def draw(curves: list[dict[str, Any]], directory: Path) -> None:
    if not curves:
        return
    try:
        from matplotlib.figure import Figure
    except ImportError:
        print("\nNo convergence plot: it needs `pip install matplotlib`.")
        return
    panels = list(dict.fromkeys(curve["panel"] for curve in curves))
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(5.5 * columns, 3.6 * rows), layout="constrained")
    for position, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, position)
        _draw_panel(axes, [curve for curve in curves if curve["panel"] == panel])
        axes.set_title(panel)
    path = directory / "convergence.png"
    figure.savefig(path, dpi=130)
    print(f"\nThe convergence plot is {path}")


def _draw_panel(axes: Any, curves: list[dict[str, Any]]) -> None:
    for curve in curves:
        axes.plot(curve["seconds"], curve["bounds"], label=curve["label"])
    axes.set(xscale="log", xlabel="seconds", ylabel="lower bound")
    axes.tick_params(axis="x", which="minor", labelsize="x-small")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
