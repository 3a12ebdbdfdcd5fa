"""Plots of an identified model, and of the account that its controller keeps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.clock import DAY
from spmpc.base.text import suggestion
from spmpc.control.output.report import OutputReport
from spmpc.model.output_model import OutputModel
from spmpc.plots.layout import legend, stack
from spmpc.plots.style import BLUE, GREY, PALETTE, VERMILION, axes_or_new, literal


def prediction_error(model: OutputModel, output: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """Draw an output's error on held-out days by lead time, beside that of persistence.

    Parameters
    ----------
    model : OutputModel
        From `spmpc.data.identify`.
    output : int or str
        Its position or its name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such output.
    """
    index, ax = _position(output, model.outputs, "output"), axes_or_new(ax)
    ours, persistence = model.held_out[:, :, index]
    ax.plot(_hours(model), ours, color=BLUE, label="model")
    ax.plot(_hours(model), persistence, "--", color=GREY, label="persistence")
    ax.set(xlabel="lead time (h)", ylabel=f"RMS error of\n{literal(model.outputs[index])}")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def account(report: OutputReport, constraint: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """Draw the running average, with the steps outside their band and where the input ran out.

    Parameters
    ----------
    report : OutputReport
        From `OutputController.report`.
    constraint : int or str
        Its position or its name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such constraint.
    """
    row, ax, days = _constraint(report, constraint), axes_or_new(ax), _days(report)
    ax.plot(days, report.average[:, row], color=BLUE, label="running average")
    ax.axhline(report.problem.allowed[row], ls="--", color=GREY, label="allowed")
    marks = {"outside its band": report.outside, "input ran out": report.ran_out}
    for place, (label, steps) in enumerate(marks.items(), start=1):
        at, edge = days[steps[:, row]], ax.get_xaxis_transform()
        ax.plot(at, 0 * at + 0.08 * place, "|", color=PALETTE[place], label=label, transform=edge)
    ax.set(xlabel="days since the start", ylabel="average loss")
    ax.legend(loc="center right")
    return ax


def debt(report: OutputReport, constraint: int | str = 0, *, ax: Axes | None = None) -> Axes:
    """Draw by how much the losses so far are above what is allowed. Below zero is slack.

    Parameters
    ----------
    report : OutputReport
        From `OutputController.report`.
    constraint : int or str
        Its position or its name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there is no such constraint.
    """
    row, ax = _constraint(report, constraint), axes_or_new(ax)
    ax.plot(_days(report), -report.slack[:, row], color=VERMILION, label="debt")
    ax.axhline(0, color=GREY, lw=0.5)
    ax.set(xlabel="days since the start", ylabel="debt; below 0, slack")
    return ax


def model_figure(model: OutputModel, output: str) -> Figure:
    """An output's errors, over its response to each input."""
    figure, (top, bottom) = stack("", 2, height=5)
    prediction_error(model, output, ax=top).set_xlabel("")
    steps = model.response(model.held_out.shape[1]).cumsum(axis=0)[:, model.outputs.index(output)]
    for index, name in enumerate(model.inputs):
        color = PALETTE[index % len(PALETTE)]
        bottom.plot(_hours(model), steps[:, index], color=color, label=literal(name))
    bottom.set(xlabel="lead time (h)", ylabel="response to a unit step")
    bottom.legend()
    return figure


def account_figure(report: OutputReport) -> Figure:
    """The first constraint's running average, over its debt."""
    figure, (top, bottom) = stack("", 2, height=4)
    account(report, ax=top).set_xlabel("")
    debt(report, ax=bottom)
    top.legend().remove()
    legend(figure, [top, bottom])
    return figure


def _hours(model: OutputModel) -> Array:
    return np.arange(1, model.held_out.shape[1] + 1) * (model.step / 3600)


def _days(report: OutputReport) -> Array:
    return np.asarray(np.arange(len(report.u)) * (report.problem.system.step or DAY) / DAY)


def _constraint(report: OutputReport, which: int | str) -> int:
    return _position(which, list(report.to_dict()["constraints"]), "constraint")


def _position(which: int | str, names: Sequence[str], what: str) -> int:
    if which in names:
        return names.index(str(which))
    if which not in range(len(names)):
        raise InputError(f"there is no {what} {which!r}{suggestion(str(which), names)}")
    return int(which)
