"""A pandapower network from tables of buses and of lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invariant.base.errors import InputError
from invariant.base.optional import optional
from spmpc.energy.base.parameters import Range
from spmpc.energy.network.columns import columns_of

_HERTZ = 50
_LOAD_BUS, _SLACK_BUS = 1, 3  # MATPOWER's codes for the type of a bus
_BUS_NUMBERS = 1_000_000  # pandapower's look-up tables are as long as the highest number


# The names of what a bus or a line may carry in other formats, and a table here may not.
_OF_A_BUS = r"([pq]([dgl]|_?load|_?gen)?|[gb]s|load|demand|gen\w*|shunt\w*)(_.*)?|.*_[km](w|va|var)"
_OF_A_LINE = r"([rxbgc]|ratio|tap\w*|angle|shift|rat(e|ing)\w*|parallel|[si]_?max|max_[si])(_.*)?"


def net_from_tables(
    buses: Any,
    lines: Any,
    base_mva: float,
    slack_pu: float,
    bus_options: Mapping[str, Any] | None = None,
    line_options: Mapping[str, Any] | None = None,
) -> Any:
    """The pandapower network behind `Network.from_tables`, with how each table was read."""
    pp = optional("pandapower")
    base = Range(0, above=True).checked(base_mva, "base_mva")
    with columns_of(buses, "buses", bus_options) as columns:
        if idle := columns.keep_in_service():
            raise InputError(
                f"line {idle[0]}: the bus is out of service; remove it, with its lines"
            )
        labels, kinds, kv = map(columns.numbers, ["bus", "type", "base_kv"])
        p, q = (columns.numbers(name, default=0.0) for name in ("p_mw", "q_mvar"))
        columns.refuse_unread(_OF_A_BUS)
        readings = [f"buses: {columns.table.reading()}"]
    with columns_of(lines, "lines", line_options) as columns:
        every = columns.table.lines
        in_service = ~np.isin(every, columns.keep_in_service())
        *ends, r, x = map(columns.numbers, ["from_bus", "to_bus", "r_pu", "x_pu"])
        b = columns.numbers("b_pu", default=0.0)
        columns.refuse_unread(_OF_A_LINE)
        readings.append(f"lines: {columns.table.reading()}")
    if (
        len(set(labels)) < len(labels)
        or (labels % 1).any()
        or not 0 <= labels.min() <= labels.max() < _BUS_NUMBERS
    ):
        raise InputError(f"each bus needs its own whole number, from 0 to {_BUS_NUMBERS - 1:,}")
    if (kinds == _SLACK_BUS).sum() != 1 or not np.isin(kinds, (_LOAD_BUS, _SLACK_BUS)).all():
        raise InputError("one bus must be of type 3, the slack, and all the others of type 1")
    if (kv <= 0).any() or np.ptp(kv):
        raise InputError(
            "every bus needs the same positive base_kv; for transformers use pandapower"
        )
    numbers = np.flatnonzero(in_service)  # a line keeps the number of its row
    for line, pair, resistance, reactance in zip(numbers, np.transpose(ends), r, x, strict=True):
        if not np.isin(pair, labels).all() or pair[0] == pair[1]:
            raise InputError(
                f"line {line} must join two of the buses, not {pair[0]:g} and {pair[1]:g}"
            )
        if resistance < 0 or reactance <= 0:
            raise InputError(f"line {line} needs r_pu >= 0 and x_pu > 0")
    net = pp.create_empty_network(f_hz=_HERTZ, sn_mva=base)
    ohms = kv[0] ** 2 / base
    labels = labels.astype(int)
    pp.create_buses(net, len(labels), kv, index=labels)
    pp.create_ext_grid(
        net, labels[kinds == _SLACK_BUS][0], Range(0.5, 1.5).checked(slack_pu, "slack_pu")
    )
    pp.create_loads(net, labels, p, q)
    nanofarads = 1e9 * b / ohms / (2 * np.pi * _HERTZ)
    pp.create_lines_from_parameters(
        net, *np.array(ends, dtype=int), 1.0, r * ohms, x * ohms, nanofarads, np.inf, index=numbers
    )
    net["readings"] = readings
    return net
