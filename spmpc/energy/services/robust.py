"""Multi-stage planning: causal affine policies that hold for every signal of a set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from invariant.arrays import Array, Mask, expect
from invariant.errors import InputError, NumericalError
from spmpc.energy.lp import Affine, Program, Solver
from spmpc.energy.lp.program import worst_parts
from spmpc.energy.profiles import count_steps
from spmpc.energy.run import ROUNDING
from spmpc.energy.services.bid import Bid, add_bid, add_inputs, add_states
from spmpc.energy.services.limits import Limits
from spmpc.energy.services.model import Model
from spmpc.energy.services.offer import Offer
from spmpc.energy.services.portfolio import Market, Portfolio
from spmpc.energy.services.signals import Interval, SignalSet, worst_case


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """``u = nominal + sum(e[l] * gains[l])``, and likewise the trades, which have no nominal part.

    e is the signal at every step, followed by the sun's deviation at every step if that is uncertain.
    `gains` has shape (entries of e, inputs, steps), and `trades` (entries of e, steps).
    """

    nominal: Array
    gains: Array
    trades: Array

    def __call__(self, signals: Array, w: Array) -> tuple[Array, Array]:
        entries = np.hstack([signals, w])[:, : len(self.gains)]
        return self.nominal + np.tensordot(entries, self.gains, 1), entries @ self.trades


def multi_stage(
    portfolio: Portfolio,
    signals: SignalSet,
    market: Market | None = None,
    *,
    recourse: int | str | None = None,
    sun: Interval | None = None,
    start: Any = None,
    end: Any = None,
    state: Mapping[str, float] | None = None,
    capacity_kw: float | None = None,
    lazy: bool = True,
) -> Offer:
    """The best offer that keeps every limit for every signal in the set, and any sun in its interval.

    Inputs and trades are affine in what has been seen so far; `Offer.recourse` is that `Policy`.
    The worst case of each limit is written by duality, and checked afterwards by another method.

    Parameters
    ----------
    recourse : int or str, optional
        How long each step's signal and sun are remembered; by default for ever.
    sun : Interval, optional
        The irradiance on all the PV, in place of their own series.
    start, end : time, optional
        By default the plan covers all the portfolio's stamps.
    state : mapping, optional
        Measurements at the start, such as ``{"battery.stored_kwh": 40}``.
    capacity_kw : float, optional
        Offer exactly this much.
    lazy : bool
        Dualise the limits of the network and the inverters only once they are broken.

    Raises
    ------
    NoPlanError
        It names the limit that cannot be met.
    """
    expect(portfolio, Portfolio, "portfolio")
    expect(signals, SignalSet, "signals")
    if sun is not None:
        expect(sun, Interval, "sun")
    market, steps = market or Market(), portfolio.between(start, end)
    model = Model(portfolio, steps, portfolio.start(steps.start, state), sun)
    memory = (
        len(steps)
        if recourse is None
        else count_steps(recourse, 3600 * portfolio.hours, "recourse")
    )
    most_sum = signals.running_sum_h / portfolio.hours
    active = [_likely(model, each) if lazy and each.rare else each.bounded for each in model.limits]
    while True:
        program = Program(model.when)
        bid = add_bid(program, model, market, capacity_kw)
        plan = _Plan(program, model, market, bid, memory, most_sum, active)
        x = Solver(program, interior=True).solve().x
        policy = Policy(plan.u.value(x)[0], plan.gains.value(x), plan.trades.value(x))
        excesses = _excesses(model, policy, plan.w, most_sum)
        broken = [
            worst_parts(np.where(own, -1, each), ROUNDING)
            for own, each in zip(active, excesses, strict=True)
        ]
        if not any(each.any() for each in broken):
            break
        active = [own | new for own, new in zip(active, broken, strict=True)]
    for limits, excess in zip(model.limits, excesses, strict=True):
        if excess.max() > ROUNDING:
            row, step = np.unravel_index(excess.argmax(), excess.shape)
            raise NumericalError(
                f"the solver's plan breaks {limits.names[row]} at {model.when(int(step))} by a "
                f"share of {excess.max():.2g}, so it is not offered; check the units"
            )
    return Offer.of(model, market, bid.capacity.value(x), bid.baseline.value(x), policy)


def _likely(model: Model, limits: Limits) -> Mask:
    """At each step, the limit that the sun and active power alone could break furthest, if any."""
    middle, half = (np.zeros(limits.weights.shape[1:]) for _ in range(2))
    inputs, active = len(model.inputs), ~model.reactive
    middle[:inputs] = active * (model.most + model.least) / 2
    half[:inputs], half[-1] = active * (model.most - model.least) / 2, 1.0
    spread = np.einsum("lpt,pt->lt", np.abs(limits.weights), half)
    return worst_parts(limits.excess(limits.values(middle), spread) / limits.scale, ROUNDING)


def _excesses(model: Model, policy: Policy, w: Array, most_sum: float) -> list[Array]:
    """How far each limit's worst case is beyond it, as a share of its size; exact where positive.

    It uses neither the program's states nor its dual variables.
    """
    z = model.respond(policy.nominal, np.zeros(model.steps))
    dz, found = model.respond(policy.gains, w, linear=True), []
    for limits in model.limits:
        responses = limits.change(dz)
        excess = limits.excess(limits.values(z), np.abs(responses).sum(axis=0))
        doubtful = excess > 0
        signal = responses[: model.steps, doubtful].T
        excess[doubtful] -= np.abs(signal).sum(axis=1) - worst_case(signal, most_sum)
        found.append(excess / limits.scale)
    return found


class _Plan:
    """The nominal trajectory, and the response to each uncertain entry as a copy of the system.

    Only the `active` limits hold. Where none of the network's feels it, nothing is gained by
    reactive power or by answering the sun, so those get no variables.
    """

    def __init__(
        self,
        program: Program,
        model: Model,
        market: Market,
        bid: Bid,
        memory: int,
        most_sum: float,
        active: list[Mask],
    ) -> None:
        self.program, self.model, self.most_sum = program, model, most_sum
        steps, delay = model.steps, market.delay(model.portfolio.hours)
        if delay is not None and memory <= delay < steps:
            raise InputError(
                "recourse must be longer than the intraday delay, or nothing is traded"
            )
        felt = np.zeros(
            model.limits[0].weights.shape[1:], dtype=bool
        )  # by the network, at each step
        for limits, chosen in list(zip(model.limits, active, strict=True))[model.own_limits :]:
            felt |= (limits.weights * chosen[:, None]).any(axis=0)
        sunny = [np.diag(model.sun.high > model.sun.low)] if model.sun else []
        impulse = np.vstack([np.eye(steps), *sunny])
        is_signal = (np.arange(len(impulse)) < steps)[:, None]
        self.w = impulse * ~is_signal
        seen = (impulse * (is_signal | felt[-1])).cumsum(axis=1) > 0
        age = seen.cumsum(axis=1) - 1
        fresh = seen & (age < memory)
        useful = (
            ~model.reactive
            | felt[: len(model.inputs)]
            | (np.diff(model.blocks) == 0).any(axis=1)[:, None]
        )

        self.u = add_inputs(program, model, 1, useful)
        self.gains = add_inputs(program, model, len(impulse), fresh[:, None] & useful)
        self.trades = program.variable("", seen.shape, where=fresh & (age >= (delay or steps)))
        x, dx = add_states(program, model, self.u), add_states(program, model, self.gains, seen)
        z = Affine.stacked([self.u, x, Affine.of(np.zeros((1, 1, steps)))])[0]
        dz = Affine.stacked([self.gains, dx, Affine.of(self.w[:, None])])

        error = (self.u * model.power).sum(-2)[0] - bid.baseline
        errors = (
            (self.gains * model.power).sum(-2) - self.trades - impulse * is_signal * bid.capacity
        )
        if market.tolerance:
            room = market.tolerance * bid.capacity - self._spread(errors)
            for sign in (1, -1):
                program.require(
                    "tracking error beyond its tolerance", sign * error - room, upper=0.0
                )
        else:
            program.equate(error)
            program.require("tracking error", errors, 0.0, 0.0, where=seen)
        for limits, chosen in zip(model.limits, active, strict=True):
            if chosen.any():
                unit = np.abs(limits.weights).max(axis=1)[
                    chosen
                ]  # voltages move by millionths a kW
                unit[unit == 0] = 1.0
                spread = self._spread(limits.picked(dz, chosen) * (1 / unit)) * unit
                nominal = limits.picked(z, chosen)
                limits.require(program, chosen, nominal - spread, nominal + spread)
                is_reactive = np.array([name.endswith("_kvar") for name in limits.names])
                if (idle := is_reactive[chosen.nonzero()[0]]).any():
                    # Left to wander, spare reactive power would break one inverter row after another.
                    size = program.variable("", (idle.sum(),), 0.0)
                    for sign in (1, -1):
                        program.require("", (sign * nominal + spread)[idle] - size, upper=0.0)
                    program.prefer(size)

    def _spread(self, responses: Affine) -> Affine:
        """For responses of shape (entries, limits), a bound on how far each limit's value can move.

        The sets are symmetric, so one bound serves both sides.
        """
        steps = self.model.steps
        spread = _dual(self.program, responses[:steps], self.most_sum)
        if responses.shape[0] > steps:
            spread += _dual(self.program, responses[steps:], np.inf)
        return spread


def _dual(program: Program, c: Affine, most_sum: float) -> Affine:
    """For each column c, a bound on ``c @ r`` over ``|r| <= 1``, ``|cumsum r| <= most_sum``.

    The least such bound is exact: it is ``|a|_1 + most_sum |b|_1``, where a is c less the sums of b
    from each step on. Only the steps at which c can be other than zero get variables.
    """
    used = c.weights.any(axis=0) | (c.constant != 0)
    inside = np.logical_or.accumulate(used) & np.logical_or.accumulate(used[::-1])[::-1]
    # A short stretch can do anything within the box, if the running sum starts where it suits.
    summed = inside.sum(axis=0) > most_sum + np.minimum(most_sum, inside.argmax(axis=0))
    inside = np.where(summed, inside, used)
    a = program.variable("", (2, *c.shape), 0.0, where=inside)
    rest, bound = c - a[0] + a[1], (a[0] + a[1]).sum(-2)
    program.equate(rest, where=inside & ~summed)
    if summed.any():
        later = np.minimum(np.arange(1, len(used) + 1), len(used) - 1)
        goes_on = (np.arange(len(used)) < len(used) - 1)[:, None]
        edges = summed & (inside | inside[later])
        b = program.variable("", (2, *c.shape), 0.0, where=edges)
        program.equate(rest - rest[later] * goes_on - b[0] + b[1], where=edges)
        reach = np.minimum(most_sum, np.arange(1, len(used) + 1))[:, None]
        bound += ((b[0] + b[1]) * reach).sum(-2)
    return bound
