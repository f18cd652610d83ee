"""The trained policy: deciding, simulating, saving.

Saving and resuming both go through a *record*, plain data by name and in the user's units: ``description``,
``records`` and ``runs`` make it, ``matching`` holds it to a model, and ``file`` writes it down.
"""

from .blank import blank_approximation
from .checkpoint import Checkpoint
from .policy import Policy, approximation_of, progress_of, repeat_opening, resumed
from .starting import prepare

__all__ = [
    "Checkpoint",
    "Policy",
    "approximation_of",
    "blank_approximation",
    "prepare",
    "progress_of",
    "repeat_opening",
    "resumed",
]
