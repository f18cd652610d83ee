"""The Pyomo solver: options in, results out."""

from .plugin import BSDDP
from .results import Certificate

__all__ = ["BSDDP", "Certificate"]
