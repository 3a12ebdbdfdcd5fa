"""Everything that a problem says about one phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from invariant import Polytope
from invariant.base.arrays import Array, Mask, apply, lengths
from invariant.base.tolerances import ROUNDING
from invariant.polytopes.polytope import unwrap
from spmpc.model.laws import Law, Normal
from spmpc.model.losses import Loss

_LOGGED = 1e-6  # of a state: what a log with seven digits leaves open


@dataclass(frozen=True, eq=False, repr=False)
class Phase:
    """The step out of this phase, and the constraints ``g @ x <= h`` on the state at it.

    `g` has one row per constraint, and `h`, `counted`, `max_loss` and `losses` one entry.
    `max_excess` is the largest ``g @ x - h`` ever permitted: 0 where a constraint is hard.
    `resolution` is the excess that is put down to rounding. `forecast` is the envelope, if the
    problem has one. The last `carried` states stand for constraints on inputs. The rows of each of
    `groups` share one average, and each may use its entry of `shares` of the leeway. `box` is the
    `working_box`, where that is not the domain's own bounding box.
    """

    A: Array
    B: Array
    D: Array
    input: Polytope
    domain: Polytope
    disturbance: Law
    price: Array
    g: Array
    h: Array
    counted: Mask
    max_loss: Array
    max_excess: Array
    losses: tuple[Loss, ...]
    resolution: Array
    forecast: Polytope | None = None
    carried: int = 0
    groups: tuple[list[int], ...] = ()
    shares: Array | None = None
    box: tuple[Array, Array] | None = None

    def __repr__(self) -> str:
        return f"Phase(states={self.states}, inputs={self.input.dim}, counted={self.counted})"

    @property
    def states(self) -> int:
        return self.domain.dim

    @property
    def measured(self) -> int:
        """How many of the states are the user's. They come first."""
        return self.states - self.carried

    @cached_property
    def working_box(self) -> tuple[Array, Array]:
        """The lower and upper end of each state's usual range, which are finite."""
        return self.domain.bounds() if self.box is None else self.box

    def share(self, row: int) -> float:
        """How much of its leeway a constraint may use on the step into this phase."""
        return 1.0 if self.shares is None else float(self.shares[row])

    @cached_property
    def counts(self) -> bool:
        """Whether any constraint is counted."""
        return bool(self.counted.any())

    @cached_property
    def feasible(self) -> Polytope:
        """Xbar: the domain's rows, then one for each constraint whose excess is limited."""
        return self.domain & Polytope(self.g, self.h + self.max_excess)

    @cached_property
    def forecast_varies(self) -> Mask:
        """The disturbances that are forecast at all: those for which the envelope has a width."""
        assert self.forecast is not None
        return np.asarray(np.ptp(self.forecast.bounds(), axis=0) > 0)

    def nominal(self, x: Array, u: Array, forecast: Array | None) -> Array:
        """``Ax + Bu + Dd`` for columns: the next state, but for the surprise."""
        nominal = apply(self.A, x) + apply(self.B, u)
        return nominal if forecast is None else nominal + apply(self.D, forecast)

    def onto_envelope(self, forecast: Array) -> Array:
        """The point of the envelope that is nearest to each column."""
        assert self.forecast is not None
        if (box := unwrap(self.forecast).box) is not None:
            return np.minimum(np.maximum(forecast, box[0][:, None]), box[1][:, None])
        moved = forecast.copy()
        beyond = apply(self.forecast.H, forecast) > self.forecast.h[:, None]
        for run in np.flatnonzero(beyond.any(axis=0)):
            moved[:, run] = self.forecast.nearest(forecast[:, run])
        return moved

    def excess(self, x: Array) -> Array:
        """``g @ x - h`` for states as columns, with rounding across 0 or `max_excess` undone."""
        excess = apply(self.g, x) - self.h[:, None]
        for edge in (self.max_excess[:, None], 0.0):
            rounded = (excess > edge) & (excess <= edge + self.resolution[:, None])
            excess = np.where(rounded, edge, excess) if rounded.any() else excess
        return excess

    def unexplained(self, nominal: Array, x: Array, g: Array, simulated: bool = False) -> Array:
        """How far each column of ``x - nominal`` is beyond any ``Dw``; not positive if it is not.

        It looks along each state, each disturbance and the rows `g`, which is every direction
        that matters for a box of disturbances that D keeps apart. A logged state is forgiven its
        last digits, and a `simulated` one only its rounding.
        """
        key = g.tobytes(), simulated
        if key not in self._views:
            across = scipy.linalg.null_space(self.D.T).T
            rows = np.vstack([np.eye(len(self.D)), np.linalg.pinv(self.D), across, g])
            rows = np.vstack([rows, -rows]) / np.tile(lengths(rows), 2)[:, None]
            share, reach = _LOGGED, self.disturbance.support(rows @ self.D)
            if simulated:  # the terms of the step may cancel, so their own size counts too
                share, reach = ROUNDING, reach + ROUNDING * np.abs(rows) @ self._largest_terms
            self._views[key] = np.hstack([rows, -share * np.abs(rows)]), reach
        rows, reach = self._views[key]
        excess = apply(rows, np.concatenate([x - nominal, np.abs(x) + np.abs(nominal)]))
        beyond: Array = (excess - reach[:, None]).max(axis=0)
        # An ellipsoid has no few directions that tell.
        if isinstance(self.disturbance, Normal) and self.disturbance.bounded:
            forgiven = (ROUNDING if simulated else _LOGGED) * (np.abs(x) + np.abs(nominal)).sum(
                axis=0
            )
            beyond = np.maximum(beyond, self.disturbance.beyond_cut(self.D, x - nominal) - forgiven)
        return beyond

    def odd_disturbance(self, effect: Array) -> tuple[int, float, float, float] | None:
        """The disturbance that is furthest beyond its bounds if ``Dw = effect``, if that settles w.

        It gives its index, its value, and its least and largest value.
        """
        w, _, rank, _ = np.linalg.lstsq(self.D, effect)
        axes = np.eye(len(w))
        lower, upper = -self.disturbance.support(-axes), self.disturbance.support(axes)
        beyond = np.maximum(lower - w, w - upper) * lengths(self.D.T)
        index = int(beyond.argmax())
        if rank < len(w) or beyond[index] <= np.linalg.norm(self.D @ w - effect):
            return None
        return index, float(w[index]), float(lower[index]), float(upper[index])

    @cached_property
    def _largest_terms(self) -> Array:
        """A bound on ``|Ax| + |Bu|`` for each next state."""
        x, u = (np.abs(box).max(axis=0) for box in (self.working_box, self.input.bounds()))
        return np.asarray(np.abs(self.A) @ x + np.abs(self.B) @ u)

    @cached_property
    def _views(self) -> dict[tuple[bytes, bool], tuple[Array, Array]]:
        return {}

    def loss(self, excess: Array) -> Array:
        """What each constraint's average counts: its own loss, or the largest of its group's."""
        return self.shared(self.own_loss(excess))

    def shared(self, losses: Array) -> Array:
        """Each row's own losses, with those of a group replaced by the group's largest."""
        shared = losses.copy() if self.groups else losses
        for rows in self.groups:
            shared[rows] = losses[rows].max(axis=0)
        return shared

    def own_loss(self, excess: Array) -> Array:
        """The loss of each counted constraint, and 0 for the others."""
        losses = np.zeros_like(excess)
        for index in np.flatnonzero(self.counted):
            loss = self.losses[index](excess[index])
            permitted = excess[index] <= self.max_excess[index]
            losses[index] = np.where(permitted, np.minimum(loss, self.max_loss[index]), loss)
        return losses
