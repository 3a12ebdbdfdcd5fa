"""A periodic law from a measured series."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from invariant.arrays import Array, Indices, as_array, as_count
from invariant.errors import InputError
from spmpc import text
from spmpc.data.series import as_frame, resample, seconds
from spmpc.files import PathLike, atomic
from spmpc.laws import Discrete
from spmpc.persistence import with_persistence
from spmpc.problem import Problem
from spmpc.schedule import Calendar, as_seconds
from spmpc.sheet import tidy_name

_LEAST = 5  # samples of a phase
_SIGNIFICANT = 0.01


class CorrelationWarning(UserWarning):
    """The residuals are correlated in time, and the guarantee assumes that they are not."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted law. `apply` puts it into a problem, and `save` writes it for a problem file.

    Attributes
    ----------
    mean : (period, components) array
        The mean of the series at each phase.
    persistence : (components,) array
        phi in ``w = phi * (the last w) + omega``; 0 where no error state is used.
    laws : tuple of Discrete
        The law of omega at each phase, which is that of w where phi is 0.
    correlation, p_value : (components,) array
        Of the residuals: from one step to the next, and the chance of as much by luck.
    """

    names: tuple[str, ...]
    step: float
    mean: Array
    persistence: Array
    laws: tuple[Discrete, ...]
    correlation: Array
    p_value: Array
    confidence: float
    skipped: int
    clock: str

    def __repr__(self) -> str:
        return f"Fit({', '.join(self.names)}; period={len(self.laws)})"

    def __str__(self) -> str:
        spread = np.max([np.ptp(law.points, axis=0) for law in self.laws], axis=0)
        rows = [["", "mean", "widest residual range", "persistence", "correlation", "p"]]
        columns = self.mean.mean(axis=0), spread, self.persistence, self.correlation, self.p_value
        rows += [[name, *(f"{c[i]:.3g}" for c in columns)] for i, name in enumerate(self.names)]
        fewest = min(len(law.points) for law in self.laws)
        margin = max(law.margin for law in self.laws)
        lines = [
            f"{len(self.laws)} phases of {self.step:g} s, each with at least {fewest} residuals; "
            f"{text.counted(self.skipped, 'step')} with gaps left out.",
            f"Phase 0 is midnight by {self.clock}.",
            text.table(rows),
            f"At {self.confidence:.0%} confidence, a probability of up to {margin:.3f} is put at "
            "the worst case.",
        ]
        for index in self.persistence.nonzero()[0]:
            reach = np.mean(
                [np.ptp(law.points[:, index]) + 2 * law.padding[index] for law in self.laws]
            )
            reach /= 1 - self.persistence[index]
            lines.append(
                f"The sets must allow for the last {self.names[index]} over a range of {reach:.3g}."
            )
        return "\n".join(lines)

    def apply(self, problem: Problem) -> Problem:
        """The problem with this law, and with a state for each persistent component."""
        if problem.system.step not in (None, self.step) or problem.period != len(self.laws):
            raise InputError(
                f"the fit has {len(self.laws)} steps of {self.step:g} s, but the problem has "
                f"{problem.period} of {problem.system.step or self.step:g} s"
            )
        return with_persistence(problem.replace(disturbance=list(self.laws)), self.persistence)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that a problem takes as ``[disturbance] file = "..."``."""
        table = {
            "law": "empirical",
            "step": self.step,
            "persistence": self.persistence.tolist(),
            "margin": [law.margin for law in self.laws],
            "padding": [law.padding.tolist() for law in self.laws],
            "points": [law.points.tolist() for law in self.laws],
        }
        lines = [f"# Fitted to {json.dumps(self.names)}.", "[disturbance]"]
        lines += [
            f"{key} = {json.dumps(value)}".replace("]], ", "]],\n  ")
            for key, value in table.items()
        ]
        with atomic(path) as file:
            file.write("\n".join([*lines, ""]).encode())


