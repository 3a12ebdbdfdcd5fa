"""The centre and the unit of each coordinate, in which solvers see numbers of order one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from invariant.base.arrays import Array

Box = tuple[Array, Array]
"""The lower and the upper end of each coordinate."""

_NEAR = 4.0  # widths from zero, within which a box needs no other origin


def spans(lower: Array, upper: Array) -> Array:
    """The width of each coordinate; of one that is fixed, its size, or else the least width."""
    sizes = np.where(upper > lower, upper - lower, np.abs(upper))
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)


def box_support(rows: Array, lower: Array, upper: Array) -> Array:
    """The largest ``row @ x`` over a finite box, for each row."""
    return np.asarray(np.maximum(rows, 0.0) @ upper + np.minimum(rows, 0.0) @ lower)


class Frame(NamedTuple):
    """The coordinates z in which ``x = centre + unit * z``."""

    centre: Array
    unit: Array

    @staticmethod
    def of(lower: Array, upper: Array) -> Frame:
        """The frame in which a box reaches from -1/2 to 1/2, however it was written."""
        return Frame((lower + upper) / 2, spans(lower, upper))

    @staticmethod
    def exact(lower: Array, upper: Array) -> Frame:
        """Nearly that frame, but a point of the box goes into it and back with no rounding."""
        unit = 2.0 ** np.frexp(spans(lower, upper))[1]
        step = _NEAR * unit
        return Frame(step * np.trunc(np.clip(0.0, lower, upper) / step), unit)

    def rows(self, H: Array, h: Array) -> tuple[Array, Array]:
        """The rows ``Hx <= h`` on z. A row's excess keeps its value."""
        return H * self.unit, h - H @ self.centre

    def of_point(self, x: Array) -> Array:
        return (x - self.centre) / self.unit
