"""What an iteration costs once there are many cuts."""

from __future__ import annotations

from .brazil import brazilian_system
from .harness import Report, benchmark, seconds_per_iteration, solve
from .models import cascade, hydro, ramp

LITTLE_MORE = 2


@benchmark
def cuts_default(report: Report) -> None:
    """An iteration at 5,000 cuts against one at 100: Brazil, 12 months, on the default backend."""
    _growth(report, hydro.build_model(brazilian_system(), 12))


@benchmark
def cuts_highs(report: Report) -> None:
    """The same on HiGHS: a cascade of 8 reservoirs, 3 months."""
    _growth(report, hydro.build_model(cascade.generate_system(8), 3), stage_solver="highs")


@benchmark
def cuts_quadratic(report: Report) -> None:
    """The same for quadratic stages: ramp dispatch, 20 states, 9 stages."""
    _growth(report, ramp.ramp_model(20, 9))


def _growth(report: Report, model: object, **options: object) -> None:
    """SDDP makes at most one cut for each stage and iteration, so iterations count the cuts."""
    iterations = report.size(5000, quick=250)
    results = solve(model, method="sddp", iteration_limit=iterations, certificate="none", **options)
    early = seconds_per_iteration(results.history, 50, 150)
    late = seconds_per_iteration(results.history, iterations - 100, iterations)
    report.figure("an iteration near the 100th", 1000 * early, "ms")
    report.figure(f"an iteration near the {iterations:,}th", 1000 * late, "ms")
    report.figure("their ratio", late / early, at_most=LITTLE_MORE)
    report.check("the bound never falls", results.history.bound.is_monotonic_increasing)
    report.solves("training", results)
