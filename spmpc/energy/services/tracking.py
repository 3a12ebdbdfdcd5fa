"""Delivering an offer in closed loop: a scenario MPC at the slow step, and the batteries' fast loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from invariant.arrays import Array, as_count, expect
from invariant.errors import InputError
from spmpc.energy.assets.base import Row, Window
from spmpc.energy.assets.battery import Battery
from spmpc.energy.lp import Program, Solver
from spmpc.energy.parameters import Range
from spmpc.energy.profiles import as_series, duration, need_step, seconds, span
from spmpc.energy.run import Violation, tabulate, violations_in
from spmpc.energy.services.copula import SignalForecaster
from spmpc.energy.services.delivery import Delivery
from spmpc.energy.services.kalman import KalmanFilter
from spmpc.energy.services.model import Model
from spmpc.energy.services.offer import ERROR, Offer
from spmpc.energy.services.portfolio import Portfolio
from spmpc.energy.services.scenario import Weights, add_following
from spmpc.energy.site import State


class Tracker:
    """A portfolio in operation, which delivers one offer after another.

    At each slow step it estimates the state, draws scenarios of the signal, and chooses the slow
    assets' inputs and the next trade. At each fast step the batteries, with their losses, make up
    the rest of the request. It has seen only the past of the signal, but knows the weather.

    Parameters
    ----------
    portfolio : Portfolio
        With no network.
    forecaster : SignalForecaster
        Its horizon is the controller's, which shrinks towards the end of each offer.
    scenarios : int
    weights : Weights, optional
    process_noise, sensor_noise : float
        Standard deviations, on each state and each output of the slow assets, at every slow step.
    seed : int
    """

    def __init__(
        self,
        portfolio: Portfolio,
        forecaster: SignalForecaster,
        *,
        scenarios: int = 20,
        weights: Weights | None = None,
        process_noise: float = 0.0,
        sensor_noise: float = 0.0,
        seed: int = 0,
    ) -> None:
        expect(portfolio, Portfolio, "portfolio")
        expect(forecaster, SignalForecaster, "forecaster")
        need_step(forecaster.step, portfolio.stamps, "the forecaster")
        if portfolio.network is not None or portfolio.providers != list(portfolio.flexible):
            raise InputError("a Tracker takes no network, and every asset must provide")
        self.portfolio, self.forecaster, self.weights = portfolio, forecaster, weights or Weights()
        self._count = as_count(scenarios, "scenarios")
        self._process = Range(0).checked(process_noise, "process_noise")
        self._sensor = Range(0).checked(sensor_noise, "sensor_noise")
        self._draws, self._noise = np.random.default_rng(as_count(seed, "seed", 0)).spawn(2)
        self._batteries = {n: a for n, a in portfolio.flexible.items() if isinstance(a, Battery)}
        self._slow = {n: a for n, a in portfolio.flexible.items() if n not in self._batteries}
        self._true: State = {}
        self._filters: dict[str, KalmanFilter] = {}
        self._seen: list[float] = []
        self._step: int | None = None

    @property
    def state(self) -> dict[str, float]:
        """The latest estimate, as the `state` of the next plan. Empty before the first offer."""
        estimate = self._estimate() if self._true else {}
        return {
            f"{name}.{key}": value for name, row in estimate.items() for key, value in row.items()
        }

    def deliver(self, offer: Offer, signal: Any) -> Delivery:
        """Follow a signal through the offer's steps, which start where the last offer's ended.

        The first offer starts from the state that it was planned from.

        Parameters
        ----------
        signal : series
            It covers the offer. Its step is the fast step, and divides the slow one.
        """
        expect(offer, Offer, "offer")
        model, portfolio = offer.model, self.portfolio
        if model.portfolio is not portfolio:
            raise InputError("the offer was planned for another portfolio")
        if self._step not in (None, model.first):
            raise InputError(f"the next offer must start at {portfolio.when(self._step or 0)}")
        fast = _fast_signal(signal, offer)
        requests = offer.checked(fast.to_numpy(np.float64)).reshape(model.steps, -1)
        if self._step is None:
            self._begin(model)
        capacity, baseline = (
            offer.capacity_kw.to_numpy(np.float64),
            offer.baseline_kw.to_numpy(np.float64),
        )
        trades, history, records = np.zeros(model.steps), [], []
        for step, values in enumerate(requests):
            commands = self._decide(offer, step, trades)
            rows = self._advance_slow(model.first + step, commands)
            request = baseline[step] + trades[step] + capacity[step] * values
            drawn = sum(row["power_kw"] for row in rows.values())
            charged, record = self._follow(request - drawn, seconds(fast.index) / 3600)
            self._true = rows | charged
            self._seen.append(float(values.mean()))
            history.append(self._true)
            records.append(np.column_stack([request, drawn + record[:, 0], record[:, 1:]]))
        self._step = model.first + model.steps
        names = ["request_kw", "power_kw", *(f"{name}.stored_kwh" for name in self._batteries)]
        return _report(
            offer, requests, trades, history, pd.DataFrame(np.vstack(records), fast.index, names)
        )

    def _begin(self, model: Model) -> None:
        given = dict(zip(model.states, model.x0.tolist(), strict=True))
        self._true = self.portfolio.start(model.first, given)
        for name, asset in self._slow.items():
            now, x0 = (
                asset.dynamics(self.portfolio.window(name, model.first, 1)),
                model.x0[model.spans[name][1]],
            )
            C = np.eye(len(x0)) if now.C is None else now.C
            self._filters[name] = KalmanFilter(now.A[..., 0], C, x0, self._process, self._sensor)

    def _estimate(self) -> State:
        estimate = {
            name: {"stored_kwh": self._true[name]["stored_kwh"]} for name in self._batteries
        }
        for name, asset in self._slow.items():
            names = asset.dynamics(self.portfolio.window(name, 0, 1)).states
            estimate[name] = dict(zip(names, self._filters[name].x.tolist(), strict=True))
        return estimate

    def _decide(self, offer: Offer, step: int, trades: Array) -> Mapping[str, Row]:
        """The slow assets' commands. It also fixes the trade whose delay is about to run out."""
        portfolio, now = self.portfolio, offer.model.first + step
        ahead = slice(step, min(step + self.forecaster.horizon, offer.model.steps))
        # The signal is known up to the step before this one.
        fixed = (offer.market.delay(portfolio.hours) or offer.model.steps + 1) - 1
        if offer.market.intraday is not None and fixed >= self.forecaster.horizon:
            raise InputError("the forecaster's horizon must reach as far as the intraday delay")
        is_open = np.arange(ahead.stop - step) >= fixed + (step == 0)
        if not self._slow and not is_open.any():
            return {}
        model = Model(portfolio, range(now, now + len(is_open)), self._estimate())
        signals = self.forecaster.sample(
            self._seen[-self.forecaster.memory :], model.stamps, self._count, self._draws
        )
        capacity, program = offer.capacity_kw.to_numpy(np.float64)[ahead], Program(model.when)
        scale = offer.scale_kw or float(offer.capacity_kw.max()) or 1.0
        trade = program.variable("", is_open.shape, where=is_open)
        program.minimise_squares(np.sqrt(self.weights.trade) * trade)
        request = (
            scale * trade
            + offer.baseline_kw.to_numpy(np.float64)[ahead]
            + trades[ahead]
            + capacity * signals
        )
        z = add_following(
            program,
            model,
            request,
            0 * signals,
            offer.market.tolerance * capacity,
            scale,
            self.weights,
        )
        commands = {}
        for name in self._slow:
            u = model.spans[name][0]
            keys, first = [each.split(".")[1] for each in model.inputs[u]], z[:, u, 0]
            if now % portfolio.hold[name] and step:
                program.equate(first - np.array([self._true[name][key] for key in keys]))
            else:
                program.equate(first[1:] - first[0])
            commands[name] = keys, first[0]
        x = Solver(program).solve().x
        if fixed < len(is_open):
            trades[step + fixed] = scale * trade.value(x)[fixed]
        return {
            n: dict(zip(keys, u.value(x).tolist(), strict=True))
            for n, (keys, u) in commands.items()
        }

    def _advance_slow(self, step: int, commands: Mapping[str, Row]) -> State:
        rows = {}
        for name, asset in self._slow.items():
            window, kalman = self.portfolio.window(name, step, 1), self._filters[name]
            row, now = asset.act(self._true[name], commands[name], window), asset.dynamics(window)
            x = np.array([row[key] for key in now.states]) + self._noise.normal(
                0, self._process, len(now.states)
            )
            y = kalman.C @ x
            known = now.B[..., 0] @ [row[key] for key in now.inputs] + now.drift[:, 0]
            kalman.step(known, y + self._noise.normal(0, self._sensor, len(y)))
            rows[name] = row | dict(zip(now.states, x.tolist(), strict=True))
            rows[name] |= dict(zip(now.outputs, y.tolist(), strict=False))
        return rows

    def _follow(self, wanted: Array, hours: float) -> tuple[State, Array]:
        """The batteries' rows for the slow step, and their power and energies at each fast one.

        They share in proportion to their power, and what one cannot give passes to the others.
        """
        window = Window({"_opens": np.zeros(1)}, 0, 1, hours)
        rows = {name: self._true[name] for name in self._batteries}
        ratings = {name: battery.ratings(window)[1] for name, battery in self._batteries.items()}
        total, powers, stored = sum(ratings.values()) or 1.0, [], []
        for request in wanted.tolist():
            after = {
                name: battery.act(rows[name], {"power_kw": request * ratings[name] / total}, window)
                for name, battery in self._batteries.items()
            }
            for name, battery in self._batteries.items() if len(after) > 1 else ():
                others = sum(row["power_kw"] for other, row in after.items() if other != name)
                after[name] = battery.act(rows[name], {"power_kw": request - others}, window)
            rows = after
            powers.append([row["power_kw"] for row in rows.values()])
            stored.append([row["stored_kwh"] for row in rows.values()])
        means = zip(rows.items(), np.mean(powers, axis=0).tolist(), strict=True)
        charged = {name: row | {"power_kw": mean} for (name, row), mean in means}
        return charged, np.column_stack([np.sum(powers, axis=1), stored])


