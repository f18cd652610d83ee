"""From a Pyomo model to a compiled problem."""
