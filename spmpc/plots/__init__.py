"""Plots. Each draws on the axes `ax`, or on new ones, and returns them."""

from spmpc.plots._runs import average, disturbances, inputs, layer, leeway, states
from spmpc.plots._sets import polytope, sets, sets_by_phase
from spmpc.plots._sweep import sweep

__all__ = [
    "average",
    "disturbances",
    "inputs",
    "layer",
    "leeway",
    "polytope",
    "sets",
    "sets_by_phase",
    "states",
    "sweep",
]
