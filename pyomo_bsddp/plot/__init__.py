"""Pictures of training, of simulations and of the cost-to-go. Each takes ``ax=`` and returns the Axes."""

from .futures import cost_to_go, water_values
from .simulations import costs, fan
from .training import convergence

__all__ = ["convergence", "cost_to_go", "costs", "fan", "water_values"]
