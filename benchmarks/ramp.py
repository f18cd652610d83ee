"""Ramp dispatch: strongly convex stages with many states, the class that the paper is about."""

from __future__ import annotations

import statistics
from typing import Any

from .harness import Report, benchmark, solve, timed
from .models import ramp

GAP = 1e-4
SEEDS = range(5)


@benchmark
def ramp_optima(report: Report) -> None:
    """Four sizes, each to a proven gap."""
    for (units, stages), optimum in list(ramp.OPTIMA.items())[: report.size(None, quick=2)]:
        seconds, results = timed(solve, ramp.ramp_model(units, stages), rel_gap=GAP)
        report.proven(f"{units} states, {stages} stages, {seconds:.2f} s", results, optimum, GAP)


@benchmark
def ramp_iterations(report: Report) -> None:
    """Iterations until the bound is within 1e-4 of the optimum: medians over five seeds."""
    counts = {}
    for units in report.size([5, 20, 100], quick=[5, 20]):
        model = ramp.ramp_model(units, 4)
        for method in ["bsddp-strict", "sddp", "bsddp"]:
            runs = [
                ramp.train_to_gap(model, ramp.OPTIMA[units, 4], GAP, method=method, seed=s) for s in SEEDS
            ]
            counts[units, method] = statistics.median(map(len, runs))
        medians = [counts[units, method] for method in ["bsddp-strict", "sddp", "bsddp"]]
        report.note(f"{units} states: bsddp-strict / sddp / bsddp", " / ".join(map(str, medians)))
        report.figure(f"{units} states: bsddp over sddp", medians[2] / medians[1], at_most=0.5)
    report.figure(f"bsddp: {units} states over 5", counts[units, "bsddp"] / counts[5, "bsddp"], at_most=2)


@benchmark
def ramp_speed(report: Report) -> None:
    """100 states: training time to 1e-4, against sddp with linear cuts on PIQP, over five seeds."""
    units = report.size(100, quick=5)
    model, seconds = ramp.ramp_model(units, 4), {}
    rivals: dict[str, dict[str, Any]] = {
        "sddp, linear cuts, PIQP": {"method": "sddp", "cuts": "linear", "stage_solver": "piqp"},
        "bsddp": {},
    }
    for name, options in rivals.items():
        runs = [ramp.train_to_gap(model, ramp.OPTIMA[units, 4], GAP, seed=seed, **options) for seed in SEEDS]
        seconds[name] = statistics.median(run.seconds.iloc[-1] for run in runs)
        report.figure(f"{name}: median time", 1000 * seconds[name], "ms")
        report.curve(f"Ramp dispatch, {units} states", name, runs[0].seconds, runs[0].bound)
    baseline, ours = seconds.values()
    report.figure("speed-up", baseline / ours, "x", at_least=10)


@benchmark
def ramp_extensive(report: Report) -> None:
    """20 states, 7 stages: the whole solve to a proven 1e-4, against the extensive form in PIQP."""
    size = report.size((20, 7), quick=(20, 4))
    fleet, model = ramp.make_fleet(*size), ramp.ramp_model(*size)
    ours = [timed(solve, model, rel_gap=GAP, seed=seed) for seed in SEEDS]
    report.memory()
    theirs = [timed(ramp.solve_extensive_form, fleet) for _ in SEEDS]
    report.proven("ours", ours[0][1], ramp.OPTIMA[size], GAP)
    report.value("extensive form", theirs[0][1], ramp.OPTIMA[size], 1e-6)
    seconds, baseline = (statistics.median(run[0] for run in runs) for runs in (ours, theirs))
    report.figure("extensive form: median time", baseline, "s")
    report.figure(f"ours: {seconds:.2f} s, speed-up", baseline / seconds, "x", at_least=3)
    report.solves("ours", ours[0][1])