def fit(
    series: Any,
    *,
    step: float | str | None = None,
    period: int | str = "1 day",
    autoregressive: bool | Sequence[str] = False,
    max_persistence: float = 0.999,
    window: int = 0,
    confidence: float = 0.95,
    padding: float = 0.1,
) -> Fit:
    """Fit a mean per phase and bounded empirical residuals, with a margin for the finite sample.

    Steps with gaps are left out. Residuals that are correlated in time give a
    `CorrelationWarning`.

    Parameters
    ----------
    series : pandas Series or DataFrame
        One column per component of the disturbance, in the model's units.
    step : seconds, or text such as "15 min", optional
        By default the series' own.
    period : steps, or text such as "1 week"
    autoregressive : bool or sequence of str
        Give all, or these, components an error state.
    max_persistence : float
        A lower one narrows the range that the sets must allow for, and leaves more correlation.
    window : int
        A phase also takes the residuals of this many phases on either side. That assumes that
        they share one law, and voids `confidence` if they do not.
    confidence : float
        By the Dvoretzky-Kiefer-Wolfowitz inequality, each expected loss is an upper bound with
        this confidence, if the residuals are independent and stay in the support. 0 is no margin.
    padding : float
        The support is wider than the residuals, on each side, by this share of their range. It
        is a guess: no sample can bound what has not been seen.
    """
    frame, window = as_frame(series), as_count(window, "window", least=0)
    if not 0 <= as_array(confidence, "confidence", 0) < 1 or as_array(padding, "padding", 0) < 0:
        raise InputError("confidence must be from 0 up to 1, and padding must not be negative")
    if not 0 <= as_array(max_persistence, "max_persistence", 0) < 1:
        raise InputError("max_persistence must be from 0 up to 1")
    frame = frame if step is None else resample(frame, as_seconds(step, "step"))
    calendar = Calendar.of(period, seconds(frame.index))
    names, values = tuple(map(str, frame.columns)), frame.to_numpy()
    phases, whole = phases_of(frame, calendar.period), np.isfinite(values).all(axis=1)
    mean = _means(values, phases, whole, calendar.period)
    errors = np.where(whole[:, None], values - mean[phases], np.nan)
    errors[np.abs(errors) <= 1e-12 * np.abs(mean[phases])] = 0.0

    persistence = np.zeros(len(names))
    for index in _chosen(names, autoregressive):
        slope = np.nansum(errors[1:, index] * errors[:-1, index]) / (
            np.nansum(errors[:, index] ** 2) or 1.0
        )
        persistence[index] = np.clip(slope, 0, max_persistence)
    centre = mean
    if persistence.any():
        errors = errors - persistence * np.vstack([np.full(len(names), np.nan), errors[:-1]])
        centre = mean - persistence * np.roll(mean, 1, axis=0)
    known = np.isfinite(errors).all(axis=1)
    laws = []
    for phase in range(calendar.period):
        apart = (phases - phase) % calendar.period
        residuals = errors[known & (np.minimum(apart, calendar.period - apart) <= window)]
        if len(residuals) < _LEAST:
            raise InputError(f"phase {phase} has only {len(residuals)} steps that follow no gap")
        margin = np.sqrt(-np.log1p(-confidence) / (2 * max(1, (known & (apart == 0)).sum())))
        pad = padding * np.ptp(residuals, axis=0)
        laws.append(Discrete(residuals, offset=centre[phase], margin=min(margin, 1.0), padding=pad))

    correlation, p_value = _correlation(errors)
    if suspects := [i for i in range(len(names)) if p_value[i] < _SIGNIFICANT / len(names)]:
        cured = all(persistence[i] > 0 for i in suspects)
        shown = ", ".join(f"{names[i]} {correlation[i]:.2f}" for i in suspects)
        warnings.warn(
            f"the residuals are correlated from step to step ({shown}), and the guarantee assumes "
            "that they are not. "
            + (
                "One error state does not remove it all"
                if cured
                else "Fit with autoregressive=True (--autoregressive) to add an error state"
            ),
            CorrelationWarning,
            stacklevel=2,
        )
    assert calendar.step is not None
    findings = (
        correlation,
        p_value,
        confidence,
        int((~whole).sum()),
        str(pd.DatetimeIndex(frame.index).tz or "the series' clock"),
    )
    return Fit(names, calendar.step, mean, persistence, tuple(laws), *findings)


def phases_of(series: Any, period: int) -> Indices:
    """The phase of each stamp by its own clock. Phase 0 is midnight, and of a week, Monday."""
    frame = as_frame(series)
    return clock_phases(pd.DatetimeIndex(frame.index), seconds(frame.index), period)


def clock_phases(stamps: pd.DatetimeIndex, step: float, period: int) -> Indices:
    since = stamps.tz_localize(None).to_numpy() - np.datetime64("2001-01-01")
    steps = since / np.timedelta64(1, "s") / step
    return np.asarray(np.floor(steps + 1e-9).astype(np.intp) % period)


def _means(values: Array, phases: Indices, whole: Any, period: int) -> Array:
    counts = np.bincount(phases[whole], minlength=period)
    if counts.min() < _LEAST:
        raise InputError(
            f"phase {counts.argmin()} has {text.counted(int(counts.min()), 'whole sample')}, and a "
            f"fit needs {_LEAST}: give a longer series, or a shorter period"
        )
    sums = [np.bincount(phases[whole], column, period) for column in values[whole].T]
    return np.asarray(np.transpose(sums) / counts[:, None])


def _chosen(names: Sequence[str], autoregressive: bool | Sequence[str]) -> list[int]:
    if isinstance(autoregressive, bool):
        return list(range(len(names) * autoregressive))
    known = list(map(tidy_name, names))
    wanted = [autoregressive] if isinstance(autoregressive, str) else autoregressive
    for name in wanted:
        if tidy_name(name) not in known:
            raise InputError(f"the series has no column {name!r}{text.suggestion(name, names)}")
    return [known.index(tidy_name(name)) for name in wanted]


def _correlation(errors: Array) -> tuple[Array, Array]:
    """The correlation of neighbouring residuals, and its two-sided p-value.

    The sum of their products is measured against its own spread, so a variance that changes with
    the phase does not pass for correlation.
    """
    products = np.nan_to_num(errors[1:] * errors[:-1])
    total, spread = products.sum(axis=0), np.sqrt((products**2).sum(axis=0))
    score = np.abs(total) / np.where(spread > 0, spread, 1.0)
    squares = np.nansum(errors**2, axis=0)
    return total / np.where(squares > 0, squares, 1.0), 2 * scipy.special.ndtr(-score)
