"""What a plan offers, and how it fares on signals that it has not seen."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from invariant.arrays import Array
from invariant.errors import InputError
from spmpc import text
from spmpc.energy.run import ROUNDING, Violation
from spmpc.energy.services.model import Model
from spmpc.energy.services.portfolio import Market
from spmpc.energy.services.signals import as_rows, normalised

Recourse = Callable[[Array, Array], tuple[Array, Array]]
"""From signals and the sun's deviations, the inputs and the trades in kW."""

ERROR = "tracking_error_kw"


@dataclass(frozen=True, eq=False, repr=False)
class Offer:
    """The result of a plan.

    Attributes
    ----------
    capacity_kw, baseline_kw : Series
        The portfolio is to draw ``baseline + trades + capacity * signal``.
    scale_kw : float or None
        For a dispatch plan, the largest error planned for. Its signal is in kW, not normalised.
    """

    model: Model
    market: Market
    capacity_kw: "pd.Series[float]"
    baseline_kw: "pd.Series[float]"
    recourse: Recourse = field(repr=False)
    scale_kw: float | None = None

    @staticmethod
    def of(model: Model, market: Market, capacity: Array, baseline: Array, *rest: Any) -> "Offer":
        offered, planned = (
            pd.Series(each + 0.0, model.stamps) for each in (capacity.clip(0), baseline)
        )
        return Offer(model, market, offered, planned, *rest)

    def __repr__(self) -> str:
        return (
            f"Offer({text.counted(self.model.steps, 'step')}, mean capacity "
            f"{self.capacity_kw.mean():.4g} kW, mean baseline {round(self.baseline_kw.mean(), 5) + 0:.4g} kW)"
        )

    @property
    def table(self) -> pd.DataFrame:
        both = {"capacity_kw": self.capacity_kw, "baseline_kw": self.baseline_kw}
        return pd.DataFrame(both).rename_axis("time")

    @property
    def margin(self) -> float:
        """Positive if the check (4.20) of the linearised power flow holds at every step."""
        return self.model.margin

    def checked(self, signal: Array) -> Array:
        return signal if self.scale_kw else normalised(signal, "the signal")

    def replay(self, signals: Any, sun: Any = None) -> "Replay":
        """Answer each signal as the plan would, on the planning model.

        A multi-stage plan applies its causal policy. A two-stage plan has none, so each signal gets
        the best answer with hindsight, which flatters it; `Tracker` runs it causally.

        Parameters
        ----------
        signals : scenarios
        sun : scenarios, optional
            The irradiance: one scenario, or one for each signal. By default the middle of its
            interval.
        """
        model = self.model
        rows = self.checked(self._rows(signals, "the signal"))
        w = np.zeros(rows.shape)
        if sun is not None:
            if model.sun is None:
                raise InputError("the plan was made with no uncertain sun, so it takes none")
            if len(irradiance := self._rows(sun, "sun")) not in (1, len(rows)):
                raise InputError(f"sun has {len(irradiance)} scenarios, and the signal {len(rows)}")
            w += model.deviation(irradiance)
        u, trades = self.recourse(rows, w)
        return Replay(self, rows, model.respond(u, w), trades)

    def _rows(self, given: Any, name: str) -> Array:
        rows = as_rows(given, name, self.model.stamps)
        if rows.shape[1] != self.model.steps:
            raise InputError(
                f"{name} has {rows.shape[1]} steps, but the plan has {self.model.steps}"
            )
        return rows


class AcCheck(NamedTuple):
    """A replay through the exact power flow.

    `voltage_pu` has shape (scenarios, buses, steps). `errors` has the largest gap between the
    linear and the exact value, for each kind of limit.
    """

    voltage_pu: Array
    errors: dict[str, float]
    violations: dict[str, Violation]


class Replay:
    """``replay[name]`` is a frame with a row for each step and a column for each signal.

    The names are "signal", "trade_kw", "power_kw", "tracking_error_kw", and those of the limits,
    such as "battery.stored_kwh" or "bus 7.voltage_pu".

    Attributes
    ----------
    violations : dict
        A `Violation`, over all the signals, for each limit that was broken.
    violated : array of bool
        For each signal, whether any was.
    """

    def __init__(self, offer: Offer, signals: Array, z: Array, trades: Array) -> None:
        self._model, self._z, capacity = offer.model, z, offer.capacity_kw.to_numpy(np.float64)
        power = (z[:, : len(offer.model.power)] * offer.model.power).sum(axis=1)
        error = power - offer.baseline_kw.to_numpy(np.float64) - trades - capacity * signals
        self._values = {"signal": signals, "trade_kw": trades, "power_kw": power, ERROR: error}
        scale = max(offer.scale_kw or capacity.max(), 1.0)
        self._bounds = {
            ERROR: (-offer.market.tolerance * capacity, offer.market.tolerance * capacity, scale)
        }
        for limits in offer.model.limits:
            values, names = limits.values(z), np.array(limits.names)
            for name in dict.fromkeys(limits.names):
                (rows,) = (names == name).nonzero()
                # The sides of a polygon share a name, and the furthest stands for its size.
                own = values[:, rows[0]] if len(rows) == 1 else np.abs(values[:, rows]).max(axis=1)
                self._values[name] = own
                self._bounds[name] = (
                    limits.low[rows[0]],
                    limits.high[rows[0]],
                    limits.scale[rows[0]].max(),
                )
        self.violations, self.violated = self._judge(self._values)

    def __repr__(self) -> str:
        return f"Replay({text.counted(len(self._z), 'signal')}, {self.violated.sum()} with a limit broken)"

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._values:
            raise InputError(f"a replay has no {name!r}{text.suggestion(str(name), self._values)}")
        return pd.DataFrame(self._values[name].T, self._model.stamps.rename("time"))

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """Some quantities as columns, with a row for each step and signal."""
        return pd.DataFrame({name: self[name].stack() for name in names}).rename_axis(
            ["time", "scenario"]
        )

    def _judge(self, values: dict[str, Array]) -> tuple[dict[str, Violation], Any]:
        violations, violated = {}, np.zeros(len(self._z), dtype=bool)
        for name in filter(self._bounds.__contains__, values):
            (low, high, scale), found = self._bounds[name], values[name]
            broken = np.maximum(low - found, found - high) > ROUNDING * scale
            if broken.any():
                violations[name] = Violation.of(
                    found, low, high, self._model.portfolio.hours, scale
                )
                violated |= broken.any(axis=1)
        return violations, violated

    @functools.cached_property
    def exact(self) -> AcCheck:
        """The same powers through pandapower's AC power flow, which takes milliseconds a step."""
        model, network = self._model, self._model.portfolio.network
        if network is None:
            raise InputError("the portfolio has no network")
        loads = np.einsum("bpt,kpt->ktb", model.loading, self._z) + model.loads.T
        flows = [network.flow(*np.split(each, 2)) for each in loads.reshape(-1, loads.shape[-1])]
        found, errors = {}, dict[str, float]()
        for kind, labels in flows[0]._asdict().items():
            table = np.reshape(
                [getattr(each, kind) for each in flows], (*loads.shape[:2], len(labels))
            )
            for label, values in zip(labels.index, np.moveaxis(table, -1, 0), strict=True):
                name = f"{'' if kind == 'current_a' else 'bus '}{label}.{kind}"
                if name in self._bounds:
                    found[name] = values
                    errors[kind] = max(
                        errors.get(kind, 0.0), float(np.abs(values - self._values[name]).max())
                    )
        voltages = np.stack([found[name] for name in model.voltages.names], axis=1)
        return AcCheck(voltages, errors, self._judge(found)[0])
