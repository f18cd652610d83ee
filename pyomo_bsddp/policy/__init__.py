"""The trained policy: deciding, simulating, saving."""

from .blank import blank_approximation
from .policy import Policy

__all__ = ["Policy", "blank_approximation"]
