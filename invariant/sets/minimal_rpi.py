"""An invariant outer approximation of the minimal robust positively invariant set.

With ``T[i]`` the effect of the disturbance of i steps before, the true set is the sum of all
``T[i]``. Raković, Kerrigan, Kouramas and Mayne (2005) stop at an s with ``T[s]`` inside
``alpha * T[0]``, and scale the sum of the first s by ``1 / (1 - alpha)``.

A flat ``T[0]`` may never hold a later term. So take the least r whose first r terms span all that
later ones reach, and ask for ``T[s]`` inside ``alpha / r`` times their sum. Weigh ``T[i]`` by
``1 + min(i + 1, r) / r * alpha / (1 - alpha)``. A step moves each term to the next place, and the
rise of the first r weights makes room for ``T[s]``. With r = 1 this is their set.

The sum is taken about the set's centre, and in units in which the set is about as wide in every
coordinate. Those units are powers of two, so that going there and back changes no digit.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from invariant.base import deadline
from invariant.base.arrays import Array, as_array, expect, largest_products, lengths
from invariant.base.errors import InputError, LimitError
from invariant.base.phases import by_phase, is_by_phase
from invariant.base.tolerances import product
from invariant.certificates.certificate import Certificate
from invariant.certificates.checking import certify
from invariant.polytopes.point_sums import sum_of
from invariant.polytopes.polytope import Polytope, unwrap, wrap
from invariant.polytopes.zonotope import as_zonotope, from_generators
from invariant.reachability.stage import Stage, as_cycle
from invariant.sets.budget import TIME_LIMIT
from invariant.sets.certified import CertifiedSet
from invariant.sets.feedback import log_spectral_radius
from invariant.sets.feedback_design import no_gains

_DEFAULT_SHARE = 1e-3  # of the set's reach from its centre, where no epsilon is given
_LEAST_DECAY = 1e-9  # per period: less cannot be told from a pole on the unit circle
_MOST_TERMS = 20_000
_LIKE_UNITS = 256  # a set whose reach is within this factor of 1 is left in the given units
_ROOM = (1e-9, 1e-6, 1.0)  # added to alpha, as far as epsilon allows, until rounding is covered
_ADVICE = "raise epsilon, or use maximal_rpi for an invariant set with fewer facets"


class MinimalRPI(CertifiedSet):
    """The result of `minimal_rpi`: a `Polytope` that is invariant, and holds the minimal set.

    Attributes
    ----------
    polytope : Polytope
        The same set, without these attributes.
    certificate : Certificate
        The independent check of invariance, which passed. Every invariant set of a stable system
        holds the minimal one, so it also shows that `side` is "outer".
    s : int
        How many steps of the disturbance were summed.
    alpha : float
        The sum is scaled by ``1 / (1 - alpha)``, and by about 1e-9 more for rounding.
    distance : float
        No point is further than this from the minimal set in any coordinate. It is at most
        `epsilon`, and in the states' units.
    side : str
        Always "outer".
    given_up : float
        Always 0, since no facet budget applies.
    """

    s: int
    alpha: float
    distance: float

    def __init__(
        self, polytope: Polytope, certificate: Certificate, s: int, alpha: float, distance: float
    ) -> None:
        super().__init__(polytope, certificate, "outer")
        vars(self).update(s=s, alpha=alpha, distance=distance)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.polytope, self.certificate, self.s, self.alpha, self.distance)


def minimal_rpi(
    A: ArrayLike,
    W: Polytope | Sequence[Polytope],
    *,
    epsilon: float | None = None,
    D: ArrayLike | None = None,
    time_limit: float = TIME_LIMIT,
) -> Any:
    """The least set that ``x+ = Ax + Dw`` never leaves, from the outside and still invariant.

    It is the method of Raković and others (2005), extended to a W that is flat or off-centre. Any
    of `A`, `W` and `D` may be a sequence with one entry per phase, for the step out of that phase.
    The facets grow as ``s ** (states - 1)``, so it suits few states, or a quick decay.

    Parameters
    ----------
    A : (next states, states) array
        Stable over a period. Under the feedback ``u = Kx`` it is ``A + B @ K``.
    W : Polytope
        The disturbances; bounded. It need not hold the origin, or have an interior.
    epsilon : float, optional
        How far the result may reach beyond the true set in any coordinate, in the states' units.
        By default, 0.1 % of the furthest that any coordinate gets from the set's centre.
    D : (next states, disturbances) array, optional
        The identity by default.
    time_limit : float
        Seconds for finding and certifying the set.

    Returns
    -------
    MinimalRPI or tuple of MinimalRPI
        A polytope with `s`, `alpha` and a `certificate`; one per phase if any argument is by
        phase. It is flat if the disturbance does not reach every direction.

    Raises
    ------
    InputError
        If `A` is not stable, `epsilon` is not positive, `W` is empty or not bounded, or the shapes
        do not agree.
    LimitError
        If the set has too many facets or terms, or the time runs out.
    CertificateError
        If the set fails its independent check, as for an `epsilon` close to rounding.

    Examples
    --------
    >>> from invariant import Polytope, minimal_rpi
    >>> A = [[-0.17, -0.03], [-1.17, -0.03]]
    >>> F = minimal_rpi(A, Polytope.box([-1, -1], [1, 1]), epsilon=5e-5)
    >>> F.s, round(F.alpha, 6), round(F.volume(), 4), F.side
    (10, 1.9e-05, 11.943, 'outer')
    """
    if isinstance(A, Stage):
        raise InputError("minimal_rpi takes the matrix A of one model, not a Stage")
    phases = by_phase(A=A, W=W, D=D)
    for each in phases:
        expect(each["W"], Polytope, "W")
    cycle = as_cycle([Stage(**each) for each in phases])
    if epsilon is not None and not (epsilon := float(as_array(epsilon, "epsilon", 0))) > 0:
        raise InputError(f"epsilon must be positive, not {epsilon:g}")
    if (growth := log_spectral_radius(cycle, no_gains(cycle))) > -_LEAST_DECAY:
        radius = np.exp(growth / len(cycle))
        raise InputError(
            f"A is not stable: its spectral radius is {radius:.6g}"
            f"{' per step, over the period' if len(cycle) > 1 else ''}, and must be below 1. "
            "For a feedback u = Kx, pass A + B @ K"
        )
    with deadline.time_limit(time_limit, _ADVICE):
        disturbances = [each["W"] for each in phases]
        units = _Series.of(cycle, disturbances).units()
        scaled = [
            Stage(stage.A * before / after[:, None], W=stage.W, D=stage.D / after[:, None])
            for stage, before, after in zip(cycle, units, units[1:] + units[:1], strict=True)
        ]
        sets = _certified(_Series.of(scaled, disturbances), units, epsilon)
    return sets if any(map(is_by_phase, (A, W, D))) else sets[0]


class _Series(NamedTuple):
    """The terms to sum, as rows: generators if `symmetric`, and otherwise vertices.

    `first` has each phase's latest disturbance, less its centre, and `orbit` the centres' sum.
    """

    cycle: Sequence[Stage]
    first: list[Array]
    orbit: list[Array]
    symmetric: bool

    @staticmethod
    def of(cycle: Sequence[Stage], disturbances: Sequence[Polytope]) -> _Series:
        parts = [
            (z[0], z[1].T) for z in map(as_zonotope, map(unwrap, disturbances)) if z is not None
        ]
        symmetric = len(parts) == len(cycle)
        if not symmetric:
            vertices = [W.vertices() for W in disturbances]
            parts = [(V.mean(axis=0), V - V.mean(axis=0)) for V in vertices]
        steps = list(zip(cycle, parts, strict=True))
        x, monodromy = np.zeros(cycle[0].X.dim), np.eye(cycle[0].X.dim)
        for stage, (center, _) in steps:
            x, monodromy = stage.A @ x + stage.D @ center, stage.A @ monodromy
        moved = x != 0  # a state that no centre moves must be 0, and not the solver's rounding
        for _ in x:
            moved |= monodromy[:, moved].any(axis=1)
        orbit: list[Any] = [np.linalg.solve(np.eye(len(x)) - monodromy, x) * moved]
        for stage, (center, _) in steps[:-1]:
            orbit.append(stage.A @ orbit[-1] + stage.D @ center)
        leaving = [product(rows, stage.D.T) for stage, (_, rows) in steps]
        return _Series(cycle, leaving[-1:] + leaving[:-1], orbit, symmetric)

    def terms(self) -> Iterator[list[Array]]:
        """``T[0]``, ``T[1]`` and so on, each by phase."""
        term = self.first
        while True:
            deadline.check_time()
            yield term
            term = [product(term[j - 1], self.cycle[j - 1].A.T) for j in range(len(term))]

    def support(self, rows: Array, directions: Array) -> Array:
        if self.symmetric:
            return np.asarray(np.abs(directions @ rows.T).sum(axis=1))
        return largest_products(directions, rows)

    def units(self) -> list[Array]:
        """By phase, about how far each state gets from the centre."""
        terms = itertools.islice(self.terms(), sum(map(len, self.orbit)))
        units = []
        for own in zip(*terms, strict=True):
            reach = np.abs(np.vstack(own)).max(axis=0)
            logs = np.log2(np.where(reach > 0, reach, reach.max() or 1.0)).round()
            units.append(2.0 ** (logs * (np.abs(logs).max() > np.log2(_LIKE_UNITS))))
        return units

    def total(self, terms: Sequence[Array]) -> Polytope:
        if not self.symmetric:
            return Polytope.from_vertices(sum_of(terms))
        return wrap(from_generators(np.zeros(terms[0].shape[1]), np.vstack(terms).T).pruned())


def _certified(
    series: _Series, units: Sequence[Array], epsilon: float | None
) -> tuple[MinimalRPI, ...]:
    """The sets of a series whose states count `units`. They and `epsilon` are in the user's."""
    r, gauges = _spanning(series)
    axes = [np.vstack([np.diag(unit), -np.diag(unit)]) for unit in units]
    reaches, kept = [np.zeros(len(each)) for each in axes], []
    for s, term in enumerate(series.terms()):
        if s >= r:
            shares = (series.support(T, G) for T, G in zip(term, gauges, strict=True))
            alpha = r * max(float(each.max(initial=0.0)) for each in shares)
            reach = max(float(each.max()) for each in reaches)
            share = _DEFAULT_SHARE if epsilon is None or not reach else epsilon / reach
            # However generous epsilon is, 1 - alpha must stand clear of rounding.
            if alpha <= (most := min(share / (1 + share), 1 - _DEFAULT_SHARE)):
                break
        if s == _MOST_TERMS:
            raise LimitError(f"A decays too slowly for a sum of {s:,} terms; {_ADVICE}")
        kept.append(term)
        for total, T, directions in zip(reaches, term, axes, strict=True):
            total += series.support(T, directions)
    for room in _ROOM:
        scaled = min(alpha + room, most)
        excess = scaled / (1 - scaled)
        weights = 1 + excess * np.minimum(np.arange(1, s + 1), r) / r
        try:
            sets = [
                series.total([w * term[phase] for w, term in zip(weights, kept, strict=True)]) + x
                for phase, x in enumerate(series.orbit)
            ]
            certificate = certify(series.cycle, sets)
        except LimitError as error:
            deadline.check_time()
            raise LimitError(f"the sum of {s} terms is too large ({error}); {_ADVICE}") from None
        if certificate or scaled == most:
            break
    distance = min(excess * reach, epsilon or np.inf)  # they differ by rounding at most
    if certificate and any((unit != 1).any() for unit in units):
        certificate = replace(certificate, margin=_margin(series.cycle, sets, units))
        sets = [wrap(unwrap(P).stretched(unit)) for P, unit in zip(sets, units, strict=True)]
    return tuple(MinimalRPI(each, certificate, s, alpha, distance) for each in sets)


