"""What all plots share: colours, escaped labels and time axes."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator
from numpy.typing import ArrayLike

from invariant.base.arrays import Array
from spmpc.base.clock import DAY, has_clock
from spmpc.base.text import clock
from spmpc.model.problem import Problem

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#666666"
PALETTE = [BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]

_TICK_HOURS = (0.25, 0.5, 1, 2, 3, 6, 12)  # each divides a day; beyond them, whole days
_UNITS = {"years": 365.25 * DAY, "days": DAY, "h": 3600.0, "min": 60.0}
_LEAST_UNITS = 3  # that an axis spans
_LABEL_INCHES = 0.65  # the room that a clock time needs


def layer_colors(count: int) -> Any:
    """Dark for the first layer to light for the last, so that they order in grey too."""
    return matplotlib.colormaps["cividis"](np.linspace(0.15, 0.95, count))


def axes_or_new(ax: Axes | None, projection: str | None = None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained").add_subplot(projection=projection)


def literal(label: object) -> str:
    """A user's words, safe from being read as mathematics."""
    # A legend leaves out a label that starts with an underscore, unless something goes before it.
    return "\u200b" * str(label).startswith("_") + str(label).replace("$", r"\$")


def date_axis(ax: Axes, stamps: Any) -> Array:
    """Label the x axis with dates in the stamps' own clock, and place the stamps."""
    locator = dates.AutoDateLocator(tz=stamps.tz)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=stamps.tz))  # type: ignore[no-untyped-call]
    plain = stamps if stamps.tz is None else stamps.tz_convert(None)
    return np.asarray(dates.date2num(plain.to_numpy()))  # type: ignore[no-untyped-call]


def time_axis(ax: Axes, problem: Problem, steps: ArrayLike) -> Array:
    """Label the x axis, and place steps counted from phase 0.

    They are in hours, shown as a time of day, if the phases have one. Otherwise they are in a unit
    that suits their span, or plain numbers if a step has no length.
    """
    step = problem.system.step
    if step is None:
        ax.set_xlabel("step")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return np.asarray(steps, dtype=float)
    hours: Array = np.asarray(steps) * (step / 3600)
    span = float(np.ptp(hours))
    if span < _TICK_HOURS[0] or not has_clock(step, len(problem.phases)):
        fitting = (unit for unit in _UNITS.items() if 3600 * span >= _LEAST_UNITS * unit[1])
        name, seconds = next(fitting, ("s", 1.0))
        ax.set_xlabel(f"time ({name})")
        return hours * (3600 / seconds)
    least = span / max(2.0, ax.bbox.width / ax.figure.dpi / _LABEL_INCHES)
    spacing = next((s for s in _TICK_HOURS if s >= least), 24 * np.ceil(least / 24))

    def tick(hour: float, _: int) -> str:
        day = int(hour // 24) + 1
        if spacing >= 24:
            return str(day)
        return clock(3600 * hour) + (f"\nday {day}" if span > 24 and hour % 24 == 12 else "")

    ax.set_xlabel("day" if spacing >= 24 else "time of day")
    ax.xaxis.set_major_locator(MultipleLocator(spacing))
    ax.xaxis.set_major_formatter(FuncFormatter(tick))
    return hours
