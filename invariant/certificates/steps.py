"""Independent checks of single steps, backwards and forwards, from the stored rows alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from invariant.base.arrays import lengths
from invariant.certificates.certificate import Certificate, CertificateError
from invariant.certificates.checking import Claim, check_claims
from invariant.certificates.floating import Floating
from invariant.polytopes.geometry import Geometry
from invariant.polytopes.polytope import Polytope, unwrap
from invariant.reachability.stage import Stage

_NOTHING_TO_CHECK = Certificate(np.inf, 0)


def certify_backwards(
    own: Polytope, stages: Sequence[Stage], phase: int, target: Polytope
) -> Certificate:
    """Whether `own` lies in X, and each vertex has an input that takes it into `target`.

    A fault calls the target layer 1, and `own` layer 2.
    """
    if own.is_empty():
        return _NOTHING_TO_CHECK
    claim = Claim(1, phase, stages[phase], (0, (phase + 1) % len(stages)))
    return check_claims([claim], [[target] * len(stages), [own] * len(stages)], Floating())


def certify_forwards(
    start: Polytope, stage: Stage, reached: Polytope, later: Sequence[Stage] = ()
) -> Certificate:
    """Insist that each row of `reached` holds after any step from `start` and X.

    The step's support function is the sum of those of its parts, so no set is mapped or summed.
    The `later` steps, of one model each, follow it whether or not the states are in their X.
    """
    both = start & stage.X
    source, H, h = Geometry(both.H, both.h, None, unwrap(both).magnitude), reached.H, reached.h
    if source.empty:
        return _NOTHING_TO_CHECK
    for each in reversed(later):
        H, h = H @ each.A, each.for_every_forecast(*each.aim(H, h)) - each.U.support(H @ each.B)
    moves = [source.support(H @ A) + stage.U.support(H @ B) for A, B in stage.models]
    h = stage.for_every_forecast(*stage.aim(H, h))
    slack = h - np.max(moves, axis=0)
    margin = float((slack / lengths(reached.H)).min())
    # Each part is known to its own tolerance, however much of their sum cancels.
    before = np.max([source.forgiven(H @ A, h) for A, _ in stage.models], axis=0)
    if (
        reached.is_empty()
        or (slack < -before - unwrap(reached).forgiven(reached.H, reached.h)).any()
    ):
        raise CertificateError(f"a step leaves the set that should hold it, by {-margin:.3g}")
    return Certificate(margin, len(source.corners.points) if source.enumerable else 0)
