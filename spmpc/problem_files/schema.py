"""The tables and keys of a problem file. `DEPTHS` lists the values that may vary with the phase."""

from typing import Any

import pydantic

from spmpc.base.files import Table


class SystemTable(Table):
    A: Any
    B: Any
    D: Any = None
    step: Any = None
    continuous: bool = False
    capacity: Any = None
    states: list[str] = pydantic.Field(default_factory=list)
    inputs: list[str] = pydantic.Field(default_factory=list)
    disturbances: list[str] = pydantic.Field(default_factory=list)


class BoxTable(Table):
    lower: Any
    upper: Any


class InputTable(BoxTable):
    rate_limit: Any = None


class ForecastTable(BoxTable):
    method: str | None = None


class DisturbanceTable(Table):
    law: str | None = None
    file: str | None = None
    mean: Any = None
    half_width: Any = None
    std: Any = None
    cut: Any = None
    covariance: Any = None
    risk: Any = None
    points: Any = None
    weights: Any = None
    margin: Any = None
    padding: Any = None
    autoregression: Any = None
    persistence: Any = None  # its old name
    step: Any = None
    clock: str | None = None
    columns: list[str] | None = None


class ConstraintTable(Table):
    g: Any = None
    H: Any = None
    h: Any = None
    on_input: Any = None
    on_move: Any = None
    state: str | None = None
    input: str | None = None
    at_least: Any = None
    at_most: Any = None
    loss: str | None = None
    allowed: Any = None
    max_loss: Any = None
    forgetting: Any = 1.0
    counted: Any = True
    name: str | None = None
    repay: bool = False
    max_slack: Any = None
    joint: bool | None = None
    group: str | None = None


class ControllerTable(Table):
    layers: Any = None
    spending: str | None = None
    horizon: Any = None
    method: str | None = None
    recourse: str | None = None
    policy: str | None = None  # its old name


class QuadraticTable(Table):
    Q: Any
    R: Any
    terminal: Any = None
    reference: Any = None


class TrackingTable(Table):
    reference: Any
    weight: Any


class MovesTable(Table):
    weight: Any


class PeakTable(Table):
    charge: Any


class CostTable(Table):
    name: str = "cost"
    price: Any = None
    price_per_hour: Any = None
    quadratic: QuadraticTable | None = None
    tracking: TrackingTable | None = None
    moves: MovesTable | None = None
    peak: PeakTable | None = None


class SimulationTable(Table):
    x0: Any = None
    last_input: Any = None
    start: Any = None
    steps: Any = None
    runs: int | None = None
    seed: int | None = None


class ProblemFile(Table):
    period: Any
    system: SystemTable
    input: InputTable
    domain: BoxTable
    disturbance: DisturbanceTable
    forecast: ForecastTable | None = None
    constraint: list[ConstraintTable] = pydantic.Field(default_factory=list)
    controller: ControllerTable = pydantic.Field(default_factory=ControllerTable)
    cost: CostTable = pydantic.Field(default_factory=CostTable)
    simulation: SimulationTable = pydantic.Field(default_factory=SimulationTable)


class LawFile(Table):
    disturbance: DisturbanceTable
    forecast: ForecastTable | None = None


_BY_DEPTH = [
    "h at_least at_most max_loss counted cut margin risk",
    "capacity lower upper mean half_width std weights padding "
    "g on_input on_move price price_per_hour reference weight charge",
    "A B D H Q R terminal covariance points",
]
DEPTHS = {key: depth for depth, keys in enumerate(_BY_DEPTH) for key in keys.split()}
PER_ROW = "h", "on_input", "on_move"
"""Beside an `H`, these have an entry for each of its rows, and so lie one level deeper."""