def _fast_signal(signal: Any, offer: Offer) -> "pd.Series[float]":
    series, stamps = as_series(signal, "the signal"), offer.model.stamps
    own, slow = pd.DatetimeIndex(series.index), 3600 * offer.model.portfolio.hours
    if slow % seconds(own):
        raise InputError(
            f"the signal's step, {duration(seconds(own))}, must divide {duration(slow)}"
        )
    count = round(len(stamps) * slow / seconds(own))
    first = own.get_indexer(stamps[:1])[0] if (own.tz is None) == (stamps.tz is None) else -1
    if first < 0 or first + count > len(own):
        raise InputError(f"the signal covers {span(own)}, but the offer covers {span(stamps)}")
    return series.iloc[first : first + count]


def _report(
    offer: Offer, signals: Array, trades: Array, history: list[State], fast: pd.DataFrame
) -> Delivery:
    model, portfolio = offer.model, offer.model.portfolio
    power = fast["power_kw"].to_numpy(np.float64).reshape(signals.shape)
    error = power - fast["request_kw"].to_numpy(np.float64).reshape(signals.shape)
    allowed = offer.market.tolerance * offer.capacity_kw.to_numpy(np.float64)[:, None]
    steps = range(model.first, model.first + model.steps)
    assets = tabulate(portfolio, steps, history)
    service = {
        "signal": signals.mean(axis=1),
        "capacity_kw": offer.capacity_kw.to_numpy(np.float64),
        "baseline_kw": offer.baseline_kw.to_numpy(np.float64),
        "trade_kw": trades,
        "power_kw": power.mean(axis=1),
        ERROR: error.mean(axis=1),
        "missed_kw": np.maximum(np.abs(error) - allowed, 0.0).mean(axis=1),
    }
    violations = violations_in(assets, portfolio, steps)
    if (missed := Violation.of(error, -allowed, allowed, portfolio.hours / signals.shape[1])).steps:
        violations[ERROR] = missed
    table = pd.concat([pd.DataFrame(service, assets.index), assets], axis=1)
    return Delivery(offer, table, fast.rename_axis("time"), violations)
