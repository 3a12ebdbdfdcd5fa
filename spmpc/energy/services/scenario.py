"""Two-stage planning: one bid, and a trajectory of its own for each scenario."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from invariant.arrays import Array, Mask, expect
from invariant.errors import InputError
from spmpc.energy.assets.battery import Battery
from spmpc.energy.lp import Affine, Program, Solver
from spmpc.energy.parameters import Amount, Positive, check_fields
from spmpc.energy.services.bid import add_bid, add_inputs, add_states
from spmpc.energy.services.limits import Limits
from spmpc.energy.services.model import Model
from spmpc.energy.services.offer import Offer
from spmpc.energy.services.portfolio import Market, Portfolio
from spmpc.energy.services.signals import Interval, as_rows, intraday_trades, normalised

_RANK = 10.0  # limits count this much more than tracking, and tracking than the largest weight


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The weights of squares in the cost of following a request.

    `comfort` and `battery` are for the distance from the middle of each band, over half its width.
    `trade` and `error` are for power, over the capacity.
    """

    comfort: Amount = 1.0
    battery: Amount = 1.0
    trade: Positive = 0.1
    error: Positive = 100.0

    def __post_init__(self) -> None:
        check_fields(self, "Weights")


def two_stage(
    portfolio: Portfolio,
    signals: Any,
    market: Market | None = None,
    *,
    sun: Any = None,
    start: Any = None,
    state: Mapping[str, float] | None = None,
    capacity_kw: float | None = None,
) -> Offer:
    """The best offer that can follow each of the `scenarios`, knowing it in advance.

    That hindsight is optimistic, and nothing is promised for other signals. Only the trades are
    causal: they follow a fixed rule that undoes the signal's energy.

    Parameters
    ----------
    signals : scenarios
        Normalised. The plan is as long as they are.
    sun : scenarios, optional
        The irradiance on all the PV, with one scenario for each signal.
    start, state, capacity_kw
        As for `multi_stage`.

    Raises
    ------
    NoPlanError
        It names the limit that cannot be met.
    """
    expect(portfolio, Portfolio, "portfolio")
    market, rows = market or Market(), as_rows(signals, "the signal", portfolio.stamps)
    normalised(rows, "the signal")
    irradiance = None if sun is None else as_rows(sun, "sun", portfolio.stamps)
    if irradiance is not None and irradiance.shape != rows.shape:
        raise InputError(f"sun has shape {irradiance.shape}, but the signal has {rows.shape}")
    model = _model(portfolio, rows, start, state, None if sun is None else Interval.fit(irradiance))
    program = Program(model.when)
    bid = add_bid(program, model, market, capacity_kw)
    if capacity_kw is None and np.abs(rows).max() <= market.tolerance:
        raise InputError("the signal never leaves the tolerance, so any capacity would do")
    rule = functools.partial(
        intraday_trades, delay=market.delay(portfolio.hours), expected=rows.mean(axis=0)
    )
    z = add_scenarios(
        program, model, 0 * rows if irradiance is None else model.deviation(irradiance)
    )
    error = metered(model, z) - bid.baseline - bid.capacity * (rows + rule(rows))
    if market.tolerance:
        for sign in (1, -1):
            beyond = sign * error - market.tolerance * bid.capacity
            program.require("tracking error beyond its tolerance", beyond, upper=0.0)
    else:
        program.require("tracking error", error, 0.0, 0.0)
    x = Solver(program, interior=True).solve().x
    capacity, baseline = bid.capacity.value(x), bid.baseline.value(x)

    def recourse(signals: Array, w: Array) -> tuple[Array, Array]:
        trades = capacity * rule(signals)
        request = baseline + trades + capacity * signals
        return _hindsight(
            model, request, w, market.tolerance * capacity, capacity.max(), Weights()
        ), trades

    return Offer.of(model, market, capacity, baseline, recourse)


