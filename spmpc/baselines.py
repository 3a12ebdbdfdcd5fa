"""Controllers to compare with. Simulate each on the original problem:

``simulate(problem, controller=baselines.robust(problem))``

A baseline may start from any state that has an admissible input for it, so that it can be compared
on the same start. `perfect_foresight` is no controller: it is the least that any could have paid.
`optimal` is the least that any can pay in the long run without knowing the future.
"""

from spmpc.control.baselines import (
    BASELINES,
    certainty_equivalent,
    chance_constrained,
    robust,
    thesis,
)
from spmpc.control.baselines import robust_problem as robust_problem
from spmpc.simulation.dynamic_programming.optimal import CausalOptimum, optimal
from spmpc.simulation.foresight import Optimum, perfect_foresight

__all__ = [
    "BASELINES",
    "CausalOptimum",
    "Optimum",
    "certainty_equivalent",
    "chance_constrained",
    "optimal",
    "perfect_foresight",
    "robust",
    "thesis",
]
