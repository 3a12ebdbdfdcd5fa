"""What an agent sees and chooses. Where a size changes with the phase, the largest holds."""

from typing import Any

import numpy as np
from gymnasium import spaces

from invariant.base.arrays import Array
from spmpc.model.costs import Moves, Peak
from spmpc.model.problem import Problem

FAR = 1e30
"""The end of every observed number: an agent can leave the domain, and float32 still holds this."""


def action_space(problem: Problem) -> spaces.Box:
    """The box around the inputs of all phases."""
    size = max(phase.input.dim for phase in problem.phases)
    ends = np.array(
        [[padded(end, size, np.nan) for end in phase.input.bounds()] for phase in problem.phases]
    )
    return spaces.Box(np.nanmin(ends[:, 0], 0), np.nanmax(ends[:, 1], 0), dtype=np.float64)


def observed_sizes(problem: Problem) -> dict[str, int]:
    """The length of each vector that is observed. Those that the problem lacks are left out."""
    phases, moves = problem.phases, bool(problem.carried.inputs or problem.terms(Moves))
    sizes = {
        "state": max(phase.measured for phase in phases),
        "slack": len(problem.accounts),
        "forecast": max(phase.forecast.dim if phase.forecast else 0 for phase in phases),
        "last_input": max(phase.input.dim for phase in phases) if moves else 0,
        "peak": len(problem.terms(Peak)),
    }
    return {name: size for name, size in sizes.items() if size}


def observation_space(problem: Problem) -> spaces.Dict:
    """The phase, and those vectors."""
    parts: dict[str, spaces.Space[Any]] = {"phase": spaces.Discrete(len(problem.phases))}
    for name, size in observed_sizes(problem).items():
        parts[name] = spaces.Box(-FAR, FAR, (size,), np.float64)
    return spaces.Dict(parts)


def padded(vector: Array, size: int, fill: float = 0.0) -> Array:
    """A new vector of this size, which begins with the given one."""
    return np.append(vector, np.full(size - len(vector), fill))