def _margin(cycle: Sequence[Stage], sets: Sequence[Polytope], units: Sequence[Array]) -> float:
    """The certificate's margin, as a distance in the user's units."""
    margins = []
    for phase, (target, unit) in enumerate(zip(sets, units, strict=True)):
        H, h = cycle[phase - 1].aim(target.H, target.h)
        slack = h - sets[phase - 1].support(H @ cycle[phase - 1].A)
        margins.append((slack / lengths(H / unit)).min())
    return float(min(margins))


def _spanning(series: _Series) -> tuple[int, list[Array]]:
    """The least r whose terms span all later ones; by phase, their sum's facets as ``Gx <= 1``."""
    terms = series.terms()
    kept, states = [next(terms)], sum(map(len, series.orbit))
    gauges, rank = _gauges(series, kept)
    while rank < states:
        wider, larger = _gauges(series, [*kept, term := next(terms)])
        if larger <= rank:
            break
        kept, gauges, rank = [*kept, term], wider, larger
    return len(kept), gauges


def _gauges(series: _Series, terms: Sequence[Sequence[Array]]) -> tuple[list[Array], int]:
    """The facets of each phase's sum, and the dimensions of all those sums together."""
    sums = [unwrap(series.total(each)) for each in zip(*terms, strict=True)]
    rank = sum(own.dim - len(own.corners.equalities) for own in sums)
    return [own.H[own.corners.rows] / own.h[own.corners.rows, None] for own in sums], rank
