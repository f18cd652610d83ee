"""Stage solvers: backends propose, one check decides, and a ladder tries again."""

from .ordering import tour
from .protocol import FAILED, INFEASIBLE, SOLVED, UNBOUNDED, Solutions, StageSolver
from .toolbox import KernelFirst, Toolbox
from .writing import write_stage

__all__ = [
    "FAILED",
    "INFEASIBLE",
    "SOLVED",
    "UNBOUNDED",
    "KernelFirst",
    "Solutions",
    "StageSolver",
    "Toolbox",
    "tour",
    "write_stage",
]
