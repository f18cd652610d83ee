"""Iterations against the number of states and against strong convexity, for the three methods.

``python -m benchmarks iterations`` prints them. ``python -m benchmarks.iterations FILE`` also draws them.
"""

from __future__ import annotations

import sys
import warnings
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import pyomo_bsddp as bsddp
from examples.ramp_dispatch import Fleet, build_model, make_fleet

from .harness import Report, benchmark, solve
from .models.ramp import solve_extensive_form

STAGES, GAP = 3, 1e-4
FIRST_LIMITS = {"bsddp-strict": 100, "sddp": 45, "bsddp": 16}  # doubled until the gap is reached
STYLES = {"bsddp-strict": ("#7a5195", "s"), "sddp": ("#d1730f", "^"), "bsddp": ("#0b6fa4", "o")}

Counts = dict[float, dict[str, float]]  # by the place on the horizontal axis, then by method


@benchmark
def iterations(report: Report) -> None:
    """Ramp dispatch: iterations until the bound is near the optimum, by states and by strong convexity."""
    measure(report)


def measure(report: Report) -> tuple[Counts, Counts]:
    seeds = range(report.size(3, quick=1))
    by_states: Counts = {}
    for units in report.size([5, 20, 100, 300, 1000], quick=[5, 20]):
        fleet = make_fleet(units, STAGES)
        by_states[units] = _medians(
            fleet, GAP * solve_extensive_form(fleet), seeds if units <= 100 else range(1)
        )
        report.note(f"{units} states", _line(by_states[units]))

    fleet = make_fleet(20, STAGES)
    epsilon = GAP * solve_extensive_form(fleet)
    by_convexity: Counts = {}
    for stiffness in report.size([0, 5, 15, 50, 150], quick=[0, 50]):
        stiffer = _stiffened(fleet, stiffness)
        modulus = min(bsddp.analyze(build_model(stiffer)).strong_convexity)
        by_convexity[modulus] = _medians(stiffer, epsilon, seeds)
        report.note(f"strong convexity {modulus:.3g}", _line(by_convexity[modulus]))
    return by_states, by_convexity


def _stiffened(fleet: Fleet, stiffness: float) -> Fleet:
    """With stiffness / 2 * (output - capacity / 2)**2 added, less its constant. M and D stay the same."""
    shift = np.append(0.0, stiffness * fleet.capacity / 2)
    return replace(
        fleet, curvature=fleet.curvature + stiffness, outcomes=[table - shift for table in fleet.outcomes]
    )


def _sparse_model(fleet: Fleet) -> pyo.ConcreteModel:
    """The example's problem, with the imbalance as a variable: its square would fill the Hessian."""
    model = build_model(replace(fleet, imbalance=0.0))
    for b in model.stage.values():
        b.excess = pyo.Var()
        b.balance = pyo.Constraint(expr=b.excess == sum(b.output.values()) - b.demand)
        b.cost.expr += fleet.imbalance / 2 * b.excess**2
    return model


def _medians(fleet: Fleet, epsilon: float, seeds: range) -> dict[str, float]:
    model, target = _sparse_model(fleet), solve_extensive_form(fleet) - epsilon
    return {
        method: float(np.median([_count(model, target, method, seed) for seed in seeds])) for method in STYLES
    }


def _count(model: pyo.ConcreteModel, target: float, method: str, seed: int) -> int:
    for limit in FIRST_LIMITS[method] * 2 ** np.arange(6):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bsddp.ModelWarning)
            results = solve(model, method=method, seed=seed, iteration_limit=int(limit), certificate="none")
        if len(near := np.flatnonzero(results.history.bound >= target)):
            return int(near[0]) + 1
    raise RuntimeError(f"{method} is still short of {target} after {limit} iterations.")


def _line(counts: dict[str, float]) -> str:
    return ", ".join(f"{method} {count:g}" for method, count in counts.items())


def draw(by_states: Counts, by_convexity: Counts, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.4, 3.3), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    labels = "states", r"strong convexity $\mu$, with 20 states"
    for axes, counts, label in zip(panels, (by_states, by_convexity), labels, strict=True):
        for method, (colour, marker) in STYLES.items():
            axes.plot(
                list(counts),
                [each[method] for each in counts.values()],
                marker=marker,
                color=colour,
                label=method,
            )
        axes.set(xscale="log", xlabel=label)
        axes.set_xticks(list(counts), [f"{place:,.0f}" for place in counts])
        axes.minorticks_off()
        axes.grid(axis="y", alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set(ylabel="iterations", ylim=(0, None))
    panels[1].legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(*measure(Report()), sys.argv[1])
