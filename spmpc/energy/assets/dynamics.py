"""A linear system with limits, over a stretch of time."""

from dataclasses import dataclass

import numpy as np

from invariant.arrays import Array
from spmpc.energy.assets.base import Quantities, Window, add_state
from spmpc.energy.lp import Affine, Program


@dataclass(frozen=True)
class Dynamics:
    """``x+ = Ax + Bu + drift``, with ``least <= u <= most`` and ``low <= x+ <= high``.

    The last axis of each array is time, and has length 1 if nothing changes. It draws
    ``power @ u`` kW. `states` and `inputs` name the parts of x and u.
    """

    states: list[str]
    inputs: list[str]
    A: Array
    B: Array
    drift: Array
    low: Array
    high: Array
    least: Array
    most: Array
    power: Array

    def model(self, program: Program, owner: str, window: Window, start: Array) -> Quantities:
        """Add it to a plan. The result also has the vectors "_u" and "_x"."""
        states, inputs = ([f"{owner}.{n}" for n in names] for names in (self.states, self.inputs))
        u = program.variable(inputs, (len(inputs), window.steps), self.least, self.most)
        x = add_state(program, states, window, start, self.low, self.high, soft=True)
        after = x[..., 1:]
        program.equate(after - self.following(x[..., :-1], u) - self.drift)
        quantities = {"power_kw": (u * self.power).sum(-2), "_u": u, "_x": after}
        quantities |= {name: u[i] for i, name in enumerate(self.inputs)}
        for i, name in enumerate(self.states):
            quantities |= {name: after[i], f"_start_{name}": x[i, :1]}
        return quantities

    def following(self, x: Affine, u: Affine) -> Affine:
        return x.mapped(self.A) + u.mapped(self.B)


def column(*values: float) -> Array:
    return np.array(values)[:, None]
