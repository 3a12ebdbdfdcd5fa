"""The field's other schemes, to compare with. Each takes a `Problem`, periodic or not.

They plan over the problem's horizon, at its cost, and keep the input within its set. None keeps
`max_loss` or has a forgetting factor. Where a scheme's program has no solution, it takes the plan
that misses its bounds by least, and the step is reported as infeasible.
"""

from spmpc.schemes.adaptive import Adaptive
from spmpc.schemes.constraint_tightening import ConstraintTightening
from spmpc.schemes.indirect_feedback import IndirectFeedback
from spmpc.schemes.nominal import Nominal
from spmpc.schemes.scenario import Scenario
from spmpc.schemes.scheme import Scheme
from spmpc.schemes.tube import Tube

ALL: dict[str, type[Scheme]] = {
    "nominal": Nominal,
    "tube": Tube,
    "constraint tightening": ConstraintTightening,
    "indirect feedback": IndirectFeedback,
    "scenario": Scenario,
    "adaptive": Adaptive,
}
"""Each scheme by its name in tables."""

__all__ = [
    "ALL",
    "Adaptive",
    "ConstraintTightening",
    "IndirectFeedback",
    "Nominal",
    "Scenario",
    "Scheme",
    "Tube",
]
