"""What the paper guarantees, and what that means for a model."""

from .analysis import analyze
from .theorem import complexity

__all__ = ["analyze", "complexity"]
