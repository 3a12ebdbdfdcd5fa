"""An independent check of invariance: an input for every vertex.

It shares no projection with the code that makes the sets. It finds the vertices afresh from the
stored rows, finds an input for each, and puts that input into the inequalities. By convexity,
what holds at the vertices holds on the whole set.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from invariant._geometry import Geometry
from invariant.arrays import Array, Mask, lengths
from invariant.errors import CertificateError, InputError
from invariant.polytope import Polytope, unwrap, wrap
from invariant.stage import Stage, as_cycle
from invariant.steering import Steering

Kind = Literal["step", "allowed", "nested", "shape"]


@dataclass(frozen=True)
class Fault:
    """One claim that does not hold. `layer` counts from 1; `phase` and `facet` from 0."""

    kind: Kind
    layer: int
    phase: int
    facet: int
    shortfall: float
    vertex: tuple[float, ...] = ()

    def __str__(self) -> str:
        where = f"layer {self.layer}, phase {self.phase}"
        if self.kind == "shape":
            return f"{where}: the set is empty or not bounded"
        what = {
            "step": "has no admissible input",
            "allowed": "is outside the allowed states",
            "nested": f"is outside layer {self.layer + 1}",
        }[self.kind]
        vertex = ", ".join(f"{value:.6g}" for value in self.vertex)
        return (
            f"{where}, facet {self.facet}: the vertex ({vertex}) {what} "
            f"(short by {self.shortfall:.3g})"
        )


@dataclass(frozen=True)
class Certificate:
    """The outcome of `certify`.

    Attributes
    ----------
    margin : float
        The least distance, in the state's units, by which the input found for a vertex keeps
        the next state inside a facet of its target. A set with no room to spare has a margin of
        zero, and passes down to 1e-11 of its width.
    vertices : int
        How many vertices were checked.
    faults : tuple of Fault
        The worst vertex of each claim that fails.
    """

    margin: float
    vertices: int
    faults: tuple[Fault, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if self.passed:
            return f"passed at {self.vertices:,} vertices, worst margin {self.margin:.3g}"
        more = f" (and {len(self.faults) - 1} more)" if len(self.faults) > 1 else ""
        return f"FAILED: {self.faults[0]}{more}"

    def require(self) -> Certificate:
        """This certificate if it passed; otherwise raise `CertificateError`."""
        if not self.passed:
            raise CertificateError(f"the certificate {self}", self)
        return self


class Claim(NamedTuple):
    """From the set at `layer` (from 0) and `phase`, `stage` can reach the set at `target`."""

    layer: int
    phase: int
    stage: Stage
    target: tuple[int, int]


def claims(
    stages: Sequence[Stage], layers: Sequence[Sequence[Polytope]], spends: Sequence[bool] | None
) -> Iterator[Claim]:
    """What nested layers promise, one claim per set."""
    spends = as_spends(spends, len(stages))
    if not layers:
        raise InputError("there must be at least one layer")
    for layer, sets in enumerate(layers):
        found, needed = [each.dim for each in sets], [stage.X.dim for stage in stages]
        if found != needed:
            raise InputError(f"layer {layer + 1} has sets of dimensions {found}, not {needed}")
        for phase, stage in enumerate(stages):
            following = (phase + 1) % len(stages)
            if layer and any(spends):
                yield Claim(layer, phase, stage.relaxed, (layer - spends[following], following))
            else:
                yield Claim(layer, phase, stage, (layer, following))


def as_spends(spends: Sequence[bool] | None, period: int) -> list[bool]:
    if spends is not None and len(spends) != period:
        raise InputError(f"spends has {len(spends)} entries, but there are {period} stages")
    return [True] * period if spends is None else [bool(each) for each in spends]


def certify(
    stages: Stage | Sequence[Stage],
    layers: Sequence[Polytope] | Sequence[Sequence[Polytope]],
    spends: Sequence[bool] | None = None,
) -> Certificate:
    """Check a periodic sequence of sets, or nested layers of them.

    Each set must lie in its stage's X and in the next layer, and each vertex must have an input
    that keeps the next state in its target for every disturbance.

    Parameters
    ----------
    stages : Stage or sequence of Stage
    layers : sequence of Polytope, or a sequence of those
        One set per phase, or ``layers[layer][phase]``.
    spends : sequence of bool, optional
        As in `nested_layers`.
    """
    cycle = as_cycle(stages)
    table = as_table(layers)
    todo = list(claims(cycle, table, spends))
    fresh: dict[int, Geometry] = {}
    for claim in todo:
        given = unwrap(table[claim.layer][claim.phase])
        own = fresh.setdefault(id(given), Geometry(given.H, given.h, given.hint))
        if own.empty or not own.bounded:
            return Certificate(-np.inf, 0, (Fault("shape", claim.layer + 1, claim.phase, 0, 0),))

    def at(layer: int, phase: int) -> Geometry:
        return fresh[id(unwrap(table[layer][phase]))]

    margin, count, faults = np.inf, 0, []
    for layer, phase, stage, target in todo:
        own = at(layer, phase)
        slack, passes = _step_slack(own, stage, at(*target))
        margin, count = min(margin, float(slack.min())), count + len(slack)
        checks: list[tuple[Kind, Array, Mask]] = [("step", slack, passes)]
        checks.append(("allowed", *_inside(own, unwrap(stage.X))))
        if layer + 1 < len(table):
            checks.append(("nested", *_inside(own, at(layer + 1, phase))))
        for kind, slack, passes in checks:
            if not passes.all():
                faults.append(_fault(kind, layer, phase, own, slack, passes))
    return Certificate(margin, count, tuple(faults))


def as_table(
    layers: Sequence[Polytope] | Sequence[Sequence[Polytope]],
) -> list[Sequence[Polytope]]:
    """``[layer][phase]``, also from a single layer."""
    rows = [layer for layer in layers if not isinstance(layer, Polytope)]
    return rows or [[each for each in layers if isinstance(each, Polytope)]]


def _step_slack(own: Geometry, stage: Stage, target: Geometry) -> tuple[Array, Mask]:
    """For each vertex: the slack that its input leaves, as a distance, and whether it passes."""
    points = own.corners.points
    steering = Steering(stage, wrap(target), np.abs(points).max(axis=0))
    slacks, passes = [], []
    for part in np.array_split(points, 1 + len(points) * len(steering.h) // 2**18):
        bounds = steering.h[:, None] - steering.F @ part.T
        u, room = steering.safest(bounds)
        slacks.append(steering.slack(bounds, u).min(axis=0))
        passes.append(room >= -1)
    return np.concatenate(slacks), np.concatenate(passes)


def _inside(own: Geometry, outer: Geometry) -> tuple[Array, Mask]:
    """For each vertex: its distance inside `outer`, and whether it passes."""
    points = own.corners.points
    tolerance, length = own.blur(outer.H, outer.h), lengths(outer.H)
    slacks, passes = [], []
    for part in np.array_split(points, 1 + len(points) * len(outer.h) // 2**20):
        slack = outer.h - part @ outer.H.T
        slacks.append((slack / length).min(axis=1))
        passes.append((slack >= -tolerance).all(axis=1))
    return np.concatenate(slacks), np.concatenate(passes)


def _fault(kind: Kind, layer: int, phase: int, own: Geometry, slack: Array, passes: Mask) -> Fault:
    """Name the worst vertex, and of its facets the one with the largest share of bad vertices."""
    points = own.corners.points
    worst = int(np.where(passes, np.inf, slack).argmin())
    touches = own.h[:, None] - own.H @ points.T <= own.blur(own.H, own.h)[:, None]
    share = (touches & ~passes).sum(axis=1) / np.maximum(touches.sum(axis=1), 1)
    facet = int(np.where(touches[:, worst], share, -1).argmax())
    return Fault(kind, layer + 1, phase, facet, -float(slack[worst]), tuple(points[worst].tolist()))
