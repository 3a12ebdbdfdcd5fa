"""Controllers to compare with. Simulate each on the original problem:

``simulate(problem, controller=baselines.robust(problem))``

A baseline may start from any state that has an admissible input for it, so that it can be compared
on the same start. `perfect_foresight` is no controller: it is the least that any could have paid.
"""

from spmpc.control.baselines import BASELINES, certainty_equivalent, chance_constrained, robust, thesis
from spmpc.control.baselines import robust_problem as robust_problem
from spmpc.simulation.foresight import Optimum, perfect_foresight

__all__ = [
    "BASELINES",
    "Optimum",
    "certainty_equivalent",
    "chance_constrained",
    "perfect_foresight",
    "robust",
    "thesis",
]
