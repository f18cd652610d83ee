"""Facts as a few lines of text, or as a table in a notebook."""

from __future__ import annotations

import html
from collections.abc import Mapping

import numpy as np

from ..algorithm.approximation import Approximation
from ..algorithm.progress import Progress
from ..wording import listing


def as_text(title: str, facts: Mapping[str, str]) -> str:
    width = max(map(len, facts))
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts.items())])


def as_html(title: str, facts: Mapping[str, str]) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in facts.items()
    )
    # These classes keep a notebook from reading a name with dollar signs as a formula.
    caption = f"<caption {left}><b>{html.escape(title)}</b></caption>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'


def policy_facts(approximation: Approximation, progress: Progress) -> dict[str, str]:
    problem, stages = approximation.problem, approximation.problem.stages
    futures = [
        f for f, children in zip(approximation.futures, problem.graph.children, strict=False) if len(children)
    ]
    cuts = f"{sum(future.cuts.count for future in futures):,}"
    cuts += " curved" if any(future.curvature is not None for future in futures) else ""
    if limits := sum(len(future.feasibility_cuts) for future in futures):
        cuts += f", and {limits:,} for feasibility"
    side, bound = "at least" if problem.cost_unit > 0 else "at most", progress.bound * problem.cost_unit + 0.0
    labels = f"{stages[0].label} to {stages[-1].label}" if len(stages) > 1 else stages[0].label
    facts = {
        "bound": f"the optimum is {side} {bound:,.10g}" if np.isfinite(bound) else "none yet",
        "stages": f"{len(stages):,} ({labels})" + ", with a cycle" * problem.graph.cyclic,
        "states": listing(dict.fromkeys(name for stage in stages for name in stage.names.outgoing)) or "none",
        "cuts": cuts,
        "iterations": f"{progress.iteration:,}",
    }
    if not approximation.neutral:
        facts["risk"] = listing(
            dict.fromkeys(repr(b.risk) for b in approximation.branches if not b.neutral), 3
        )
    premises = [progress.assumption] * bool(progress.assumption) + ["convexity"] * bool(problem.doubts)
    return facts | ({"unproven": listing(premises)} if premises else {})
