"""Normal noise with a full covariance, cut at a stated risk or not at all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.base.arrays import Array, apply, as_array
from invariant.base.errors import InputError
from invariant.base.tolerances import TINY
from invariant.base.weights import as_semidefinite, square_root
from spmpc.model.atoms import Atoms
from spmpc.model.laws.arguments import vector_like
from spmpc.model.laws.law import Law, need_cut

_LEAST_RISK = 1e-15  # a smaller one is lost when it is taken from 1
_NODES = 8  # of Gauss's rule in each cell, which is exact to rounding on this smooth density
_LAST_ATOM = 1e-15  # so that rounding does not erase the worst case
# The atoms of noise that is not cut, in standard deviations.
_WIDTH = 8.0  # stands for the width of the support, of which a cell is a share
_LOWEST = -8.5  # all below is rounded up to it, with a probability that is lost beside 1
_HIGHEST = 37.0  # the probability of more is 6e-300, near the least that a float holds


@dataclass(eq=False, frozen=True, init=False, repr=False)
class Normal(Law):
    """Normal noise, cut at the ellipsoid that it leaves with probability `risk` at each step.

    No bound can be kept for every value of normal noise, so the guarantee is for the runs that stay
    within the cut. `simulate` draws such runs, and the report gives the chance that a run of the
    uncut noise would leave it. `TruncatedNormal` cuts independent components at a box instead.

    With ``risk=0`` the noise is not cut. `simulate` draws it for any controller, but `compute_sets`
    and `Controller` refuse a problem that assumes it. With one seed, cut and uncut noise use the
    same random numbers: each sample has the same direction, and the cut only shortens it.

    Parameters
    ----------
    covariance : (disturbances, disturbances) array, or float for one disturbance
        Of the noise before the cut. It may be singular.
    risk : float
        The probability that one step's noise is beyond the cut, such as 1e-4; 0 for no cut.
    mean : (disturbances,) array, optional
        Zero by default.

    Attributes
    ----------
    radius : float
        Of the cut, in standard deviations: ``(w - mean)' covariance^-1 (w - mean) <= radius^2``.
        It is inf if there is no cut.

    Raises
    ------
    InputError
        If the covariance is not symmetric and positive semidefinite, or the risk is no probability.

    Examples
    --------
    >>> from spmpc import Normal
    >>> round(Normal([[1.0, 0.5], [0.5, 1.0]], risk=0.01).radius, 3)
    3.035
    """

    covariance: Array
    radius: float
    _root: Array

    def __init__(self, covariance: ArrayLike, risk: float, mean: ArrayLike | None = None) -> None:
        matrix = np.atleast_2d(as_semidefinite(covariance, "covariance"))
        risk, root = float(as_array(risk, "risk", 0)), square_root(matrix).T
        if risk and not _LEAST_RISK <= risk < 1:
            raise InputError(
                f"risk must be from {_LEAST_RISK:g} up to 1, or 0 for no cut, not {risk:g}"
            )
        if not root.size:
            raise InputError("covariance is zero; for no noise, give Discrete([mean])")
        middle = 0 * matrix[0] if mean is None else mean
        middle = vector_like(matrix[0], "each row of covariance", middle, "mean")
        radius = float(np.sqrt(scipy.special.chdtri(root.shape[1], risk)))
        vars(self).update(covariance=matrix, risk=risk, mean=middle, radius=radius, _root=root)
        vars(self).update(bounded=risk > 0)

    def __repr__(self) -> str:
        return f"Normal(dim={self.dim}, risk={self.risk:g}, radius={self.radius:.4g})"

    @property
    def draws(self) -> int:
        """One for each direction that the noise has, and one for its size."""
        return int(self._root.shape[1]) + 1

    @cached_property
    def bulk(self) -> Law:
        """This law if it is cut; otherwise, this law cut at a risk of 1e-15, for its scale."""
        return self if self.bounded else Normal(self.covariance, _LEAST_RISK, self.mean)

    @property
    def region(self) -> Polytope:
        """The box around the ellipsoid, along its axes. It holds the support with room to spare."""
        need_cut([self], "a polytope around the support")
        return Polytope.zonotope(self.mean, self.radius * self._root)

    def support(self, directions: Array, /) -> Array:
        spread = np.linalg.norm(directions @ self._root, axis=-1)
        reach = self.radius * spread if self.bounded else np.where(spread > 0, np.inf, 0.0)
        return np.asarray(directions @ self.mean + reach)

    def from_uniform(self, uniform: Array) -> Array:
        rank = self._root.shape[1]
        ways = scipy.special.ndtri(np.maximum(uniform[:rank], TINY))
        ways /= np.sqrt(apply(np.ones((1, rank)), ways**2)) + TINY
        beyond = 1 - uniform[rank] * (1 - self.risk)
        # In the plane the chi-squared law has a closed inverse, which is far quicker.
        squares = -2 * np.log(beyond) if rank == 2 else scipy.special.chdtri(rank, beyond)
        sizes = np.minimum(np.sqrt(np.abs(squares)), self.radius)
        return self.mean[:, None] + apply(self._root, ways * sizes)

    def atoms(self, direction: Array, cells: int) -> Atoms:
        middle, std = direction @ self.mean, float(np.linalg.norm(direction @ self._root))
        if not std:
            return self.worst_atom(direction)
        if not self.bounded:
            return _uncut_atoms(middle, std, cells)
        # At t deviations along the direction, the other directions must fit into what is left of
        # the ellipsoid. With t = radius sin(angle), that density is smooth up to the ends.
        reach = self.radius * std
        edges, others = np.linspace(-1.0, 1.0, cells + 1), self._root.shape[1] - 1
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        halves = np.diff(np.arcsin(edges))[:, None] / 2
        angles = np.arcsin(edges[:-1, None]) + halves * (nodes + 1)
        t, left = self.radius * np.sin(angles), self.radius * np.cos(angles)
        fits = scipy.special.chdtr(others, left**2) if others else 1.0
        masses = np.append(0.0, (np.exp(-(t**2) / 2) * fits * left * halves) @ weights)
        masses = masses / masses.sum()
        masses[-1] += _LAST_ATOM
        return Atoms(middle + reach * edges, masses, float(2 * reach / cells))

    def signature(self) -> tuple[list[Any], list[Any]]:
        if not self.bounded:
            return [self.mean, self.covariance, "not cut"], ["normal"]
        return [self.mean, self.covariance * self.radius**2], ["normal", self.risk]

    def beyond_cut(self, D: Array, effects: Array) -> Array:
        """How far effects on the state are beyond any ``Dw``. Only the library calls this.

        Parameters
        ----------
        D : (states, disturbances) array
            The step's matrix.
        effects : (states, runs) array
            What moved each run's state.

        Returns
        -------
        (runs,) array
            The distance to the cut, along the line to its centre; negative within it.
        """
        offsets = effects - (D @ self.mean)[:, None]
        deviations = apply(np.linalg.pinv(D @ self._root).astype(float), offsets)
        size, length = (np.sqrt(sum(each**2)) for each in (deviations, offsets))
        return np.asarray(length * (1 - self.radius / np.maximum(size, self.radius / 2)))


def _uncut_atoms(mean: float, std: float, cells: int) -> Atoms:
    """A scalar normal law, rounded up to a lattice that goes as far as its tail can be told."""
    step = _WIDTH / cells
    edges = np.arange(_LOWEST, _HIGHEST + step, step)
    above = np.append(1.0, scipy.special.ndtr(-edges[:-1]))  # of the edge before each
    return Atoms(mean + std * edges, -np.diff(above, append=0.0), std * step)
