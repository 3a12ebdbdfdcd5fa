"""Which figures the HTML report shows of some runs."""

import functools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmpc.base.clock import DAY
from spmpc.plots import trajectories
from spmpc.plots.style import GREY, PALETTE, literal
from spmpc.simulation.foresight import Optimum
from spmpc.simulation.runs import Runs

_MOST = 4  # plots of each kind
_CLOSE_UP = 4 * DAY
_LEAST_ZOOM = 4  # a close-up of a larger part of the run would add little to the whole


def figures(
    runs: Runs, baselines: Mapping[str, Runs], optimum: Optimum | None
) -> Iterator[tuple[str, Figure]]:
    """Each figure with its caption."""
    problem, labels = runs.problem, runs.problem.labels
    bounded = np.unique(np.concatenate([phase.g.nonzero()[1] for phase in problem.phases])).tolist()
    bounded, counted = (
        [index for index in bounded if index < runs.x.shape[2]],
        list(problem.accounts),
    )
    wanted: list[tuple[str, Callable[..., Axes]]] = []

    def add(caption: object, plot: Callable[..., Axes], *arguments: object) -> None:
        wanted.append((str(caption), functools.partial(plot, runs, *arguments)))

    for index in range(runs.w.shape[2] * (runs.measured and runs.report.on_model))[:_MOST]:
        if _is_uncertain(runs, index):
            add(labels.of("disturbances", index), trajectories.disturbances, index)
    for index in (bounded or [0])[:_MOST]:
        add(labels.of("states", index), trajectories.states, index)
    for index in range(runs.u.shape[2])[:_MOST]:
        add(labels.of("inputs", index), trajectories.inputs, index)
    for index in counted[:_MOST]:
        add(f"{problem.accounts[index]}: average loss", trajectories.average, index)
        if runs.loss_price[:, :, index : index + 1].any():
            add(f"{problem.accounts[index]}: the price of a loss", trajectories.loss_price, index)
    steps = round(_CLOSE_UP / (problem.system.step or np.inf))
    if runs.report.runs == 1 and 0 < _LEAST_ZOOM * steps < runs.report.steps:
        others = {name: each.x[0] for name, each in baselines.items() if each.trajectories}
        others |= {} if optimum is None else {"perfect foresight": optimum.x[0]}
        index = (bounded or [0])[0]
        caption = f"{labels.of('states', index)}, in the four days that take most input"
        add(caption, _close_up, index, steps, others)
    elif runs.layer.max() > 1:
        add("layers", trajectories.layer)
    for caption, plot in wanted:
        figure = Figure(figsize=(9, 2.8), layout="constrained")
        plot(ax=figure.add_subplot())
        figure.legend(loc="outside right center", frameon=False)
        yield caption, figure


def _is_uncertain(runs: Runs, index: int) -> bool:
    """Whether a disturbance is anything more than a schedule."""
    w, phases = np.nan_to_num(runs.w[0, :, index]), runs.phases[:-1]
    _, first, own = np.unique(phases, return_index=True, return_inverse=True)
    return len(first) == len(w) or bool((w != w[first][own]).any())


def _close_up(
    runs: Runs, index: int, length: int, others: Mapping[str, np.ndarray], *, ax: Axes
) -> Axes:
    """One state beside the other controllers', where the inputs are largest."""
    effort = np.convolve(np.nansum(np.abs(runs.u[0]), axis=1), np.ones(length), "valid")
    steps = slice(int(effort.argmax()), int(effort.argmax()) + length + 1)
    time = trajectories.states(runs, index, steps=steps, ax=ax).lines[0].get_xdata()
    for (name, x), color in zip(others.items(), [*PALETTE[2:], GREY], strict=False):
        ax.plot(time, x[steps, index], color=color, lw=1, zorder=1, label=literal(name))
    return ax
