"""The result of a fit: its summary, its place in a problem, and its file."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.files import PathLike, atomic
from spmpc.model.error_states import with_error_states
from spmpc.model.problem import Problem


class HeldOut(NamedTuple):
    """Of `steps` that a fit did not see, how many forecasts left its envelope, and how many
    surprises its support. Only the second kind of step is not covered by the guarantee."""

    steps: int
    outside_envelope: int
    outside_support: int


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted disturbance. `apply` puts it into a problem, and `save` writes it as a file.

    Attributes
    ----------
    names : tuple of str
        The series' columns, one for each component.
    step : float
        The length of a step, in seconds.
    mean : (period, components) array
        The mean of the series at each phase.
    persistence : (components,) array
        Old name of `autoregression`.
    laws : tuple of Discrete, or of Bounded
        At each phase, what a forecast or an error state leaves of w.
    correlation, p_value : (components,) array
        Of the residuals: from one step to the next, and the chance of as much by luck.
    confidence : float
        That of an empirical law's margin.
    skipped : int
        The steps that were left out for lack of a value or a forecast.
    clock : str
        The clock by which phase 0 is midnight, in words.
    zone : str or None
        The series' time zone, which becomes the problem's `clock`.
    envelope : Polytope or None
        The range of the forecasts. A column that the phase alone decides is not forecast: its
        range is 0 to 0, and its values are in the laws' means.
    forecaster : str or None
        As in `Problem`.
    held_out : HeldOut or None
        From fitting four fifths of the series and trying the other, for each fifth in turn.
    """

    names: tuple[str, ...]
    step: float
    mean: Array
    persistence: Array
    laws: tuple[Any, ...]
    correlation: Array
    p_value: Array
    confidence: float
    skipped: int
    clock: str
    zone: str | None = None
    envelope: Polytope | None = None
    forecaster: str | None = None
    held_out: HeldOut | None = None

    @property
    def autoregression(self) -> Array:
        """phi in ``w = phi * (the last w) + omega``, by component; 0 with no error state."""
        return self.persistence

    def __repr__(self) -> str:
        return f"Fit({', '.join(self.names)}; period={len(self.laws)})"

    def __str__(self) -> str:
        bounded = self.laws[0].worst_case
        each = "" if bounded else f", each with at least {self._fewest} residuals"
        lines = [
            f"{len(self.laws)} phases of {self.step:g} s{each}; "
            f"{text.counted(self.skipped, 'step')} with gaps left out.",
            f"Phase 0 is midnight by {self.clock}.",
            text.table(list(zip(*self._columns(), strict=True))),
            "No law is assumed: only these bounds matter."
            if bounded
            else f"At {self.confidence:.0%} confidence, a probability of up to "
            f"{max(law.margin for law in self.laws):.3f} is put at the worst case.",
        ]
        for index in self.autoregression.nonzero()[0]:
            reach = np.mean(
                [np.ptp(law.points[:, index]) + 2 * law.padding[index] for law in self.laws]
            )
            reach /= 1 - self.autoregression[index]
            lines.append(
                f"The sets must allow for the last {self.names[index]} over a range of {reach:.3g}."
            )
        if self.held_out is not None:
            steps, envelope, support = self.held_out
            lines.append(
                f"Held out a fifth at a time, {support:,} of {text.counted(steps, 'step')} "
                f"({support / steps:.2%}) left the bounds, and would not have been covered."
            )
            if self.envelope is not None:
                lines[-1] += f" {text.counted(envelope, 'forecast')} left the envelope."
        elif bounded or self.envelope is not None:
            lines.append("The series is too short to hold any of it out as a test.")
        return "\n".join(lines)

    @property
    def _fewest(self) -> int:
        return min(len(law.points) for law in self.laws)

    def _columns(self) -> list[list[str]]:
        """The summary's table, with a row for each component."""

        def numbers(title: str, values: Array) -> list[str]:
            return [title, *(f"{value:.3g}" for value in values)]

        def spans(title: str, lower: Array, upper: Array) -> list[str]:
            return [title, *(f"{a:.3g} to {b:.3g}" for a, b in zip(lower, upper, strict=True))]

        columns = [["", *self.names], numbers("mean", self.mean.mean(axis=0))]
        if self.envelope is not None:
            columns.append(spans("envelope", *self.envelope.bounds()))
        if self.laws[0].worst_case:
            half = np.max([law.half_width for law in self.laws], axis=0)
            return [*columns, numbers("surprise, up to ±", half)]
        spread = np.max([np.ptp(law.points, axis=0) for law in self.laws], axis=0)
        columns += [numbers("widest residual range", spread)]
        columns += [numbers("autoregression", self.autoregression)] * (self.envelope is None)
        return [*columns, numbers("correlation", self.correlation), numbers("p", self.p_value)]

    def apply(self, problem: Problem) -> Problem:
        """The problem with these laws, their envelope and their clock, and any error states.

        Parameters
        ----------
        problem : Problem
            One with the same step and period, and a disturbance for each column.

        Returns
        -------
        Problem
            A copy whose disturbance is the fitted one.

        Raises
        ------
        InputError
            If its step, its period or its number of disturbances differs.
        """
        if problem.system.step not in (None, self.step) or problem.period != len(self.laws):
            raise InputError(
                f"the fit has {len(self.laws)} steps of {self.step:g} s, but the problem has "
                f"{problem.period} of {problem.system.step or self.step:g} s"
            )
        fitted = problem.replace(
            disturbance=list(self.laws),
            forecast=self.envelope,
            forecaster=self.forecaster,
            clock=self.zone,
            columns=self.names,
        )
        return with_error_states(fitted, self.autoregression)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that a problem takes as ``[disturbance] file = "..."``.

        Parameters
        ----------
        path : path
            The file to write.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        bounded = self.laws[0].worst_case
        law = {"law": "bounded" if bounded else "empirical", "step": self.step, "clock": self.zone}
        by_phase = ["half_width", "mean"] if bounded else ["margin", "padding", "points"]
        tables: dict[str, dict[str, Any]] = {
            "disturbance": law
            | {"columns": self.names}
            | ({} if bounded else {"autoregression": self.autoregression})
            | {key: [getattr(each, key) for each in self.laws] for key in by_phase}
        }
        if self.envelope is not None:
            lower, upper = self.envelope.bounds()
            tables["forecast"] = {"method": self.forecaster, "lower": lower + 0.0, "upper": upper}
        lines = []
        for name, table in tables.items():
            lines.append(f"[{name}]")
            for key, value in table.items():
                if value is not None:
                    written = json.dumps(value, default=np.ndarray.tolist, ensure_ascii=False)
                    end = "]], " if key == "points" else "], "
                    if key in by_phase:
                        written = written.replace(end, f"{end.strip()}\n  ")
                    lines.append(f"{key} = {written}")
        with atomic(path) as file:
            file.write("\n".join([*lines, ""]).encode())
