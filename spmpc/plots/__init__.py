"""Plots. Each draws on the axes `ax`, or on new ones, and returns them."""

from spmpc.plots.geometry import polytope, sets, sets_by_phase
from spmpc.plots.output import account, debt, prediction_error
from spmpc.plots.savings import sweep
from spmpc.plots.trajectories import (
    average,
    disturbances,
    inputs,
    layer,
    leeway,
    loss_price,
    plan,
    states,
)

__all__ = [
    "account",
    "average",
    "debt",
    "disturbances",
    "inputs",
    "layer",
    "leeway",
    "loss_price",
    "plan",
    "polytope",
    "prediction_error",
    "sets",
    "sets_by_phase",
    "states",
    "sweep",
]
