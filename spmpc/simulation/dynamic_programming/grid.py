"""Grids with uneven axes, which move their nodes to where a distribution lies."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from invariant import Polytope
from invariant.base.arrays import Array, Indices

_OUTSKIRTS = 0.25  # share of an axis's nodes that grade out to its ends, whatever the mass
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

    def focused(self, mass: Array, cells: int) -> NodeGrid:
        """A grid over the same box, whose cells are small where the nodes' `mass` is."""
        table = mass.reshape([len(axis) for axis in self.axes])
        marginals = (np.moveaxis(table, k, 0).reshape(n, -1) for k, n in enumerate(table.shape))
        pairs = zip(self.axes, marginals, strict=True)
        return NodeGrid(tuple(_focused(axis, each.sum(axis=1), cells) for axis, each in pairs))


def _focused(axis: Array, mass: Array, cells: int) -> Array:
    # Interpolation errs by a cell's width squared. The mean of that is least if the density of
    # the nodes is the cube root of that of the mass.
    within = (mass[:-1] + mass[1:]) / 2
    wanted = np.cumsum(np.append(0.0, np.cbrt((within > _NO_MASS) * within * np.diff(axis) ** 2)))
    low, centre, high = np.interp([0.1, 0.5, 0.9], wanted / wanted[-1], axis)
    spread = max((high - low) / 2, _LEAST_WIDTH * abs(centre))
    first, last = (math.asinh((end - centre) / spread) for end in axis[[0, -1]])
    graded = centre + spread * np.sinh(np.linspace(first, last, cells + 1)[1:-1])
    knots = np.union1d(axis, graded)
    outskirts = (np.arcsinh((knots - centre) / spread) - first) / (last - first)
    shares = _OUTSKIRTS * outskirts + (1 - _OUTSKIRTS) * np.interp(knots, axis, wanted / wanted[-1])
    return np.unique(np.interp(np.linspace(shares[0], shares[-1], cells + 1), shares, knots))
