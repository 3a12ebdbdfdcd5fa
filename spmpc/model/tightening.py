"""The expected loss ``E l(mu + Y)`` of one step, and its inverse, the tightening q.

Y is the disturbance as the constraint sees it. Its law is rounded up to atoms, so the expected
loss is never understated and q is never overstated. Nothing here is sampled.
"""

from abc import ABC, abstractmethod

import numpy as np

from invariant.base.arrays import Array
from invariant.base.tolerances import UNDERFLOW
from spmpc.model.atoms import Atoms
from spmpc.model.laws import Law
from spmpc.model.losses import LEAST_BRACKET, CustomLoss, Loss, PowerLoss, largest_argument

CELLS = 1400
"""Y is rounded up by at most its width over this, which keeps q within 0.1 % of that width."""

_TIE = 1 + 1e-11  # probabilities that add up to the level exactly must not lose an atom
_FEW_ATOMS = 64  # up to this many, summing afresh is cheap, and mu need not be rounded
_STEPS_PER_CELL = 3  # of mu's lattice: with the atoms' own error, that stays within the 0.1 %
_BATCH_ENTRIES = 2**20  # losses that are worked out at once, to bound memory


class ExpectedLoss(ABC):
    """An upper bound on ``E l(mu + Y)``. At ``mu - error`` it is a lower bound."""

    error: float

    @abstractmethod
    def __call__(self, mu: Array) -> Array: ...

    @abstractmethod
    def tightening(self, levels: Array) -> Array:
        """q: the largest mu whose expected loss is at most each level."""


def expected_loss(
    loss: Loss, law: Law, direction: Array, cells: int = CELLS, cautious: bool = True
) -> ExpectedLoss:
    """The expected loss of ``mu + direction @ w``; if `cautious`, with the law's margin."""
    atoms = law.atoms(direction, cells)
    if cautious and law.margin:
        # The worst law whose distribution function is within the margin of this one's.
        below = np.append(np.maximum(np.cumsum(atoms.weights) - law.margin, 0.0), 1.0)
        top = max(float(law.support(direction[None])[0]), atoms.values[-1])
        atoms = Atoms(np.append(atoms.values, top), np.diff(below, prepend=0.0), atoms.error)
    return loss_over(loss, atoms, cells)


def loss_over(loss: Loss, atoms: Atoms, cells: int = CELLS) -> ExpectedLoss:
    """The expected loss of ``mu + Y``, where Y has these atoms."""
    return _Moments(loss, atoms) if isinstance(loss, PowerLoss) else _Summed(loss, atoms, cells)


class _Moments(ExpectedLoss):
    """Power losses, which are polynomials in mu between one atom's crossing and the next."""

    def __init__(self, loss: PowerLoss, atoms: Atoms) -> None:
        self.error, self._power = atoms.error, loss.power
        # Atom i, from the worst down, starts to violate at mu = knots[i].
        self._knots = -atoms.values[::-1]
        gaps = np.diff(self._knots)
        # At each knot, E (mu + Y)^k over the atoms so far. Every term is positive.
        mass = np.cumsum(atoms.weights[::-1])
        first = np.concatenate([[0.0], np.cumsum(mass[:-1] * gaps)])
        second = np.concatenate([[0.0], np.cumsum((2 * first[:-1] + mass[:-1] * gaps) * gaps)])
        self._moments = (mass, first, second)[: loss.power + 1]

    def __call__(self, mu: Array) -> Array:
        last = np.searchsorted(self._knots, mu) - 1
        past = mu - self._knots[last]
        value, *higher = (moment[last] for moment in self._moments)
        if self._power == 1:
            value = higher[0] + past * value
        elif self._power == 2:
            value = higher[1] + past * (2 * higher[0] + past * value)
        return np.where(last < 0, 0.0, value)

    def tightening(self, levels: Array) -> Array:
        if self._power == 0:
            first = np.searchsorted(self._moments[0], levels * _TIE, side="right")
            return np.where(
                levels >= 1, np.inf, self._knots[np.minimum(first, len(self._knots) - 1)]
            )
        last = np.searchsorted(self._moments[-1], levels, side="right") - 1
        mass, *higher = (moment[last] for moment in self._moments)
        left = levels - higher[-1]
        if self._power == 2:
            mass = np.maximum(higher[0] + np.sqrt(higher[0] ** 2 + mass * left), UNDERFLOW)
        return np.asarray(self._knots[last] + left / mass)


class _Summed(ExpectedLoss):
    """Any other loss, summed over the atoms. With many, mu is rounded up and sums are kept."""

    def __init__(self, loss: CustomLoss, atoms: Atoms, cells: int) -> None:
        self._loss = loss
        self._values, self._weights = (column[atoms.weights > 0] for column in atoms[:2])
        width = float(np.ptp(atoms.values))
        self._unit = 2.0 ** np.ceil(np.log2(width or LEAST_BRACKET))
        self._step = width / (_STEPS_PER_CELL * cells) if len(self._values) > _FEW_ATOMS else 0.0
        self._known: dict[float, float] = {}
        self.error = atoms.error + self._step

    def __call__(self, mu: Array) -> Array:
        if not self._step:
            return self._sum(mu)
        points, back = np.unique(np.ceil(mu / self._step) * self._step, return_inverse=True)
        new = [point for point in points.tolist() if point not in self._known]
        self._known.update(zip(new, self._sum(np.array(new)).tolist(), strict=True))
        return np.array([self._known[point] for point in points.tolist()])[back]

    def tightening(self, levels: Array) -> Array:
        distinct, back = np.unique(levels, return_inverse=True)
        return largest_argument(self, distinct * _TIE, self._unit)[back]

    def _sum(self, mu: Array) -> Array:
        parts = np.array_split(mu, 1 + len(mu) * len(self._values) // _BATCH_ENTRIES)
        sums = ((self._loss(part[:, None] + self._values) * self._weights) for part in parts)
        return np.concatenate([terms.sum(axis=1) for terms in sums])
