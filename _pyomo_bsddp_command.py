"""Makes the solver known to the ``pyomo`` command, which imports this module whatever it was asked to do.

It stands outside the package so that the package is imported only once the solver is asked for.
"""

from typing import Any

from pyomo.opt import SolverFactory


def _create(**options: Any) -> Any:
    import pyomo_bsddp  # noqa: F401  (puts the real solver in this one's place)

    return SolverFactory.get_class("bsddp")(**options)


if "bsddp" not in SolverFactory:
    SolverFactory.register("bsddp", doc="Multistage stochastic optimisation by Bidirectional SDDP")(_create)
