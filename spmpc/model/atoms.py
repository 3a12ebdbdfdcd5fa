"""Scalar laws rounded up to atoms, and their sums."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from invariant.base.arrays import Array

WORST_CASE_MASS = 1e-15
"""Added to the largest atom, so that rounding cannot erase the worst case."""

_MOST_AT_ONCE = 4  # terms in one transform, each of which is padded to the full length


class Atoms(NamedTuple):
    """A discrete stand-in for a scalar Y: it is never below Y, nor more than `error` above.

    Attributes
    ----------
    values : (atoms,) array
        In increasing order. The last is the most that Y can be.
    weights : (atoms,) array
        Their probabilities.
    error : float
        The most by which Y was rounded up.
    """

    values: Array
    weights: Array
    error: float


def summed(masses: Sequence[Array], low: float, top: float, step: float, error: float) -> Atoms:
    """The sum of independent terms on one lattice, which starts at `low` and cannot pass `top`."""
    weights = np.maximum(_convolved(masses), 0.0)
    weights[-1] += WORST_CASE_MASS
    values = np.minimum(low + step * np.arange(len(weights)), top)
    values[-1] = top
    return Atoms(values, weights, error)


def coarsened(atoms: Atoms, step: float) -> Atoms:
    """The atoms rounded up to a lattice of this step that hangs from the largest."""
    top = atoms.values[-1]
    weights = np.bincount(((top - atoms.values) / step).astype(np.intp), atoms.weights)
    return Atoms(
        top - step * np.arange(len(weights))[::-1], weights[::-1].astype(float), atoms.error + step
    )


def _convolved(masses: Sequence[Array]) -> Array:
    if len(masses) > _MOST_AT_ONCE:
        masses = [_convolved(masses[::2]), _convolved(masses[1::2])]
    total = sum(len(mass) - 1 for mass in masses) + 1
    size = scipy.fft.next_fast_len(total, real=True)
    spectrum = np.prod([scipy.fft.rfft(mass, size) for mass in masses], axis=0)
    return np.asarray(scipy.fft.irfft(spectrum, size)[:total])
