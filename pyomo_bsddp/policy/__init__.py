"""The trained policy: deciding, simulating, saving."""

from .policy import Policy

__all__ = ["Policy"]
