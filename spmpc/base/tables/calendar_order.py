"""What the order of a column's dates says about their years."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

Whole = NDArray[np.signedinteger[Any]]

_MONTH = 31  # days, at most
_YEAR = 12 * _MONTH


def years_passed(month: Whole, day: Whole) -> Whole:
    """For dates with no year, oldest or newest first: how often New Year has come before each."""
    days = _MONTH * month.astype(np.intp) + day
    shortest = (np.diff(days) + _YEAR // 2) % _YEAR - _YEAR // 2  # way round the calendar
    order = slice(None, None, -1 if np.sign(shortest).sum() < 0 else 1)
    steps = np.diff(days[order], prepend=days[order][0])
    back = steps < -1  # a row or two may be out of order around midnight
    passed = np.cumsum(back.astype(np.intp))
    # A file that has a date twice may hold separate runs, such as a simulation's design days.
    longest = 2 if np.ptp(days[order] + _YEAR * passed) >= _YEAR else 2 * _MONTH
    if (steps[back] + _YEAR <= max(longest, np.median(steps))).all():
        return passed[order]
    warnings.warn(
        "the dates have no year and go back, but not from December to January, so all are put "
        "into one year; if they run on into the next, write their years",
        stacklevel=8,
    )
    return np.zeros_like(passed)
