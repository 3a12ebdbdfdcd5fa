"""Grids with uneven axes, which move their nodes to where a distribution lies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from invariant import Polytope
from invariant.base.arrays import Array, Indices

# An axis's nodes: those that follow the mass; those spread evenly over its range, since the next
# grid's points of noise fall between this one's; and those that grade out to the axis's ends.
_SHARES = np.array([0.4, 0.35, 0.25])
_GRADING = 0.8  # the most that log(width) grows a cell: more lets interpolation destabilise
_TAIL = 0.02  # share of the first kind that lies beyond either end of that range
_NO_MASS = 1e-6  # in a cell; less is what is left of a transient
_LEAST_WIDTH = 1e-9  # of a box, as a share of its distance from 0, so that its nodes differ


@dataclass(frozen=True, eq=False)
class NodeGrid:
    """All combinations of the nodes of some increasing axes."""

    axes: tuple[Array, ...]

    @staticmethod
    def over(region: Polytope, cells: int) -> NodeGrid:
        """Even cells over the box around a set."""
        lower, upper = region.bounds()
        upper = np.maximum(upper, lower + _LEAST_WIDTH * np.abs(lower))
        upper = np.where(upper > lower, upper, lower + 1)
        return NodeGrid(tuple(np.linspace(lower, upper, cells + 1).T))

    @cached_property
    def nodes(self) -> Array:
        """As columns. The last axis runs fastest."""
        return np.reshape(np.meshgrid(*self.axes, indexing="ij"), (len(self.axes), -1))

    @cached_property
    def middle(self) -> int:
        """The number of the node in the middle."""
        shape = [len(axis) for axis in self.axes]
        return int(np.ravel_multi_index([size // 2 for size in shape], shape))

    @cached_property
    def spacing(self) -> Array:
        """The median width of a cell, along each axis."""
        return np.array([np.median(np.diff(axis)) for axis in self.axes])

    def interpolate(self, values: Array, points: Array) -> Array:
        """The nodes' values at columns, linearly along each axis. Beyond its ends they are flat."""
        return np.asarray(sum(values[nodes] * share for nodes, share in self._corners(points)))

    def transitions(self, points: Array, weights: Array) -> Any:
        """A sparse matrix whose row i spreads ``points[:, i, k]``, of ``weights[k]``, on nodes."""
        nodes, shares = (np.stack(each, 1) for each in zip(*self._corners(points), strict=True))
        starts = np.arange(len(nodes) + 1) * nodes[0].size
        entries = (shares * weights).ravel(), nodes.ravel(), starts
        matrix = scipy.sparse.csr_array(entries, shape=(len(nodes), self.nodes.shape[1]))
        matrix.sum_duplicates()
        return matrix

    def _corners(self, points: Array) -> Iterator[tuple[Indices, Array]]:
        corners: list[tuple[Any, Any]] = [(0, 1.0)]
        for axis, along in zip(self.axes, points, strict=True):
            place = np.interp(along, axis, np.arange(len(axis)))
            cell = np.minimum(place.astype(np.intp), len(axis) - 2)
            sides = (cell, cell + 1 - place), (cell + 1, place - cell)
            corners = [(n * len(axis) + k, s * part) for n, s in corners for k, part in sides]
        return iter(corners)

    def halved(self) -> NodeGrid:
        """With each cell cut in two along each axis."""
        return NodeGrid(tuple(np.union1d(axis, (axis[:-1] + axis[1:]) / 2) for axis in self.axes))

    def focused(self, mass: Array, cells: int, narrowest: Array) -> NodeGrid:
        """A grid over the same box, whose cells are small where the nodes' `mass` is.

        Mass that is narrower along an axis than `narrowest` counts as that wide.
        """
        table = mass.reshape([len(axis) for axis in self.axes])
        marginals = (np.moveaxis(table, k, 0).reshape(n, -1) for k, n in enumerate(table.shape))
        along = zip(self.axes, (each.sum(axis=1) for each in marginals), narrowest, strict=True)
        return NodeGrid(tuple(_focused(*each, cells) for each in along))


def _focused(axis: Array, mass: Array, narrowest: float, cells: int) -> Array:
    # Interpolation errs by a cell's width squared. The mean of that is least if the density of
    # the nodes is the cube root of that of the mass.
    within = (mass[:-1] + mass[1:]) / 2
    wanted = np.cumsum(np.append(0.0, np.cbrt((within > _NO_MASS) * within * np.diff(axis) ** 2)))
    wanted /= wanted[-1]
    low, high = np.interp([_TAIL, 1 - _TAIL], wanted, axis)
    centre, width = (low + high) / 2, high - low
    half = max(width, narrowest, _LEAST_WIDTH * abs(centre)) / 2
    low, high = np.clip([centre - half, centre + half], axis[0], axis[-1])
    first, last = np.arcsinh((axis[[0, -1]] - centre) / half)
    graded = centre + half * np.sinh(np.linspace(first, last, cells + 1)[1:-1])
    knots = np.union1d(axis, np.append(graded, [low, high]))
    even = np.interp(knots, [low, high], [0, 1])
    by_mass = np.interp(knots, axis, wanted) if width >= 2 * half else even
    outskirts = (np.arcsinh((knots - centre) / half) - first) / (last - first)
    counts = np.maximum(_SHARES * cells, [0, 0, (last - first) / _GRADING])
    below = counts @ np.array([by_mass, even, outskirts])
    return np.unique(
        np.interp(np.linspace(below[0], below[-1], round(below[-1]) + 1), below, knots)
    )
