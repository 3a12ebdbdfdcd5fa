"""The inputs that take given states into a target, whatever the disturbance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array, Indices, Mask, apply, lengths
from invariant.base.tolerances import TINY, forgiven
from invariant.polytopes.polytope import Polytope, unwrap
from invariant.reachability.input_program import InputProgram
from invariant.reachability.stage import Stage, for_every_model

BACK_OFF = 1 / 8
"""How far inside a row to aim, in tolerances: far more than rounding, far less than a margin."""

_SLIVER = 1e-4  # of the tolerance: left around the safest input, so that there is one to choose
_ALL = slice(None)
_MANY = 256  # states from which it pays to pick out the rows that matter
_CLEAR = 100  # tolerances by which a row must hold to be left out
_MOST_MISSED = 2  # tolerances: one that the certificate forgives, and one for the state itself


class Inputs(NamedTuple):
    """Inputs as columns, which are admissible, and which are only that, for want of the best."""

    u: Array
    admissible: Mask
    fell_back: Mask


class Steering:
    """The rows ``Fx + Gu + Ed <= h`` of one stage and target: the target's, then `nominal`'s.

    States x, inputs u and forecasts d are columns. `box` holds the states, and helps to set
    `tolerance`: how far each row may be passed unnoticed. The rows repeat for each model.
    """

    def __init__(self, stage: Stage, target: Polytope, box: tuple[Array, Array]) -> None:
        H, h = stage.aim(target.H, target.h)
        rows: tuple[Array, Array, Array] = for_every_model(stage, H, h)
        self.F, self.G, self.h = rows
        self.H = H if len(stage.models) == 1 else np.tile(H, (len(stage.models), 1))
        self.E = self.H @ stage.D
        before, after = forgiven(self.F, self.h, *box), unwrap(target).forgiven(self.H, self.h)
        self.tolerance: Array = np.maximum(before, after) + TINY
        self._U, self._program = stage.U, InputProgram(self.G, stage.U)

    def bounds(
        self,
        x: Array,
        forecast: Array | None = None,
        relief: Array | None = None,
        rows: Mask | slice = _ALL,
    ) -> Array:
        """The b of ``Gu <= b``, one column per state. `relief` is added to the last of the rows."""
        bounds = self.h[rows, None] - apply(self.F[rows], x)
        if forecast is not None:
            bounds = bounds - apply(self.E[rows], forecast)
        if relief is not None:
            bounds[len(bounds) - len(relief) :] += relief
        return bounds

    def cheapest_from(
        self, price: Array, x: Array, forecast: Array | None, relief: Array
    ) -> Inputs:
        """`cheapest` for the `bounds` of these columns. Many states with one input go faster."""
        if len(price) > 1 or x.shape[1] < _MANY:
            return self.cheapest(price, self.bounds(x, forecast, relief))
        # Most rows hold for every input on the whole box around the states, and decide nothing.
        known = [(self.F, x), (self.G, np.transpose(self._U.bounds()))]
        known += [] if forecast is None else [(self.E, forecast)]
        most = sum(np.maximum(M * v.min(axis=1), M * v.max(axis=1)).sum(axis=1) for M, v in known)
        near = most > self.h - _CLEAR * self.tolerance
        near[len(near) - len(relief) :] = True
        bounds = self.bounds(x, forecast, relief, near) - BACK_OFF * self.tolerance[near, None]
        u, found = InputProgram(self.G[near], self._U).cheapest(price, bounds)
        (tight,), fell_back = (~found).nonzero(), np.zeros(len(found), dtype=bool)
        if tight.size:
            rest = x[:, tight], None if forecast is None else forecast[:, tight], relief[:, tight]
            u[:, tight], found[tight], fell_back[tight] = self.cheapest(price, self.bounds(*rest))
        return Inputs(u, found, fell_back)

    def slack(self, bounds: Array, u: Array) -> Array:
        """By what distance each row holds; negative where it does not."""
        return (bounds - self.G @ u) / lengths(self.H)[:, None]

    def safest(self, bounds: Array) -> tuple[Array, Array]:
        """Inputs with room to spare, or else the least bad; and that room in tolerances."""
        return self._program.deepest(bounds, self.tolerance, enough=BACK_OFF)

    def cheapest(self, price: Array, bounds: Array) -> Inputs:
        """The cheapest admissible inputs; where there is none, the least bad."""
        return self._choose(lambda b, _: self._program.cheapest(price, b), bounds)

    def nearest(self, wanted: Array, bounds: Array, by_range: bool = False) -> Inputs:
        """The admissible inputs nearest to `wanted`, as in `cheapest`."""
        return self._choose(
            lambda b, runs: self._program.nearest(wanted[:, runs], b, by_range), bounds
        )

    def _choose(
        self, best: Callable[[Array, Indices | slice], tuple[Array, Mask]], bounds: Array
    ) -> Inputs:
        """The best input lies on a boundary. It is kept a hair inside, where there is room, so
        that rounding cannot carry the next state across."""
        tolerance = self.tolerance[:, None]
        u, found = best(bounds - BACK_OFF * tolerance, slice(None))
        (tight,), fell_back = (~found).nonzero(), np.zeros(len(found), dtype=bool)
        if tight.size:
            bounds = bounds[:, tight]
            safest, room = self.safest(bounds)
            back_off = np.minimum(room, BACK_OFF) - _SLIVER
            better, solved = best(bounds - back_off * tolerance, tight)
            u[:, tight], found[tight] = np.where(solved, better, safest), room >= -_MOST_MISSED
            fell_back[tight] = found[tight] & ~solved
        return Inputs(u, found, fell_back)
