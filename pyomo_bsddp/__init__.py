"""Multistage stochastic optimisation for Pyomo, by Bidirectional SDDP."""

from ._version import __version__
from .errors import ModelError, SolveError

__all__ = ["ModelError", "SolveError", "__version__"]
