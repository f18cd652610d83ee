"""From a Pyomo model to a compiled problem.

``splitting`` gives each component to its stage, ``drafts`` reads the expressions, ``totals`` and ``carrying``
make states of what later stages use, and ``assembly`` writes the arrays.
"""

from .compiler import Compiled, compile_model
from .extensive import extensive_form
from .noise import Noise
from .stages import Stages
from .state import State

__all__ = ["Compiled", "Noise", "Stages", "State", "compile_model", "extensive_form"]
