"""What to do when no input is admissible: get back into the sets soonest."""

import numpy as np
import scipy

from invariant import Polytope
from invariant.base.arrays import Array, widths
from spmpc.control.envelope import over_horizon
from spmpc.control.mpc.formulation import Formulation
from spmpc.control.mpc.solver import LazyProgram
from spmpc.model.problem import Problem

_DIVERGED = 1e12  # domain widths: an unstable plant's predictions have no digits left past this

_FEWEST, _MOST = 24, 200  # steps to look ahead: one period, within these


def soonest_back(
    form: Formulation, phase: int, x: Array, forecast: list[Array] | None = None
) -> Array | None:
    """The first input of the shortest plan that is back in the sets under the mean disturbance.

    Of such plans it is the one that ends deepest inside. If none is short enough, it is the one
    that ends nearest. None means that the solver failed. `forecast` has a column for each step.
    """
    phases = form.problem.phases
    steps = [
        phases[(phase + k) % len(phases)] for k in range(min(max(len(phases), _FEWEST), _MOST))
    ]
    if forecast is not None:
        forecast = over_horizon(form.problem, phase, forecast, len(steps))
    free, effect, best, u = x, np.zeros((len(x), 0)), np.inf, None
    limits, limited = np.zeros((0, 0)), np.zeros(0)  # the actuators' rows on the inputs so far
    for count, step in enumerate(steps, start=1):
        effect = np.hstack([step.A @ effect, step.B * widths(*step.input.bounds())])
        free, now = step.A @ free, (phase + count - 1) % len(phases)
        if forecast is not None:
            free += step.D @ forecast[count - 1][:, 0]
        g, most = _actuator_rows(form.problem, now)
        limits = np.vstack([np.pad(limits, ((0, 0), (0, step.input.dim))), g @ effect])
        limited = np.append(limited, most - g @ free)
        H, h = form.stages[now].aim(*form.home(form.problem.following(now)))
        unit = np.abs(H) @ np.ptp(phases[form.problem.following(now)].working_box, axis=0)
        unit[unit == 0] = 1.0
        found = _deepest(
            [each.input for each in steps[:count]],
            H @ effect / unit[:, None],
            (h - H @ free) / unit,
            (limits, limited),
        )
        if found is not None and found[1] < best:
            u, best = found
        if best <= 0 or not np.abs(effect).max() < _DIVERGED * np.abs(unit).max():
            break
        free = free + step.D @ step.disturbance.mean
    return u


def applicable(problem: Problem, phase: int, x: Array, u: Array) -> Array:
    """The input nearest to `u` that keeps the hard bounds on inputs alone, if any does."""
    (g, h), step = _actuator_rows(problem, phase), problem.phases[phase]
    inputs = step.input & Polytope(g @ step.B, h - g @ step.A @ x)
    return u if not len(h) or inputs.is_empty() else inputs.nearest(u)


def _actuator_rows(problem: Problem, phase: int) -> tuple[Array, Array]:
    """The hard bounds on the input of `phase` and on its move, as rows on the next state."""
    after = problem.phases[problem.following(phase)]
    alone = [each.g is None or not each.values[0][phase].any() for each in problem.constraints]
    rows = problem.carried.rows & np.array(alone, dtype=bool) & ~after.counted
    return after.g[rows], after.h[rows]


def _deepest(
    inputs: list[Polytope], G: Array, b: Array, limits: tuple[Array, Array]
) -> tuple[Array, float] | None:
    """The first of the inputs within `limits` that pass ``Gz <= b`` by least, and by how much."""
    lower, upper = np.hstack([each.bounds() for each in inputs])
    scale = widths(lower, upper)
    own = np.vstack([scipy.linalg.block_diag(*(each.H for each in inputs)) * scale, limits[0]])
    length = np.abs(own).sum(axis=1) + ~own.any(axis=1)
    rows = np.pad(G, ((0, 0), (0, 1)), constant_values=-1.0)
    z = LazyProgram(
        None,
        np.append(0 * scale, 1.0),
        np.append(lower / scale, -1.0),
        np.append(upper / scale, np.inf),
        times=lambda z: rows @ z,
        take=lambda chosen: rows[chosen],
        b=b,
        first=np.arange(0),
        also=(
            np.pad(own / length[:, None], ((0, 0), (0, 1))),
            np.concatenate([*(each.h for each in inputs), limits[1]]) / length,
        ),
    ).solve()
    first = slice(inputs[0].dim)
    return (
        None
        if z is None
        else (np.clip(z[first] * scale[first], lower[first], upper[first]), float(z[-1]))
    )
