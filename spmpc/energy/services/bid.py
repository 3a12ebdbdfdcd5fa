"""The variables that every plan has: the bid, the inputs and the states."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from invariant.arrays import Array, Mask, expect
from spmpc.energy.lp import Affine, Program
from spmpc.energy.parameters import Range
from spmpc.energy.profiles import common_stamps, count_steps
from spmpc.energy.services.model import Model
from spmpc.energy.services.portfolio import Market


class Bid(NamedTuple):
    capacity: Affine
    baseline: Affine


def add_bid(program: Program, model: Model, market: Market, capacity_kw: float | None) -> Bid:
    """Variables for both, and what they earn. The capacity may be given."""
    expect(market, Market, "market")
    hours, steps = model.portfolio.hours, model.steps
    if capacity_kw is None:
        length = (
            steps
            if market.block is None
            else count_steps(market.block, 3600 * hours, "Market.block")
        )
        block = np.arange(steps) // length
        capacity = program.variable("", (block[-1] + 1,), 0.0)[block]
    else:
        capacity = Affine.of(np.full(steps, Range(0).checked(capacity_kw, "capacity_kw")))
    baseline = program.variable("", (steps,))
    reward, price = (
        during(model, getattr(market, key), f"Market.{key}")
        for key in ("reward_per_kw_h", "energy_per_kwh")
    )
    program.minimise(hours * (price * baseline - reward * capacity))
    return Bid(capacity, baseline)


def during(model: Model, profile: Any, name: str) -> Array:
    """A number, or a series on the portfolio's stamps, over the model's steps."""
    if isinstance(profile, pd.Series):
        common_stamps(
            {"the portfolio": model.portfolio.stamps, name: pd.DatetimeIndex(profile.index)}
        )
        profile = profile.to_numpy()[model.first : model.first + model.steps]
    return np.full(model.steps, profile)


def add_inputs(program: Program, model: Model, copies: int, where: Mask | None = None) -> Affine:
    """Inputs of shape (copies, inputs, steps) that stay put within their blocks."""
    free = model.blocks == np.arange(model.steps)
    u = program.variable("", (copies, *free.shape), where=free if where is None else free & where)
    return u[:, np.arange(len(free))[:, None], model.blocks]


def add_states(program: Program, model: Model, u: Affine, moved: Mask | None = None) -> Affine:
    """The states at the end of each step.

    With `moved`, they are a response: they start at zero, do not drift, and stay zero until then.
    """
    shape = (u.shape[0], len(model.states), model.steps)
    free = np.pad(
        np.ones((1, model.steps), dtype=bool) if moved is None else moved, ((0, 0), (1, 0))
    )
    x = program.variable("", (*shape[:2], model.steps + 1), where=free[:, None])
    change = x[..., 1:] - x[..., :-1].mapped(model.A) - u.mapped(model.B)
    if moved is None:
        change = (
            change
            - model.drift
            - model.A[..., 0] @ model.x0[:, None] * (np.arange(model.steps) == 0)
        )
    program.equate(change, where=free[:, None, 1:])
    return x[..., 1:]
