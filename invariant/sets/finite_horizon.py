"""The states that can reach a target in some steps, and those that can be reached from a start."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from invariant.base import deadline
from invariant.base.arrays import Array, as_count, expect, lengths
from invariant.base.errors import InputError, LimitError, NumericalError, UnboundedError
from invariant.base.progress import report, shown
from invariant.base.tolerances import ABOVE_SOLVER, ROUNDING
from invariant.certificates.steps import certify_backwards, certify_forwards
from invariant.polytopes.geometry import Geometry, empty_set
from invariant.polytopes.point_sums import Sum, TooManyFacetsError, sampled_normals, sum_of
from invariant.polytopes.polytope import Polytope, unwrap, wrap
from invariant.polytopes.v_rep import convex_hull
from invariant.polytopes.zonotope import from_generators, most_facets
from invariant.reachability.pre import pre_rows
from invariant.reachability.stage import Stage, as_cycle
from invariant.sets.bounding import allowed_before, open_states
from invariant.sets.budget import TIME_LIMIT, Budget
from invariant.sets.certified import CertifiedSet
from invariant.sets.layers import ADVICE, gap
from invariant.sets.simplification import outline

_MOST_LISTED = 20_000  # facets of a zonotope: to choose among more takes longer than to sample
_NEAR_COPIES = 2  # a hull with this many times the budget's facets is surely past the budget


def controllable_sets(
    target: Polytope,
    stages: Stage | Sequence[Stage],
    *,
    steps: int,
    phase: int = 0,
    max_facets: int | None = None,
    time_limit: float = TIME_LIMIT,
    progress: bool = True,
) -> tuple[CertifiedSet, ...]:
    """The states that can be steered into `target` in exactly 1, 2, ... steps, from the inside.

    Each set is `pre` of the one before: the states on the way stay in X, for every disturbance,
    and each input may depend on the state at its step. The sets are nested if the target is
    invariant. They have no safety margin, so they are exact but for rounding and the facet budget.

    Parameters
    ----------
    target : Polytope
        The states to arrive at. It may be flat or unbounded, and is not cut by X.
    stages : Stage or sequence of Stage
        One per phase. X may be unbounded, if the sets are not.
    steps : int
        How many sets.
    phase : int
        The phase at which the target is reached. With 0, the last stage makes the last step.
    max_facets : int, optional
        A set with more is simplified from the inside. The default is that of `maximal_sequence`.
    time_limit : float
        Seconds for finding and certifying the sets.
    progress : bool
        Whether work of more than a second or two shows its step, facets and time, on a terminal
        or in a notebook.

    Returns
    -------
    tuple of CertifiedSet
        ``sets[k - 1]`` takes k steps, from phase ``(phase - k) % period``. An empty set means that
        no state will do.

    Raises
    ------
    InputError
        If an argument is out of range, or the dimensions do not agree.
    UnboundedError
        If a set is not bounded. Its `coordinates` are the states that need a bound.
    LimitError
        If the work does not fit the limits, or simplifying leaves a set empty.
    NumericalError
        If rounding cannot tell whether a set is empty.
    CertificateError
        If a set fails its independent check.

    Examples
    --------
    >>> from invariant import Polytope, Stage, controllable_sets
    >>> box = Polytope.box
    >>> stage = Stage([[1]], [[1]], X=box(-3, 3), U=box(-1, 1), W=box(-0.25, 0.25))
    >>> [each.support([1]) for each in controllable_sets(box(-1, 1), stage, steps=3)]
    [1.75, 2.5, 3.0]
    """
    cycle, steps = _checked(target, "the target", stages, phase), as_count(steps, "steps")
    phases = [(phase - step) % len(cycle) for step in range(1, steps + 1)]
    if not len(target.h):  # the whole space, with a row for the certificate to look at
        target = Polytope(np.zeros((1, target.dim)), [1])
    with deadline.time_limit(time_limit, ADVICE), shown(progress):
        # As for layers, a pass that only drops rows measures what an inner one gives up.
        outer, inner = Budget.pair(cycle, 1, max_facets)
        sets = bounds = _backwards(unwrap(target), [cycle[j] for j in phases], outer)
        if outer.exceeded or not all(map(inner.holds, bounds)):
            sets = _backwards(unwrap(target), [cycle[j] for j in phases], inner)
        results: list[CertifiedSet] = []
        for j, own, bound in zip(phases, sets, bounds, strict=True):
            if own.empty and not bound.empty:
                raise LimitError("a set did not survive being simplified; raise max_facets")
            certificate = certify_backwards(wrap(own), cycle, j, results[-1] if results else target)
            whole = own.empty or (np.array_equal(own.h, bound.h) and np.array_equal(own.H, bound.H))
            given_up = 0.0 if whole else gap(own, bound)
            results.append(CertifiedSet(wrap(own), certificate, "inner", given_up))
    return tuple(results)


def reachable_sets(
    start: Polytope,
    stages: Stage | Sequence[Stage],
    *,
    steps: int,
    phase: int = 0,
    max_facets: int | None = None,
    time_limit: float = TIME_LIMIT,
    progress: bool = True,
) -> tuple[CertifiedSet, ...]:
    """The states that some inputs and disturbances reach in 1, 2, ... steps, from the outside.

    A step takes S to ``A (S & X) + BU + DW``; a `forecast` is one more disturbance. So a set shows
    the states that have just left X, and does not follow them further. The sets are exact but for
    rounding and the facet budget. For `Stage.uncertain`, each step takes the convex hull over the
    models. Boxes and zonotopes give zonotopes until X cuts them; any other step costs the hull of
    the sums of vertices.

    Parameters
    ----------
    start : Polytope
        The states at first. For the one state x, give ``Polytope.box(x, x)``.
    stages : Stage or sequence of Stage
        One per phase, with W a polytope, and no `nominal` set. X may be unbounded.
    steps : int
        How many sets.
    phase : int
        The phase of the start.
    max_facets : int, optional
        A set with more is enclosed by this many rows, which touch it. The default is that of
        `maximal_sequence`.
    time_limit : float
        Seconds for finding and certifying the sets.
    progress : bool
        Whether work of more than a second or two shows its step, facets and time, on a terminal
        or in a notebook.

    Returns
    -------
    tuple of CertifiedSet
        ``sets[k - 1]`` is reached after k steps, at phase ``(phase + k) % period``. An empty set
        means that every run had left X before.

    Raises
    ------
    InputError
        If an argument is out of range, the dimensions do not agree, or a stage has a `nominal` set
        or a W that is not a polytope.
    UnboundedError
        If the start is not bounded within X. Its `coordinates` are the states that need a bound.
    LimitError
        If the work does not fit the limits.
    CertificateError
        If a set fails its independent check.

    Examples
    --------
    >>> from invariant import Polytope, Stage, reachable_sets
    >>> box = Polytope.box
    >>> stage = Stage([[0.5]], W=box(-1, 1))
    >>> [each.support([1]) for each in reachable_sets(box(0, 0), stage, steps=3)]
    [1.0, 1.5, 1.75]
    """
    cycle, steps = _checked(start, "the start", stages, phase), as_count(steps, "steps")
    for stage in cycle:
        expect(stage.W, Polytope, "for reachable_sets, W")
        if len(stage.nominal.h):
            raise InputError("reachable_sets takes no nominal set; pass stage.relaxed")
    if not (first := unwrap(start & cycle[phase].X)).bounded:
        states = open_states(first)
        names = ", ".join(f"x[{state}]" for state in states)
        raise UnboundedError(f"the start needs a bound on {names}", states)
    results: list[CertifiedSet] = []
    with deadline.time_limit(time_limit, ADVICE), shown(progress):
        budget, given_up = Budget.pair(cycle, 1, max_facets)[1], 0.0
        # `sums` is what the stages of `path` reach from `origin`. While X does not cut it, it
        # goes on in place of the last set, so that one enlargement does not add to the next.
        origin, path, sums = start, list[Stage](), list[Sum]()
        for step in range(steps):
            stage, source = cycle[(phase + step) % len(cycle)], results[-1] if results else start
            goes_on = len(sums) == len(stage.models) == 1 and _is_inside(sums[0], stage.X)
            if not goes_on or not given_up:
                origin, path = source, []
            path.append(stage)
            if not goes_on or (not given_up and not _is_listed(sums)):
                allowed = _within(source, stage.X)
                sums = [] if allowed.is_empty() else [Sum.of(allowed)]
            sums = [each for before in sums for each in _forwards(before, stage)]
            own, exact = _enclosed(sums, len(stage.D), budget.facets(len(stage.D)), not given_up)
            given_up = given_up if exact else np.inf
            report(f"step {step + 1}", len(own.h))
            certificate = certify_forwards(origin, path[0], wrap(own), path[1:])
            results.append(CertifiedSet(wrap(own), certificate, "outer", given_up))
    return tuple(results)


def _checked(
    given: Polytope, name: str, stages: Stage | Sequence[Stage], phase: int
) -> tuple[Stage, ...]:
    expect(given, Polytope, name)
    cycle = as_cycle(stages)
    if as_count(phase, "phase", least=0) >= len(cycle):
        raise InputError(f"phase must be below the period of {len(cycle)}, not {phase}")
    if given.dim != (states := cycle[phase].X.dim):
        raise InputError(f"{name} has {given.dim} coordinates, but phase {phase} has {states}")
    return cycle


def _backwards(target: Geometry, stages: Sequence[Stage], budget: Budget) -> list[Geometry]:
    sets = [target]
    for stage in stages:
        own = empty_set(stage.X.dim)
        if not sets[-1].empty and not (allowed := allowed_before(sets[-1], stage)).empty:
            H, h = pre_rows(sets[-1], stage)
            cuts = allowed.support(H) > h
            own = budget.intersect(allowed, H[cuts], h[cuts], allowed.center, 0, None)
            if own.empty:
                _confirm_empty(allowed, H, h)
        report(f"step {len(sets)}", len(own.h))
        sets.append(own)
    return sets[1:]


def _confirm_empty(allowed: Geometry, H: Array, h: Array) -> None:
    """An empty set has no vertex to check, and rounding can empty a flat one. So give it room."""
    length = lengths(H)
    offsets = np.abs(h / length)[h != 0]
    room = ABOVE_SOLVER * (np.median(offsets) if offsets.size else 0.0)
    if not Geometry(np.vstack([allowed.H, H]), np.append(allowed.h, h + room * length)).empty:
        raise NumericalError(
            "rounding cannot tell whether a controllable set is empty; widen the target a little"
        )


def _is_inside(states: Sum | Polytope, X: Polytope) -> bool:
    return not len(X.h) or bool((states.support(X.H) <= X.h + ROUNDING * np.abs(X.h)).all())


def _within(states: Polytope, X: Polytope) -> Polytope:
    """``states & X``, which is still known to be a zonotope if X does not cut it."""
    return states if _is_inside(states, X) else states & X


def _forwards(states: Sum, stage: Stage) -> list[Sum]:
    """The next states, under each model."""
    deadline.check_time()
    pushes = [each for each in (stage.W, stage.forecast) if isinstance(each, Polytope)]
    inputs, moves = Sum.of(stage.U), [Sum.of(each).image(stage.D) for each in pushes]
    return [
        functools.reduce(Sum.plus, [states.image(A), inputs.image(B), *moves])
        for A, B in stage.models
    ]


def _is_listed(sums: Sequence[Sum], limit: int = 0) -> bool:
    """Whether the sums are one zonotope, whose facets are few enough to list."""
    (center, generators, hulls), *others = sums
    return not (others or hulls) and most_facets(center, generators) <= max(_MOST_LISTED, limit)


def _enclosed(sums: Sequence[Sum], dim: int, limit: int, may_fit: bool) -> tuple[Geometry, bool]:
    """A set of up to `limit` rows around the sums, and whether it is their hull."""
    whole = None if sums else empty_set(dim)
    if sums and _is_listed(sums, limit):
        whole = from_generators(sums[0].center, sums[0].generators)
    elif sums and may_fit:
        with contextlib.suppress(TooManyFacetsError):
            points = [sum_of(each.terms(), _NEAR_COPIES * limit) for each in sums]
            whole = convex_hull(np.vstack(points))
    if whole is not None and len(whole.h) <= limit:
        return whole, True

    def support(directions: Array) -> Array:
        return np.asarray(np.max([each.support(directions) for each in sums], axis=0))

    H = sampled_normals(sums, limit) if whole is None else whole.H
    box = unwrap(Polytope.box(-support(-np.eye(dim)), support(np.eye(dim))))
    inside = np.mean([each.center + sum(V.mean(axis=0) for V in each.hulls) for each in sums], 0)
    own = outline(box, H, support(H), inside, limit)
    return own, whole is not None and len(own.h) < limit
