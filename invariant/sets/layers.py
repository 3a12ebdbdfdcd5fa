"""Nested layers around an invariant sequence: sets that can return to it in a few steps.

They are (3.26) of Fabietti's thesis, and the sequence itself is (3.16).
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from invariant.base import deadline, work
from invariant.base.arrays import as_count, largest_products
from invariant.base.progress import report, shown
from invariant.base.tolerances import MARGIN
from invariant.certificates.certificate import Certificate
from invariant.certificates.checking import as_spends, certify
from invariant.polytopes.geometry import Geometry, Rows
from invariant.polytopes.polytope import Polytope, unwrap, wrap
from invariant.reachability.pre import pre_rows
from invariant.reachability.stage import Stage, as_cycle
from invariant.reachability.units import rescaled
from invariant.sets.bounding import allowed_before
from invariant.sets.budget import TIME_LIMIT, Budget
from invariant.sets.iteration import fixed_point, resumed

_GROWTH = 1e-3  # of a set's width: a layer that reaches no further adds nothing to speak of

ADVICE = "raise it, or lower max_facets"


@dataclass(frozen=True, eq=False, repr=False)
class NestedLayers:
    """The result of `nested_layers`: certified sets, as ``sets[k][phase]`` with k from 0.

    ``sets[0]`` is the invariant sequence, and ``len(sets)`` the number of layers. Messages, plots
    and `spmpc.Sets.layer` number layers from 1, so ``sets[0]`` is ``sets.layer(1, ...)`` there.

    Attributes
    ----------
    layers : tuple of tuple of Polytope
        By layer and then by phase. Each set lies in the next layer's set of the same phase.
    certificate : Certificate
        The independent check of the sets, which passed.
    sweeps : int
        Passes over the period that the iteration took.
    inset : float
        The most that any facet was moved inwards, as a share of its set's width. The sequence
        holds every other that is invariant with that much room to spare.
    given_up : float
        0 unless a set passed the facet budget. Then the sets are invariant but not maximal, and
        this bounds how far the maximal sets reach beyond a facet, as a share of their width.
    """

    layers: tuple[tuple[Polytope, ...], ...]
    certificate: Certificate
    sweeps: int
    inset: float
    given_up: float

    def __getitem__(self, index: int) -> tuple[Polytope, ...]:
        return self.layers[index]

    def __len__(self) -> int:
        return len(self.layers)

    @functools.cached_property
    def growing(self) -> int:
        """The number of the last layer that is noticeably larger than the one before it."""
        grown = [any(map(grows, *pair)) for pair in itertools.pairwise(self.layers)]
        return max((number for number, each in enumerate(grown, start=2) if each), default=1)

    def __repr__(self) -> str:
        shape = f"layers={len(self)}, period={len(self[0])}"
        return f"{type(self).__name__}({shape}, certificate {self.certificate})"


def nested_layers(
    stages: Stage | Sequence[Stage],
    count: int,
    *,
    spends: Sequence[bool] | None = None,
    max_sweeps: int | None = None,
    max_facets: int | None = None,
    time_limit: float = TIME_LIMIT,
    progress: bool = True,
    while_growing: bool = False,
) -> NestedLayers:
    """The maximal sequence and ``count - 1`` layers around it, which can return to it.

    ``L[k][j] = pre(L[k - 1][j + 1])`` if arriving at phase j + 1 spends a layer, and
    ``pre(L[k][j + 1])`` if not. Only ``L[0]`` heeds the stages' `nominal` sets. Layers are
    indexed from 0 but numbered from 1: of `spmpc.Sets`, ``sets[0]`` is ``sets.layer(1, ...)``.

    Parameters
    ----------
    stages : Stage or sequence of Stage
        One per phase. The last leads back to the first. X may be unbounded, if the sets are not.
    count : int
        The number of layers, the sequence itself included.
    spends : sequence of bool, optional
        For each phase, whether arriving there spends a layer. By default every step does. If
        none does, every layer is the sequence itself.
    max_sweeps : int, optional
        The most passes over the period. The default is 20,000 steps, and at least 400 passes.
    max_facets : int, optional
        A set with more is simplified from the inside. The default falls with the dimension, from
        1,000 up to three states to 124 at six.
    time_limit : float
        Seconds for finding and certifying the sets.
    progress : bool
        Whether work of more than a second or two shows its sweep, facets and time, on a terminal
        or in a notebook.
    while_growing : bool
        Stop short of `count` once a further layer would be at most 0.1 % wider than the last.

    Returns
    -------
    NestedLayers
        The certified sets, innermost first.

    Raises
    ------
    NoSequenceError
        It means that no invariant sequence exists, and names a phase and bounds that conflict.
    LimitError
        If the work does not fit the limits, or there are too many states to certify. A sequence
        may or may not exist.
    NumericalError
        If the sets close in on a limit that has no room to spare, which rounding cannot hold.
    CertificateError
        If the sets that were found fail their independent check.
    InputError
        If an argument is out of range, or one stage's next state does not fit the following stage.
    UnboundedError
        If no bound on some states follows from the others. Its `coordinates` are those states.

    Examples
    --------
    In the first layer, ``x + u`` must end within 1 of the origin. Each layer adds a step of 1.

    >>> from invariant import Polytope, Stage, nested_layers
    >>> box = Polytope.box
    >>> stage = Stage([[1]], [[1]], X=box(-5, 5), U=box(-1, 1), nominal=box(-1, 1))
    >>> [round(layer[0].support([1]), 6) for layer in nested_layers(stage, 3)]
    [2.0, 3.0, 4.0]
    """
    cycle, count = as_cycle(stages), as_count(count, "count")
    spends = as_spends(spends, len(cycle))
    with deadline.time_limit(time_limit, ADVICE), shown(progress):
        return _certified_layers(cycle, count, spends, max_sweeps, max_facets, while_growing)


def _certified_layers(
    cycle: Sequence[Stage],
    count: int,
    spends: list[bool],
    max_sweeps: int | None,
    max_facets: int | None,
    while_growing: bool,
) -> NestedLayers:
    # The first pass keeps every facet that is affordable. If it must drop some, its sets are an
    # outer bound, against which the sets of a second, inner pass are measured.
    outer, inner = Budget.pair(cycle, count, max_facets)
    with work.uncounted():
        given, (cycle, units) = cycle, rescaled(cycle)
    _count_given_sets(cycle)
    found = fixed_point(cycle, max_sweeps, outer)
    table = _layers(cycle, spends, found.sets, outer, while_growing)
    given_up = 0.0
    if outer.exceeded or not all(map(inner.holds, itertools.chain(*table))):
        bounds = list(itertools.chain(*table))
        found = resumed(found, max_sweeps, inner)
        inner.layers = len(table)
        table = _layers(cycle, spends, found.sets, inner, False)
        given_up = max(map(gap, itertools.chain(*table), bounds))
    if units is not None:
        table = [list(map(Geometry.stretched, layer, units)) for layer in table]
    layers = tuple(tuple(wrap(each) for each in layer) for layer in table)
    certificate = certify(given, layers, spends).require()
    return NestedLayers(layers, certificate, found.sweeps, found.inset, given_up)


def _count_given_sets(cycle: Sequence[Stage]) -> None:
    """Work out what the stages cache, at a fixed price, so that the count is the same next time."""
    if not work.is_counted():
        return
    domains = {id(stage.X): stage.X for stage in cycle}
    work.spend("domain", len(domains))
    with work.uncounted():
        others = [each for stage in cycle for each in (stage.U, stage.W, stage.forecast)]
        slanted = [P for P in others if isinstance(P, Polytope) and unwrap(P).box is None]
        for own in map(unwrap, [*domains.values(), *slanted]):
            if not own.empty and own.bounded:
                _ = own.center, own.extent
        for stage in cycle:
            _ = stage.extreme_forecasts, stage.aim(stage.nominal.H[:0], stage.nominal.h[:0])
            _ = stage.relaxed


def _layers(
    cycle: Sequence[Stage],
    spends: list[bool],
    first: list[Geometry],
    budget: Budget,
    while_growing: bool,
) -> list[list[Geometry]]:
    table, period = [first], len(cycle)
    for k in range(1, budget.layers):
        inner, layer = table[-1], list(table[-1])
        # Going back from a phase that spends, each target is ready when it is needed.
        for back in range(period if any(spends) else 0):
            following = (spends.index(True) - back) % period
            phase = (following - 1) % period
            target = inner[following] if spends[following] else layer[following]
            keep, allowed = inner[phase], allowed_before(target, cycle[phase].relaxed)
            H, h = _around(keep, allowed, target, cycle[phase].relaxed, MARGIN / (k + 1))
            layer[phase] = budget.intersect(allowed, H, h, keep.center, k, keep)
            report(f"layer {k + 1}, phase {phase}", len(layer[phase].h))
        if while_growing and max(map(gap, inner, layer)) <= _GROWTH:
            break
        table.append(layer)
    return table


def grows(inner: Polytope, outer: Polytope) -> bool:
    """Whether `outer` is noticeably larger."""
    return gap(unwrap(inner), unwrap(outer)) > _GROWTH


def gap(inner: Geometry, outer: Geometry) -> float:
    """How far `outer` reaches beyond a facet of `inner`, as a share of its width there."""
    reach = outer.support(inner.H)
    width = reach + outer.support(-inner.H)
    return float(((reach - inner.h)[width > 0] / width[width > 0]).max(initial=0.0))


def _around(
    inner: Geometry, allowed: Geometry, target: Geometry, stage: Stage, margin: float
) -> Rows:
    """Rows for the states that can reach `target`, less a margin that stops short of `inner`.

    Each layer takes less margin than the last, so that a facet they share nests strictly.
    """
    H, h = pre_rows(target, stage)
    moved = h - margin * inner.blur(H, h)
    (cuts,) = (largest_products(H, allowed.corners.points) > moved).nonzero()
    H, h, moved = H.take(cuts, axis=0), h[cuts], moved[cuts]
    halfway = (h + largest_products(H, inner.corners.points)) / 2
    return H, np.minimum(h, np.maximum(moved, halfway))
