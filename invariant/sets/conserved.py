"""Terminal sets of a loop that conserves something, such as a constant carried as a state.

Seen from ever more steps before, a bound of such a loop does not fade. It tends to a bound on what
is conserved, and may never get there. That limit is invariant by itself. So it is imposed from the
start, a little tighter, and then implies all but finitely many rows (Gilbert and Tan, 1991).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from invariant.base.arrays import Array
from invariant.base.frames import Box, box_support
from invariant.base.tolerances import NEGLIGIBLE, ROUNDING, SOLVER
from invariant.certificates.certificate import CertificateError
from invariant.reachability.stage import Stage
from invariant.sets.centred import LEAST_DECAY, CentredSystem
from invariant.sets.feedback import Feedback, log_spectral_radius, propagate_back, settling_steps
from invariant.sets.orbit_bounds import LEAST_ROOM


def steps_to_limit(stages: Sequence[Stage], boxes: Sequence[Box], gains: Sequence[Array]) -> int:
    """After how many steps only what is conserved is left of a state; 0 if no such thing varies."""
    if log_spectral_radius(stages, gains) < -LEAST_DECAY:
        return 0
    system = CentredSystem(stages, boxes)
    log_radius = system.log_radius(system.centred_gains(gains))
    if not log_radius < -LEAST_DECAY:
        raise CertificateError("the terminal gains do not stabilise the system")
    return settling_steps(stages, log_radius, ROUNDING / 100) if len(system.conserved) else 0


def limit_rows(
    stages: Sequence[Stage],
    boxes: Sequence[Box],
    feedback: Feedback,
    rows: Sequence[Array],
    h: Array,
    steps: int,
) -> dict[int, tuple[Array, Array]]:
    """By phase, the limits ``Mx <= m`` of each phase's `rows`, in the order of `propagate_back`.

    `h` has their bounds in that order. A limit that does not vary is put where the box keeps it.
    """
    period = len(stages)
    walk = list(itertools.islice(propagate_back(stages, feedback, rows), steps, steps + period + 1))
    widths = [upper - lower for lower, upper in boxes]
    sizes = np.concatenate([np.abs(rows[j]) @ widths[j] for j in reversed(range(period))])
    (phase, first, used), (_, again, used_again) = walk[0], walk[-1]
    change = np.abs(again - first) @ widths[phase] + np.abs(used_again - used)
    if (change > NEGLIGIBLE * sizes + ROUNDING * (np.abs(h) + np.abs(used))).any():
        raise CertificateError("the terminal controller does not settle: a state drifts")
    ends = np.cumsum([0, *(len(rows[j]) for j in reversed(range(period)))])[::-1]
    fading = np.zeros(len(h))
    for j, M, _ in walk:
        own = slice(ends[j + 1], ends[j])
        fading[own] = np.abs(rows[j] - M[own]) @ widths[j]
    varies = np.abs(first) @ widths[phase] > SOLVER * sizes
    tightened = h - LEAST_ROOM / 2 * fading
    return {
        j: (M, np.where(varies, tightened - used, box_support(M, *boxes[j]))) for j, M, used in walk
    }
