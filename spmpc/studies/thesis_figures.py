"""Table 3.2 and Figures 3.1 to 3.6 of the thesis, drawn from a study and written to a folder."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmpc import plots
from spmpc.base import text
from spmpc.base.files import write_texts
from spmpc.plots.layout import legend, save, stack
from spmpc.plots.style import BLUE, GREY, VERMILION
from spmpc.studies.thesis import CAVEAT, PUBLISHED, ThesisExample

_THIRD_DAY = slice(2 * 96 - 8, 2 * 96 + 49)  # 06:00 to 20:00, in a study that starts at 08:00


def write(
    study: ThesisExample, folder: Path, formats: Sequence[str] = ("png",), dpi: int = 130
) -> list[Path]:
    """Write the table, each policy's report and the figures, and return their paths."""
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows(study.rows())
    reports = "\n\n".join(f"{policy}\n{runs.report}" for policy, runs in study.runs.items())
    texts = {"table-3.2.txt": f"{study}\n", "table-3.2.csv": table.getvalue()}
    paths = write_texts(folder, texts | {"validation.txt": reports + "\n"})
    return paths + save(
        ((name, draw(study)) for name, draw in FIGURES.items()), folder, formats, dpi
    )


def savings(study: ThesisExample) -> Figure:
    figure, (ax,) = stack("Table 3.2: energy saved over the robust controller", 1, height=4.2)
    places, ours = np.arange(len(PUBLISHED)), np.array([study.saving(name) for name in PUBLISHED])
    error = np.nan_to_num(ours[:, 2] - ours[:, 0], posinf=0.0)
    label = f"spmpc, {text.counted(study.runs['robust'].report.runs, 'run')}, 95 % interval"
    own = ax.bar(places - 0.2, ours[:, 0], 0.4, yerr=error, color=BLUE, label=label)
    theirs = ax.bar(places + 0.2, list(PUBLISHED.values()), 0.4, color=GREY, label="thesis")
    for bars in (own, theirs):
        ax.bar_label(bars, fmt="%.1f", padding=2)
    ax.set_xticks(places, list(PUBLISHED))
    ax.set_xlabel(CAVEAT, fontsize="small", labelpad=10)
    ax.set_ylabel("saving (%)")
    ax.margins(y=0.12)
    ax.legend(frameon=False)
    return figure


def climbing(study: ThesisExample) -> Figure:
    """The second morning of the run that starts it with the most credit."""
    runs, sets, count, first = study.runs["Probab0.95"], study.sets["Probab0.95"], 6, 95
    phases = (runs.start + np.arange(runs.report.steps + 1)) % len(sets[0])
    run = runs.leeway[:, first, 0].argmax()

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    figure.suptitle("Figure 3.1: one run of Probab0.95 among its layers (slices at its outer wall)")
    axes = figure.subplots(1, count, sharex=True, sharey=True)
    for step, ax in enumerate(axes, start=first):
        x = runs.x[run, step]
        plots.sets(runs.problem, sets, int(phases[step]), dims=(1, 0), at=x, ax=ax)
        ax.axhline(21.5, ls="--", color=VERMILION, label="comfort")
        ax.plot(x[1], x[0], "o", color="white", mec="black", label="state")
        time, average = text.clock(900 * phases[step]), runs.average[run, step, 0]
        title = f"{time}, within layer {runs.layer[run, step - 1]}\n$v/s$ = {average:.3f}"
        ax.set_title(title, fontsize="medium")
        ax.set(xlim=(x[1] - 1.4, x[1] + 0.9), ylim=(20.6, 21.9))
        ax.label_outer()
    legend(figure, axes)
    return figure


def weather(study: ThesisExample) -> Figure:
    figure, axes = stack("Figure 3.2: the assumed disturbances", 3)
    for index, ax in enumerate(axes):
        plots.disturbances(study.runs["robust"], index, ax=ax).label_outer()
    legend(figure, axes)
    return figure


def temperatures(study: ThesisExample) -> Figure:
    figure = _by_policy(study, "Figure 3.3: room air", plots.states, study.runs)
    for ax in figure.axes:
        ax.set_ylim(20.2, 22.9)  # the night's bound of 18 °C is never near
    return figure


def leeways(study: ThesisExample) -> Figure:
    title = "Figure 3.4: the leeway on day 3"
    return _by_policy(study, title, lambda runs, ax: plots.leeway(runs, steps=_THIRD_DAY, ax=ax))


def averages(study: ThesisExample) -> Figure:
    return _by_policy(study, "Figure 3.5: the weighted average loss", plots.average)


def layers(study: ThesisExample) -> Figure:
    title = "Figure 3.6: the layer on day 3"
    return _by_policy(study, title, lambda runs, ax: plots.layer(runs, steps=_THIRD_DAY, ax=ax))


FIGURES = {
    "table-3.2": savings,
    "figure-3.1": climbing,
    "figure-3.2": weather,
    "figure-3.3": temperatures,
    "figure-3.4": leeways,
    "figure-3.5": averages,
    "figure-3.6": layers,
}


def _by_policy(
    study: ThesisExample, title: str, plot: Callable[..., Axes], policies: Iterable[str] = PUBLISHED
) -> Figure:
    names, size = list(policies), text.counted(study.runs["robust"].report.runs, "run")
    figure, axes = stack(f"{title}, {size}", len(names))
    for name, ax in zip(names, axes, strict=True):
        plot(study.runs[name], ax=ax).label_outer()
        ax.set_title(name, loc="left", fontsize="medium")
    legend(figure, axes)
    return figure
