"""Any problem as a Gymnasium environment, and the safety filter as a wrapper.

It needs the `gym` extra, and is loaded only by ``import spmpc.gym``.
"""

from invariant.base.optional import optional

optional("gymnasium")  # says how to install it, before an import below fails

from spmpc.gym.environment import ProblemEnv  # noqa: E402
from spmpc.gym.safety_filter import SafetyFilter  # noqa: E402

__all__ = ["ProblemEnv", "SafetyFilter"]
