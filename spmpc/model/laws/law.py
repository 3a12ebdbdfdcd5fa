"""What the library asks of the law of a disturbance."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, Indices
from invariant.base.errors import InputError
from spmpc.model.atoms import Atoms


class Law(ABC):
    """The base of all laws of the disturbance w.

    Give a problem one law for all phases, or a list with one per phase. The sets are robust to
    the whole support; the distribution on it decides the tightening and the samples. A law of
    your own sets `mean`, and defines `region`, `support`, `from_uniform`, `atoms` and `signature`.

    Attributes
    ----------
    mean : (disturbances,) array
        The expected value, which plans assume, in each disturbance's unit.
    margin : float
        The probability that the tightening moves from the best case to the worst, to allow for a
        finite sample. It is 0 unless a `Discrete` law is given one.
    worst_case : bool
        Whether nothing is known but the support, as for `Bounded`.
    risk : float
        The probability that the real noise is beyond the support at one step. It is 0 but for
        `Normal`.
    bounded : bool
        Whether the support is bounded, as sets and `Controller` need. Only a `Normal` that is not
        cut has False.
    """

    mean: Array
    margin = 0.0
    worst_case = False
    risk = 0.0
    bounded = True

    @property
    def dim(self) -> int:
        """The number of disturbances: the length of w."""
        return len(self.mean)

    @property
    def draws(self) -> int:
        """How many uniform numbers make one sample."""
        return self.dim

    @property
    def bulk(self) -> Law:
        """This law if it is bounded; otherwise, this law cut at a risk of 1e-15, for its scale."""
        return self

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """Draw independent samples.

        Parameters
        ----------
        count : int
            How many.
        seed : int or numpy.random.Generator, optional
            Makes them repeatable. By default they differ from call to call.

        Returns
        -------
        (count, disturbances) array
            One sample per row.
        """
        return self.from_uniform(np.random.default_rng(seed).random((count, self.draws)).T).T

    def worst_atom(self, direction: Array) -> Atoms:
        """The worst case along a direction, as a scalar law. Only the library calls this.

        Parameters
        ----------
        direction : (disturbances,) array
            The weights of the sum ``direction @ w``.

        Returns
        -------
        Atoms
            The largest value of that sum, with probability 1.
        """
        return Atoms(np.reshape(self.support(direction[None]), 1), np.ones(1), 0.0)

    @property
    @abstractmethod
    def region(self) -> Polytope | Array:
        """The support: a polytope, or the points whose hull it is."""

    @abstractmethod
    def support(self, directions: Array, /) -> Array:
        """The support function of the set of disturbances that can occur.

        Parameters
        ----------
        directions : (directions, disturbances) array
            One direction d per row, as a NumPy array. It is not checked.

        Returns
        -------
        (directions,) array
            The largest ``d @ w`` for each; inf where there is none.
        """

    @abstractmethod
    def from_uniform(self, uniform: Array) -> Array:
        """Turn uniform numbers into samples, so that studies can share their random numbers.

        Parameters
        ----------
        uniform : (draws, count) array
            Independent numbers in [0, 1), with one column per sample.

        Returns
        -------
        (disturbances, count) array
            One sample per column, which depends on that column of `uniform` alone.
        """

    @abstractmethod
    def atoms(self, direction: Array, cells: int) -> Atoms:
        """A discrete law that bounds ``direction @ w`` from above. Only the library calls this.

        Parameters
        ----------
        direction : (disturbances,) array
            The weights of the sum.
        cells : int
            The sum is rounded up by at most the width of its support over this.

        Returns
        -------
        Atoms
            Increasing `values`, their `weights`, and the most that any was rounded up, `error`.
        """

    @abstractmethod
    def signature(self) -> tuple[list[Any], list[Any]]:
        """What identifies the law in the digest of stored sets. Only the library calls this.

        Returns
        -------
        support : list
            Strings and arrays that identify the support.
        law : list
            Strings and arrays that identify the distribution on it.
        """


def need_cut(laws: Iterable[Law], who: str) -> None:
    """Refuse noise with no bound. `who` is what needs one."""
    if not all(law.bounded for law in laws):
        raise InputError(
            f"{who} needs noise that is cut: it keeps the state within its bounds for every "
            "disturbance, and no bounded input can do that for normal noise with risk=0. Give a "
            "risk, as in Normal(covariance, risk=1e-4). To meet the uncut noise all the same, "
            "use simulate(cut_problem, disturbance=Normal(covariance, risk=0))"
        )


def choose(weights: Array, uniform: Array) -> Indices:
    return np.searchsorted(np.cumsum(weights)[:-1], uniform, side="right")
