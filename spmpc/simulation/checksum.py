"""A few numbers for each run that tell whether two studies met the same disturbances."""

import numpy as np

from invariant.base.arrays import Array
from invariant.base.errors import InputError

_GOLDEN = (5**0.5 - 1) / 2  # no two steps get the same weight, so the order counts
_SAME = 1e-9  # of the disturbances' size: a series that went through a text file differs a little


def add_to_checksum(checksum: Array, step: int, w: Array) -> None:
    """Add one step's columns to (2, disturbances, runs): a weighted sum, and the sum of sizes."""
    checksum[0, : len(w)] += (1 + step * _GOLDEN % 1) * w
    checksum[1, : len(w)] += np.abs(w)


def checksum_of(w: Array) -> Array:
    """The checksum of (runs, steps, disturbances)."""
    checksum = np.zeros((2, w.shape[2], len(w)))
    for step, columns in enumerate(np.nan_to_num(w).transpose(1, 2, 0)):
        add_to_checksum(checksum, step, columns)
    return checksum


def need_same_disturbances(one: Array, other: Array, what: str) -> None:
    """Refuse two checksums that differ."""
    if one.shape != other.shape:
        raise InputError(
            f"{what} needs the same disturbances, not {len(one[0])} and {len(other[0])} of them"
        )
    if (differs := (np.abs(one - other) > _SAME * (one[1] + other[1])).any(axis=(0, 1))).any():
        raise InputError(
            f"{what} needs the same runs, but these met different disturbances, first in run "
            f"{differs.argmax()}. Simulate both on one problem, with the same seed, disturbance "
            "and forecast; or replay one series"
        )
