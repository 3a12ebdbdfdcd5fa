"""A distribution network and its limits. pandapower holds it, and solves its exact power flow."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from invariant.arrays import Array, as_array
from invariant.convert import optional
from invariant.errors import InputError
from spmpc import text
from spmpc.energy.parameters import Range
from spmpc.energy.services.powerflow import Circuit, Phasors
from spmpc.energy.services.tables import net_from_tables

_NO_LIMIT_A = 1e6  # pandapower's cases write "no limit" as a huge number
_OPTIONS = {"numba": False, "lightsim2grid": False, "voltage_depend_loads": False}


class Flow(NamedTuple):
    """By bus, the voltage and the power drawn; at the slack bus, the power bought from above.

    The currents are those at both ends of each branch that has a limit.
    """

    voltage_pu: pd.Series[float]
    power_kw: pd.Series[float]
    current_a: pd.Series[float]


@dataclass(frozen=True, repr=False)
class Linearisation:
    """The power flow's tangent at an operating point.

    Each pair is a value there, and its derivative by the kW and then the kvar drawn at each bus.
    The currents are phasors. `margin` is positive where the thesis's check (4.20) holds.
    """

    network: Network
    loads: Array
    voltage_pu: tuple[Array, Array]
    power_kw: tuple[Array, Array]
    current_a: tuple[Phasors, Phasors]
    margin: float

    def flow(self, load_kw: Any = None, load_kvar: Any = None) -> Flow:
        """What the tangent predicts for other loads. Its error is of second order, either way."""
        change = self.network.loads(load_kw, load_kvar) - self.loads
        voltage, power, current = (
            value + slope @ change
            for value, slope in (self.voltage_pu, self.power_kw, self.current_a)
        )
        return self.network.labelled(voltage, power, np.abs(current))


class Network:
    """A balanced network with one slack bus, on which every other bus has a given power.

    Parameters
    ----------
    net : pandapowerNet
        It is copied. Its lines and transformers keep their ratings.
    voltage_pu : (float, float)
        The band for every bus but the slack.
    peak_kw : mapping, optional
        For some buses, the most power that may be drawn or fed in there.
    current_a : mapping, optional
        For some lines, a rating in place of their own.
    own_loads : bool
        Whether its own loads and static generators stay, as a constant background.
    """

    def __init__(
        self,
        net: Any,
        *,
        voltage_pu: tuple[float, float] = (0.9, 1.1),
        peak_kw: Mapping[int, float] | None = None,
        current_a: Mapping[int, float] | None = None,
        own_loads: bool = True,
    ) -> None:
        pp = optional("pandapower")
        if not isinstance(net, pp.pandapowerNet):
            raise InputError(f"net must be a pandapower network, not {type(net).__name__}")
        self.voltage_pu = as_array(voltage_pu, "voltage_pu", 1)
        if self.voltage_pu.shape != (2,) or not 0 <= self.voltage_pu[0] < self.voltage_pu[1]:
            raise InputError(f"voltage_pu must be a band such as (0.9, 1.1), not {voltage_pu}")
        self._net = net = copy.deepcopy(net)
        if not own_loads:
            net.load["in_service"] = net.sgen["in_service"] = False
        self.buses: list[int] = net.bus.index[net.bus["in_service"]].tolist()
        self.real = len(self.buses)
        """The buses after so many are virtual."""
        self._hosts = list(range(self.real))
        self.peak_kw = {
            self.buses[self.place(bus, "peak_kw")]: Range(0).checked(limit, f"peak_kw[{bus}]")
            for bus, limit in (peak_kw or {}).items()
        }
        for line, limit in (current_a or {}).items():
            if line not in net.line.index:
                raise InputError(f"current_a names line {line!r}, which the network lacks")
            rating = Range(0, above=True).checked(limit, f"current_a[{line}]") / 1000
            net.line.loc[line, ["max_i_ka", "df"]] = rating / net.line.at[line, "parallel"], 1.0
        self._read()

    @staticmethod
    def from_tables(
        buses: Any, lines: Any, *, base_mva: float = 1.0, slack_pu: float = 1.0, **limits: Any
    ) -> Network:
        """A network from two tables, each a DataFrame or a CSV file.

        `buses` has bus, type (3 for the slack, otherwise 1), base_kv, p_mw and q_mvar. `lines` has
        from_bus, to_bus, r_pu, x_pu and, if it likes, b_pu. Lines are numbered from 0.
        """
        return Network(net_from_tables(buses, lines, base_mva, slack_pu), **limits)

    def __repr__(self) -> str:
        return f"Network({self.real} buses, slack {self.slack})"

    def place(self, bus: Any, name: str) -> int:
        if isinstance(bus, bool) or bus not in self.buses:
            raise InputError(
                f"{name} names bus {bus!r}, but the buses are {text.spans(self.buses)}"
            )
        return self.buses.index(bus)

    def behind(self, resistors: Sequence[tuple[int, float]]) -> Network:
        """A copy with a virtual bus behind each (bus, ohms). They come last in `buses`."""
        pp, extended = optional("pandapower"), copy.deepcopy(self)
        for bus, ohms in resistors:
            new = pp.create_bus(extended._net, self._net.bus.at[bus, "vn_kv"])
            # pandapower's first guess divides by the reactance.
            pp.create_line_from_parameters(extended._net, bus, new, 1, ohms, 1e-3 * ohms, 0, np.inf)
            extended.buses.append(int(new))
            extended._hosts.append(self.buses.index(bus))
        extended._read()
        return extended

    def _read(self) -> None:
        """Check the network, and take the admittances from pandapower."""
        pp, net = optional("pandapower"), self._net
        slacks = net.ext_grid["bus"][net.ext_grid["in_service"]].tolist()
        if len(slacks) != 1:
            raise InputError(f"a network needs exactly one slack bus (ext_grid), not {len(slacks)}")
        for kind in ("gen", "xward", "dcline", "svc", "tcsc", "ssc", "vsc"):
            if kind in net and net[kind]["in_service"].any():
                raise InputError(f"the network has a {kind}, but only the slack may hold a voltage")
        if apart := optional("pandapower.topology").unsupplied_buses(net):
            raise InputError(
                f"the network is not connected: no line leads from the slack bus, {slacks[0]}, to "
                f"bus {text.spans(apart)}"
            )
        if len(self.buses) < 2:
            raise InputError("a network needs at least two buses")
        self.slack: int = slacks[0]
        net.load = net.load[net.load["name"] != "spmpc"]
        self._probes = pp.create_loads(net, self.buses, 0.0, 0.0, name="spmpc")
        self._run()
        inner, lookups = net._ppc["internal"], net._pd2ppc_lookups
        self._nodes, self._base_kva = lookups["bus"][self.buses], 1000 * inner["baseMVA"]
        self._circuit = Circuit(inner["Ybus"].toarray(), int(inner["ref"][0]), inner["V"].copy())
        self._own = inner["Sbus"].copy()
        self._own_kw = 1000 * net.res_bus["p_mw"][self.buses].to_numpy()
        self._own_kw[self.buses.index(self.slack)] += 1000 * net.res_ext_grid["p_mw"].sum()
        amperes = self._base_kva / np.sqrt(3) / inner["bus"][:, 9].real  # column 9 is the base kV
        rows, ratings, self._ends = [], {}, []
        for kind, index, side, rating in _rated_ends(net):
            branch = lookups["branch"][kind][0] + net[kind].index.get_loc(index)
            if inner["branch_is"][branch] and rating < _NO_LIMIT_A:
                row, far = inner["branch_is"][:branch].sum(), side in ("to", "lv")
                node = int(inner["branch"][row, int(far)].real)
                rows.append(inner["Yt" if far else "Yf"][[row]].toarray()[0] * amperes[node])
                ratings[f"{kind} {index} ({side})"] = rating
                self._ends.append((f"res_{kind}", index, f"i_{side}_ka"))
        self._currents = np.reshape(rows, (len(rows), len(self._own)))
        self.ratings_a = pd.Series(ratings, dtype=float)

    def _run(self, **options: Any) -> None:
        pp = optional("pandapower")
        try:
            pp.runpp(self._net, **_OPTIONS, **options)
        except pp.LoadflowNotConverged:
            raise InputError(
                "the power flow has no solution: the network cannot carry that load"
            ) from None

    def loads(self, load_kw: Any, load_kvar: Any) -> Array:
        """The kW and then the kvar at every bus, from mappings by bus, or from full arrays."""
        both = np.zeros((2, len(self.buses)))
        for row, given, name in zip(
            both, (load_kw, load_kvar), ("load_kw", "load_kvar"), strict=True
        ):
            if isinstance(given, np.ndarray) and given.shape == row.shape:
                row += as_array(given, name, 1)
            elif isinstance(given, Mapping | pd.Series):
                for bus, value in given.items():
                    row[self.place(bus, name)] = Range().checked(value, f"{name}[{bus}]")
            elif given is not None:
                raise InputError(f"{name} must map buses to numbers")
        return both.ravel()

    def linearise(self, load_kw: Any = None, load_kvar: Any = None) -> Linearisation:
        """The tangent of the power flow where these loads, by bus, are added to its own."""
        loads, count, circuit = self.loads(load_kw, load_kvar), len(self.buses), self._circuit
        injection = self._own.copy()
        np.subtract.at(
            injection, self._nodes, (loads[:count] + 1j * loads[count:]) / self._base_kva
        )
        voltage, slope, margin = circuit.tangent(injection)
        slope = (
            slope[:, np.concatenate([self._nodes, self._nodes + len(voltage)])] / -self._base_kva
        )
        here = voltage[self._nodes]
        rise = ((here.conj() / np.abs(here))[:, None] * slope[self._nodes]).real
        gather = np.eye(count)[:, self._hosts]
        power, by_load = gather @ (self._own_kw + loads[:count]), gather @ np.eye(count, 2 * count)
        # The slack bus buys what its node draws, and what flows from there into the network.
        outward = self._base_kva * voltage[circuit.slack].conj() * circuit.Y[circuit.slack]
        beside, top = self._nodes == circuit.slack, self.buses.index(self.slack)
        power[top] = (outward @ voltage).real + (self._own_kw + loads[:count])[beside].sum()
        by_load[top] = (outward @ slope).real + np.append(beside, np.zeros(count))
        currents = self._currents @ voltage, self._currents @ slope
        return Linearisation(self, loads, (np.abs(here), rise), (power, by_load), currents, margin)

    def flow(self, load_kw: Any = None, load_kvar: Any = None) -> Flow:
        """pandapower's exact AC power flow, with these loads added to its own."""
        net, loads = self._net, self.loads(load_kw, load_kvar).reshape(2, -1)
        net.load.loc[self._probes, ["p_mw", "q_mvar"]] = loads.T / 1000
        try:
            self._run(recycle={"bus_pq": True, "trafo": False, "gen": False})
        except InputError:
            self._read()  # or the next run would start from where this one diverged
            raise
        power = np.bincount(self._hosts, self._own_kw + loads[0], len(self.buses))
        power[self.buses.index(self.slack)] = 1000 * net.res_ext_grid["p_mw"].sum()
        currents = [1000 * net[table].at[index, column] for table, index, column in self._ends]
        return self.labelled(net.res_bus["vm_pu"][self.buses].to_numpy(), power, currents)

    def labelled(self, voltage: Any, power: Any, current: Any) -> Flow:
        real = self.buses[: self.real]
        by_bus = (pd.Series(each[: self.real], real) for each in (voltage, power))
        return Flow(*by_bus, pd.Series(current, self.ratings_a.index, float))  # type: ignore[call-arg]


def _rated_ends(net: Any) -> list[tuple[str, int, str, float]]:
    """The kind, the index, the side and the rating in amperes of each end of each branch."""
    line, trafo = net.line, net.trafo
    ratings = {("line", side): 1000 * line["max_i_ka"] for side in ("from", "to")}
    for side in ("hv", "lv"):
        ratings["trafo", side] = 1000 * trafo["sn_mva"] / np.sqrt(3) / trafo[f"vn_{side}_kv"]
    return [
        (kind, index, side, rating)
        for (kind, side), each in ratings.items()
        for index, rating in (each * net[kind]["df"] * net[kind]["parallel"]).items()
    ]
