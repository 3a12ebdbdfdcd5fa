"""Plots of closed-loop runs over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from invariant.base.arrays import Array, Indices
from invariant.base.errors import InputError
from spmpc.control.plan import PlannedTrajectory
from spmpc.model.labels import LabelKind
from spmpc.model.phase import Phase
from spmpc.model.problem import Problem
from spmpc.plots.style import (
    BLUE,
    GREY,
    VERMILION,
    axes_or_new,
    date_axis,
    layer_colors,
    literal,
    time_axis,
)
from spmpc.simulation.runs import Runs

ALL = slice(None)
_MOST_STRIPES = 100  # changes of a schedule: any more would only tint the plot
_MOST_LEVELS = 3  # of such a schedule, that can be told apart as level lines instead


def states(runs: Runs, index: int = 0, *, steps: slice = ALL, ax: Axes | None = None) -> Axes:
    """A fan of one state over time, with the constraints that bound that state alone.

    The fan is the median over the runs, the band from 10 to 90 %, and the band of all runs. One run
    is drawn as a line. A bound is dashed, and dotted where the loss reaches `max_loss`. Ticks along
    the bottom mark the steps of a replay that the guarantee did not cover.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories kept.
    index : int
        Which state, counted from 0.
    steps : slice
        The steps to show, counted from the start of the runs; all by default.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such state, `steps` selects nothing, or the runs kept only statistics.
    """
    ax, time, phases = _quantity(runs, "states", runs.x, index, steps, ax)
    _draw_bounds(ax, time, runs.problem, phases, index)
    return ax


def inputs(runs: Runs, index: int = 0, *, steps: slice = ALL, ax: Axes | None = None) -> Axes:
    """A fan of one input over time, with its least and largest allowed value.

    The fan is the median over the runs, the band from 10 to 90 %, and the band of all runs. One run
    is drawn as a line.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories kept.
    index : int
        Which input, counted from 0.
    steps : slice
        The steps to show, counted from the start of the runs; all by default.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such input, `steps` selects nothing, or the runs kept only statistics.
    """
    ax, time, phases = _quantity(runs, "inputs", runs.u, index, steps, ax)
    _range(ax, time, [phase.input for phase in phases], index, "limits")
    return ax


def disturbances(runs: Runs, index: int = 0, *, steps: slice = ALL, ax: Axes | None = None) -> Axes:
    """One disturbance over time in the first run, against what the problem assumes of it.

    That is its mean and its support. With a forecast, it is the band around the forecast that the
    guarantee covers, and the forecast's envelope.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories kept.
    index : int
        Which disturbance, counted from 0.
    steps : slice
        The steps to show, counted from the start of the runs; all by default.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such disturbance, `steps` selects nothing, or the runs kept only statistics.
    """
    ax, time, phases, values = _window(runs, _column(runs.w, index), steps, ax)
    laws = [phase.disturbance for phase in phases]
    ax.plot(
        time, values[0], color="black", lw=0.7, label="measured" if runs.measured else "one run"
    )
    if runs.problem.forecast is None:
        means = [law.mean[index] if index < law.dim else np.nan for law in laws]
        ax.plot(time, means, "--", color=BLUE, label="mean")
        _range(ax, time, laws, index, "support")
    else:
        low, high = _ends(laws, index).T + runs.forecast[0, steps, index]
        ax.fill_between(time, low, high, color=BLUE, alpha=0.25, lw=0, label="covered")
        if any(phase.forecast_varies[index : index + 1].any() for phase in phases):
            _range(ax, time, [phase.forecast for phase in phases], index, "envelope")
    ax.set_ylabel(literal(runs.problem.labels.of("disturbances", index)))
    return ax


def leeway(runs: Runs, constraint: int = 0, *, steps: slice = ALL, ax: Axes | None = None) -> Axes:
    """A fan of one constraint's leeway, beta: the expected loss that the next step may have.

    The fan is the median over the runs, the band from 10 to 90 %, and the band of all runs. One run
    is drawn as a line. `allowed` is dashed. Steps that are not counted are shaded, unless that
    would take more than 50 stripes.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories kept.
    constraint : int
        Which constraint, counted from 0.
    steps : slice
        The steps to show, counted from the start of the runs; all by default.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such constraint, `steps` selects nothing, or the runs kept only statistics.
    """
    return _account(runs, runs.leeway, constraint, r"leeway $\beta$", steps, ax)


def average(runs: Runs, constraint: int = 0, *, steps: slice = ALL, ax: Axes | None = None) -> Axes:
    """A fan of one constraint's weighted average loss, which the guarantee is about.

    The fan is the median over the runs, the band from 10 to 90 %, and the band of all runs. One run
    is drawn as a line. `allowed` is dashed. Steps that are not counted are shaded, unless that
    would take more than 50 stripes.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories kept.
    constraint : int
        Which constraint, counted from 0.
    steps : slice
        The steps to show, counted from the start of the runs; all by default.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such constraint, `steps` selects nothing, or the runs kept only statistics.
    """
    return _account(runs, runs.average, constraint, "average loss $v/s$", steps, ax)


def loss_price(
    runs: Runs, constraint: int = 0, *, steps: slice = ALL, ax: Axes | None = None
) -> Axes:
    """A fan of the price that plans paid for a unit of one constraint's loss.

    Parameters
    ----------
    runs : Runs
        Of a controller with ``spending="priced"``, with their trajectories kept.
    constraint : int
        Which constraint, counted from 0.
    steps : slice
        The steps to show, counted from the start of the runs; all by default.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the runs have no such price, or `steps` selects nothing.
    """
    if not runs.loss_price.any():
        raise InputError('these runs put no price on a loss; that takes spending="priced"')
    ax, time, _, shown = _window(runs, _column(runs.loss_price, constraint), steps, ax)
    _fan(ax, time, shown)
    ax.set_ylabel(f"price of a loss:\n{literal(runs.problem.labels.of_cost)} per unit")
    ax.set_ylim(bottom=0)
    return ax


def layer(runs: Runs, *, steps: slice = ALL, ax: Axes | None = None) -> Axes:
    """The share of runs that aim at each layer over time, stacked to 100 %.

    Layers are numbered from 1, so layer 1 is ``sets.layer(1, ...)``, which is ``sets[0]``.

    Parameters
    ----------
    runs : Runs
        From `simulate` or `replay`, with their trajectories kept.
    steps : slice
        The steps to show, counted from the start of the runs; all by default.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `steps` selects nothing, or the runs kept only statistics.
    """
    ax, time, _, values = _window(runs, runs.layer, steps, ax)
    asked = 1 if runs.problem.layers == "auto" else runs.problem.most_layers
    numbers = range(1, max(asked, int(values.max())) + 1)
    shares = [100 * (values == number).mean(axis=0) for number in numbers]
    labels = [f"layer {number}" for number in numbers]
    ax.stackplot(time, shares, labels=labels, colors=layer_colors(len(numbers)), step="post", lw=0)
    ax.set(ylabel="share of runs (%)", ylim=(0, 100))
    return ax


def plan(
    plan: PlannedTrajectory, index: int = 0, *, of: str = "states", ax: Axes | None = None
) -> Axes:
    """One state or input of a controller's last plan, with its bounds.

    Parameters
    ----------
    plan : PlannedTrajectory
        From ``controller.plan``.
    index : int
        Which state or input, counted from 0. The first states of an `OutputController` are its
        outputs.
    of : {"states", "inputs"}
        Which of the two to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such state or input, or the controller has not taken a step.
    """
    if not isinstance(plan, PlannedTrajectory):
        raise InputError(f"plan must be controller.plan after a step, not {plan!r:.40}")
    if of not in ("states", "inputs"):
        raise InputError(f'of must be "states" or "inputs", not {of!r}')
    problem, numbers = plan.problem, plan.phase + np.arange(len(plan.x))
    values = _column((plan.x if of == "states" else plan.u)[None], index)[0]
    phases, ax = [problem.phases[j % len(problem.phases)] for j in numbers], axes_or_new(ax)
    time = time_axis(ax, problem, numbers)
    if of == "states":
        ax.plot(time, values, ".-", color=BLUE, lw=1, label="planned")
        _draw_bounds(ax, time, problem, phases, index)
    else:
        ax.step(time, np.append(values, values[-1]), where="post", color=BLUE, label="planned")
        _range(ax, time, [phase.input for phase in phases], index, "limits")
    ax.set_ylabel(literal(problem.labels.of("states" if of == "states" else "inputs", index)))
    ax.legend()
    return ax


def _draw_bounds(ax: Axes, time: Array, problem: Problem, phases: list[Phase], index: int) -> None:
    """The constraints that bound one state alone."""
    for row in range(len(problem.constraints)):
        bound, limit = np.transpose([_bounds_on(phase, row, index) for phase in phases])
        name = literal(problem.constraint_name(row))
        for values, style, label in ((bound, "--", name), (limit, ":", f"{name}, at max_loss")):
            levels = np.unique(values[np.isfinite(values)])
            line: dict[str, Any] = {"color": VERMILION, "lw": 1.2}
            if (
                len(levels) <= _MOST_LEVELS
                and np.count_nonzero(np.diff(np.nan_to_num(values))) > _MOST_STRIPES
            ):
                for level in levels:
                    ax.axhline(level, ls=style, label=label if level == levels[0] else "", **line)
            elif levels.size:
                ax.step(time, values, style, where="post", label=label, **line)


def _column(values: Array, index: int) -> Array:
    if not 0 <= index < values.shape[2]:
        raise InputError(f"the index is {index}, counted from 0, but there are {values.shape[2]}")
    return values[:, :, index]


def _window(
    runs: Runs, values: Array, steps: slice, ax: Axes | None
) -> tuple[Axes, Array, list[Phase], Array]:
    """The axes, and the times, phases and values of the chosen steps."""
    numbers: Indices = runs.start + np.arange(values.shape[1])[steps]
    if not numbers.size:
        raise InputError(f"{steps} holds none of the {runs.report.steps} steps")
    ax, phases = axes_or_new(ax), runs.problem.phases
    if runs.stamps is None:
        time = time_axis(ax, runs.problem, numbers)
    else:
        time = date_axis(ax, runs.stamps[numbers - runs.start])
    if len(time) > 1:
        ax.set_xlim(time[0], time[-1])
    return ax, time, [phases[j] for j in runs.phases[numbers - runs.start]], values[:, steps]


def _fan(ax: Axes, time: Array, values: Array) -> None:
    if len(values) == 1:
        ax.plot(time, values[0], color=BLUE, lw=1, label="the run")
        return
    least, low, middle, high, most = np.percentile(values, [0, 10, 50, 90, 100], axis=0)
    ax.fill_between(time, least, most, color=BLUE, alpha=0.2, lw=0, label="all runs")
    ax.fill_between(time, low, high, color=BLUE, alpha=0.4, lw=0, label="10 to 90 %")
    ax.plot(time, middle, ".-" if np.isnan(middle).any() else "-", color=BLUE, lw=1, label="median")


def _quantity(
    runs: Runs, kind: LabelKind, values: Array, index: int, steps: slice, ax: Axes | None
) -> tuple[Axes, Array, list[Phase]]:
    ax, time, phases, shown = _window(runs, _column(values, index), steps, ax)
    _fan(ax, time, shown)
    flagged = np.append(runs.uncovered.any(axis=0), False)[: values.shape[1]][steps]
    if flagged.any():
        marks: dict[str, Any] = {"color": "black", "transform": ax.get_xaxis_transform()}
        ax.plot(time[flagged], np.full(flagged.sum(), 0.03), "|", label="not covered", **marks)
    ax.set_ylabel(literal(runs.problem.labels.of(kind, index)))
    return ax, time, phases


def _account(
    runs: Runs, values: Array, row: int, label: str, steps: slice, ax: Axes | None
) -> Axes:
    ax, time, phases, shown = _window(runs, _column(values, row), steps, ax)
    idle = [not phase.counted[row] for phase in phases]
    if any(idle) and np.count_nonzero(np.diff(idle)) <= _MOST_STRIPES:
        shade: dict[str, Any] = {"color": GREY, "alpha": 0.12, "lw": 0, "label": "not counted"}
        ax.fill_between(time, 0, 1, where=idle, transform=ax.get_xaxis_transform(), **shade)
    _fan(ax, time, shown)
    ax.axhline(runs.problem.allowed[row], ls="--", color=VERMILION, lw=1.2, label=r"allowed, $\xi$")
    ax.set_ylabel(label)
    return ax


def _range(ax: Axes, time: Array, sets: list[Any], index: int, label: str) -> None:
    ax.plot(time, _ends(sets, index), "-.", color=VERMILION, lw=1)[0].set_label(label)


def _ends(sets: list[Any], index: int) -> Array:
    """The least and largest value of one coordinate in each set."""
    ends: dict[int, Any] = {id(each): np.full(2, np.nan) for each in sets}
    for key, each in {id(each): each for each in sets if index < each.dim}.items():
        ends[key] = [-1, 1] * each.support(np.outer([-1, 1], np.eye(each.dim)[index]))
    return np.array([ends[id(each)] for each in sets])


def _bounds_on(phase: Phase, row: int, index: int) -> tuple[float, float]:
    """Where a constraint on this state alone starts to count, and where it ends."""
    if np.flatnonzero(phase.g[row]).tolist() != [index]:
        return np.nan, np.nan
    excess = phase.max_excess[row] if 0 < phase.max_excess[row] < np.inf else np.nan
    return phase.h[row] / phase.g[row, index], (phase.h[row] + excess) / phase.g[row, index]