def plan_dispatch(
    portfolio: Portfolio,
    errors_kw: Any,
    weights: Weights | None = None,
    *,
    start: Any = None,
    state: Mapping[str, float] | None = None,
) -> Offer:
    """The baseline from which the portfolio best absorbs the errors of a forecast.

    The dispatch plan of a feeder is then its forecast load plus `Offer.baseline_kw`. The offer's
    capacity is 1, and its signal is in kW: the forecast less the load that comes.

    Parameters
    ----------
    errors_kw : scenarios
        Of that signal.
    """
    expect(portfolio, Portfolio, "portfolio")
    rows, chosen = as_rows(errors_kw, "errors_kw", portfolio.stamps), weights or Weights()
    model, scale = _model(portfolio, rows, start, state, None), float(np.abs(rows).max()) or 1.0
    program, none = Program(model.when), np.zeros(rows.shape[1])
    baseline = program.variable("", none.shape)
    add_following(program, model, baseline + rows, 0 * rows, none, scale, chosen)
    planned = baseline.value(Solver(program).solve().x)

    def recourse(signals: Array, w: Array) -> tuple[Array, Array]:
        return _hindsight(model, planned + signals, w, none, scale, chosen), 0 * signals

    return Offer.of(model, Market(), none + 1, planned, recourse, scale)


def add_scenarios(program: Program, model: Model, w: Array, breach: float | None = None) -> Affine:
    """z for each scenario, within its limits. At `breach` a half band, wishes may give way."""
    u = add_inputs(program, model, len(w))
    z = Affine.stacked([u, add_states(program, model, u), Affine.of(w[:, None])])

    def add(limits: Limits, chosen: Mask) -> None:
        value = limits.picked(z, chosen)
        if breach is None or limits.physical:
            limits.require(program, chosen, value, value)
        else:
            beyond = program.variable("", value.shape, 0.0)
            program.minimise(breach / len(w) * beyond)
            beyond *= np.nan_to_num(limits.half, nan=1.0)[chosen]
            limits.require(program, chosen, value + beyond, value - beyond)

    def excess(limits: Limits, x: Array) -> Array:
        return np.asarray(limits.excess(limits.values(z.value(x))).max(axis=0) / limits.scale)

    for limits in model.limits:
        if limits.rare:
            program.defer(
                limits.low.shape, functools.partial(excess, limits), functools.partial(add, limits)
            )
        elif limits.bounded.any():
            add(limits, limits.bounded)
    return z


def add_following(
    program: Program,
    model: Model,
    request: Any,
    w: Array,
    allowed: Array,
    scale: float,
    weights: Weights,
) -> Affine:
    """Scenarios that follow requests as well as they can, and stay near the middle of their bands.

    It is feasible whatever the request. The limits come before tracking within the `allowed` error.
    """
    expect(weights, Weights, "weights")
    count, scale = len(w), scale or 1.0
    missed = _RANK * max(weights.comfort, weights.battery, weights.error)
    z = add_scenarios(program, model, w, _RANK * missed)
    error, beyond = program.variable("", w.shape), program.variable("", w.shape, 0.0)
    program.equate(metered(model, z) - request - scale * error)
    for sign in (1, -1):
        program.require("", sign * error - beyond, upper=allowed / scale)
    program.minimise(missed / count * beyond)
    program.minimise_squares(np.sqrt(weights.error / count) * error)
    for name, limits in model.outputs.items():
        weight = weights.battery if isinstance(model.portfolio[name], Battery) else weights.comfort
        if (banded := limits.half > 0).any():
            offset = limits.picked(z, banded) - (limits.low[banded] + limits.half[banded])
            program.minimise_squares(np.sqrt(weight / count) / limits.half[banded] * offset)
    return z


def metered(model: Model, z: Affine) -> Affine:
    return (z[:, : len(model.inputs)] * model.power).sum(-2)


def _hindsight(
    model: Model, requests: Array, w: Array, allowed: Array, scale: float, weights: Weights
) -> Array:
    inputs = []
    for request, sun in zip(requests, w, strict=True):
        program = Program(model.when)
        z = add_following(program, model, request, sun[None], allowed, scale, weights)
        inputs.append(z[0, : len(model.inputs)].value(Solver(program).solve().x))
    return np.array(inputs)


def _model(
    portfolio: Portfolio,
    rows: Array,
    start: Any,
    state: Mapping[str, float] | None,
    sun: Interval | None,
) -> Model:
    left = portfolio.between(start, None)
    if len(left) < rows.shape[1]:
        raise InputError(
            f"the scenarios have {rows.shape[1]} steps, but from {portfolio.when(left.start)} the "
            f"portfolio has only {len(left)}; energy.scenarios cuts a history into days"
        )
    return Model(portfolio, left[: rows.shape[1]], portfolio.start(left.start, state), sun)
