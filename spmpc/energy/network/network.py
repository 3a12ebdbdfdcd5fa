"""A distribution network, its limits, and its power flow, exact or linear."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError, LimitError
from invariant.base.optional import optional
from spmpc.base import text
from spmpc.energy.base.parameters import Range, as_mapping
from spmpc.energy.network import elements
from spmpc.energy.network.pandapower_net import SolvedNet, add_resistor, read_flow, run_flow
from spmpc.energy.network.powerflow import Phasors
from spmpc.energy.network.tables import net_from_tables

_BAND_PU = (0.9, 1.1)
_MOST_BUSES = 5000  # the tangent is dense: with so many it takes gigabytes, and minutes a step
_AGREEMENT = 1e-6  # of a value, between the tangent and runpp, beyond runpp's own tolerance
_TOLERANCE_PU = 1e-8  # runpp's default mismatch at each bus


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
    The currents are phasors, and `reactive_kvar` is what the slack buys. `margin` is positive where
    the thesis's check (4.20) holds.
    """

    network: Network
    loads: Array
    voltage_pu: tuple[Array, Array]
    power_kw: tuple[Array, Array]
    current_a: tuple[Phasors, Phasors]
    margin: float
    reactive_kvar: tuple[Array, Array]

    def flow(self, load_kw: Any = None, load_kvar: Any = None) -> Flow:
        """What the tangent predicts for other loads. Its error is of second order, either way."""
        return self.network.labelled(self.predict(self.network.loads(load_kw, load_kvar)))

    def predict(self, loads: Array) -> dict[str, Array]:
        pairs = {kind: getattr(self, kind) for kind in (*Flow._fields, "reactive_kvar")}
        flow = {
            kind: value + slope @ (loads - self.loads) for kind, (value, slope) in pairs.items()
        }
        return flow | {"current_a": np.abs(flow["current_a"])}


class Network:
    """A balanced network with one slack bus, on which every other bus has a given power.

    It needs pandapower, which comes with the `energy` extra. With the network's own loads, the
    tangent is checked against `runpp` on the network as it was given.

    Parameters
    ----------
    net : pandapowerNet
        It is copied. Its slack is an external grid or a generator, and keeps its limits on active
        and reactive power. Lines, transformers, impedances and switches keep their ratings and
        `max_loading_percent`. Every other element stays at its set point.
    voltage_pu : (float, float)
        The band for every bus but the slack, per unit. The default is narrowed to each bus's own
        `min_vm_pu` and `max_vm_pu`, and a band that is given replaces those.
    peak_kw : mapping of int to float, optional
        For some buses, the most power that may be drawn or fed in there.
    current_a : mapping of int to float, optional
        For some lines, a rating in amperes in place of their own.
    own_loads : bool
        Whether its own loads, motors and static generators stay, as a constant background.

    Attributes
    ----------
    buses : list of int
        The buses in service, by pandapower's numbers.
    slack : int
        The bus that holds its voltage.
    readings : list of str
        For a network from tables, a line on how each was read. Otherwise it is empty.
    bands : dict of str to DataFrame
        The limits on "voltage_pu", "power_kw" and the slack's "reactive_kvar": the columns "low"
        and "high", with a row for each bus that has any.
    export_is_unclear : bool
        Whether the slack's `min_p_mw` is exactly 0. Cases converted from MATPOWER have that as a
        generator's default, so it is no limit, and a plan that could export warns.

    Raises
    ------
    InputError
        If pandapower is missing; if the network is not connected, or has several buses that hold
        their voltage; if it has an element, a rating or an option that is not modelled, which is
        named; if it cannot carry its own loads, or its tangent differs from `runpp`; or if a limit
        names no bus or line of it.
    LimitError
        If it has more than 5,000 buses.

    Warns
    -----
    UserWarning
        If `voltage_pu` widens a bus's own band, a load is unbalanced, an impedance's `sn_mva` may
        be no rating, or a storage or a ward still draws power without `own_loads`.
    """

    def __init__(
        self,
        net: Any,
        *,
        voltage_pu: tuple[float, float] = _BAND_PU,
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
        net = copy.deepcopy(net)
        if not own_loads:
            elements.drop_loads(net)
        elements.check(net)
        self.readings: list[str] = list(net.get("readings", []))
        self.buses: list[int] = elements.in_use(net, "bus").index.tolist()
        if len(self.buses) > _MOST_BUSES:
            raise LimitError(
                f"the network has {len(self.buses):,} buses, and the limit is {_MOST_BUSES:,}"
            )
        self.real = len(self.buses)
        """The buses after so many are virtual."""
        self._hosts = list(range(self.real))
        self.peak_kw = {
            self.buses[self.place(bus, "peak_kw")]: Range(0).checked(limit, f"peak_kw[{bus}]")
            for bus, limit in as_mapping(peak_kw, "peak_kw", "buses to kW").items()
        }
        for line, limit in as_mapping(current_a, "current_a", "lines to amperes").items():
            if line not in net.line.index:
                raise InputError(f"current_a names line {line!r}, which the network lacks")
            rating = Range(0, above=True).checked(limit, f"current_a[{line}]") / 1000
            net.line.loc[line, "max_i_ka"] = rating / net.line.at[line, "parallel"]
            net.line.loc[line, ["df", "max_loading_percent"]] = 1.0, 100.0
        run_flow(given := copy.deepcopy(net))
        self._net = SolvedNet(net, self.buses)
        self.slack = self._net.slack
        self.bands = {"voltage_pu": self._voltage_bands(given, voltage_pu is _BAND_PU)}
        slack = elements.slack_of(given)
        self.export_is_unclear = bool(elements.numbers(slack, "min_p_mw").iloc[0] == 0)
        self.bands |= self._power_bands(
            slack.drop(columns="min_p_mw") if self.export_is_unclear else slack
        )
        self._check_against(given)

    def _voltage_bands(self, net: Any, is_default: bool) -> pd.DataFrame:
        buses = net.bus.loc[[bus for bus in self.buses if bus != self.slack]]
        low, high = self.voltage_pu
        bands = pd.DataFrame({"low": low, "high": high}, buses.index)
        narrowed = bands.assign(
            low=np.fmax(low, elements.numbers(buses, "min_vm_pu")),
            high=np.fmin(high, elements.numbers(buses, "max_vm_pu")),
        )
        if not is_default and len(widened := buses.index[(narrowed != bands).any(axis=1)]):
            warnings.warn(
                f"voltage_pu=({low:g}, {high:g}) replaces the narrower min_vm_pu or max_vm_pu of "
                f"bus {text.spans(widened.tolist())}; leave it out to keep those",
                stacklevel=3,
            )
        return narrowed if is_default else bands

    def _power_bands(self, slack: pd.DataFrame) -> dict[str, pd.DataFrame]:
        powers = {bus: (-most, most) for bus, most in self.peak_kw.items()}
        found = {}
        for kind, unit, bands in (("power_kw", "p_mw", powers), ("reactive_kvar", "q_mvar", {})):
            low, high = bands.get(self.slack, (-np.inf, np.inf))
            low = np.fmax(low, 1000 * elements.numbers(slack, f"min_{unit}").iloc[0])
            high = np.fmin(high, 1000 * elements.numbers(slack, f"max_{unit}").iloc[0])
            if np.isfinite([low, high]).any():
                bands[self.slack] = low, high
            found[kind] = pd.DataFrame(list(bands.values()), list(bands), ["low", "high"], float)
        return found

    def _check_against(self, given: Any) -> None:
        """Refuse the network unless the tangent has the results in `given`, at its own loads."""
        net, none = self._net, np.zeros(len(self.buses))
        exact = read_flow(given, self.buses, net.ends)
        exact.drawn_kw[self.buses.index(self.slack)] = exact.bought_kva.real
        ours = self._values(net.circuit.solve(net.injection)[0], none, none)
        mismatch = self.real * given["user_pf_options"].get("tolerance_mva", _TOLERANCE_PU)
        for kind, labels, theirs, unit in (
            ("voltage_pu", self.buses, exact.voltage_pu, 1.0),
            ("power_kw", self.buses, exact.drawn_kw, net.base_kva),
            ("reactive_kvar", [self.slack], np.array([exact.bought_kva.imag]), net.base_kva),
            ("current_a", net.ratings_a.index, exact.current_a, net.amperes),
        ):
            own = np.abs(ours[kind]) if kind == "current_a" else ours[kind]
            # The losses add to each mismatch, but by less than it is itself.
            agrees = np.isclose(own, theirs, _AGREEMENT, 2 * mismatch * unit + _AGREEMENT)
            if not agrees.all():
                place = int(np.argmin(agrees))
                raise InputError(
                    f"the network holds something that is not modelled: for {kind} at "
                    f"{'bus ' * (kind != 'current_a')}{labels[place]}, runpp gives "
                    f"{theirs[place]:.6g} and the tangent {own[place]:.6g}"
                )

    @staticmethod
    def from_tables(
        buses: Any,
        lines: Any,
        *,
        base_mva: float = 1.0,
        slack_pu: float = 1.0,
        bus_options: Mapping[str, Any] | None = None,
        line_options: Mapping[str, Any] | None = None,
        **limits: Any,
    ) -> Network:
        """A network at one voltage level, from a table of buses and one of lines.

        Files go through the reader of `data.read_series`, which finds their encoding, separator,
        header and decimal mark. The result's `readings` says how each table was read. A column
        may state another unit: p_mw is also found as "p_kw" or "P (kW)", and converted.

        Parameters
        ----------
        buses : DataFrame, or path of a CSV, .xlsx or Parquet file
            With the columns bus, type (3 for the slack, otherwise 1) and base_kv, and optionally
            each bus's own load as p_mw and q_mvar.
        lines : DataFrame, or path of such a file
            With from_bus, to_bus, r_pu and x_pu, and optionally b_pu. Lines are numbered by their
            rows, from 0, and have no rating. One whose status or in_service is 0 is left out.
        base_mva : float
            The power that is 1 per unit.
        slack_pu : float
            The voltage at the slack bus, from 0.5 to 1.5.
        bus_options, line_options : mapping, optional
            How to read each table: encoding, separator, sheet, header, comment, decimal, strip,
            missing and status, as in `data.read_series`. A good status means "in service".
        **limits : Any
            The keyword arguments of `Network`.

        Returns
        -------
        Network
            With the buses' own numbers.

        Raises
        ------
        InputError
            If a table cannot be read, lacks a value or has an impossible one; if a bus is out of
            service; if a column would change the network but is not modelled, such as Bs, ratio or
            rateA; or if `Network` refuses the result.

        Warns
        -----
        UserWarning
            If any other column of numbers is not read, or the reader warns.
        """
        net = net_from_tables(buses, lines, base_mva, slack_pu, bus_options, line_options)
        return Network(net, **limits)

    def __repr__(self) -> str:
        return f"Network({self.real} buses, slack {self.slack})"

    def place(self, bus: Any, name: str) -> int:
        """Where a bus comes in `buses`. The library calls it.

        Parameters
        ----------
        bus : int
            Its number.
        name : str
            What gave that number, for the message.

        Returns
        -------
        int
            The position, from 0.

        Raises
        ------
        InputError
            If there is no such bus.
        """
        if isinstance(bus, bool) or bus not in self.buses:
            raise InputError(
                f"{name} names bus {bus!r}, but the buses are {text.spans(self.buses)}"
            )
        return self.buses.index(bus)

    def behind(self, resistors: Sequence[tuple[int, float]]) -> Network:
        """A copy with virtual buses behind resistors, for batteries' losses. `Portfolio` calls it.

        Parameters
        ----------
        resistors : sequence of (int, float)
            For each new bus, the bus that it hangs from and the resistance in ohms.

        Returns
        -------
        Network
            The new buses come last in its `buses`, and have no limits.
        """
        extended, net = copy.copy(self), self._net.copied()
        extended.buses = self.buses + [add_resistor(net, bus, ohms) for bus, ohms in resistors]
        extended._hosts = self._hosts + [self.buses.index(bus) for bus, _ in resistors]
        extended._net = SolvedNet(net, extended.buses)
        return extended

    @property
    def ratings_a(self) -> pd.Series[float]:
        """The rating in amperes of each end of each branch that has one, as "line 0 (from)"."""
        return self._net.ratings_a

    @property
    def labels(self) -> dict[str, list[Any]]:
        """The index of each series of a flow, under "voltage_pu", "power_kw" and "current_a".

        If the slack's reactive power has a limit, that bus is under "reactive_kvar".
        """
        real = self.buses[: self.real]
        labels = {"voltage_pu": real, "power_kw": real, "current_a": list(self.ratings_a.index)}
        return labels | (
            {"reactive_kvar": [self.slack]} if len(self.bands["reactive_kvar"]) else {}
        )

    def loads(self, load_kw: Any, load_kvar: Any) -> Array:
        """Loads by bus as one vector, as `solve` takes it.

        Parameters
        ----------
        load_kw, load_kvar : mapping of int to float, or (buses,) array, optional
            The active and the reactive power drawn, by bus or in the order of `buses`. Feeding in
            is negative. By default none.

        Returns
        -------
        (2 * buses,) array
            The kW at every bus, and then the kvar.

        Raises
        ------
        InputError
            If a bus is unknown, or a value is not finite.
        """
        both = np.zeros((2, len(self.buses)))
        for row, (name, given) in enumerate({"load_kw": load_kw, "load_kvar": load_kvar}.items()):
            if isinstance(given, np.ndarray) and given.shape == both[row].shape:
                given = dict(zip(self.buses, as_array(given, name, 1), strict=True))
            for bus, value in as_mapping(given, name, "buses to numbers").items():
                both[row, self.place(bus, name)] = Range().checked(value, f"{name}[{bus}]")
        return both.ravel()

    def linearise(self, load_kw: Any = None, load_kvar: Any = None) -> Linearisation:
        """The tangent of the power flow, where these loads are added to the network's own.

        Parameters
        ----------
        load_kw, load_kvar : mapping of int to float, or (buses,) array, optional
            The active and the reactive power drawn, by bus or in the order of `buses`. Feeding in
            is negative. By default none.

        Returns
        -------
        Linearisation
            Its ``flow(load_kw, load_kvar)`` predicts `flow` for other loads, with an error of
            second order. Its `margin` is positive if the thesis's sufficient check (4.20) holds.

        Raises
        ------
        InputError
            If a bus is unknown, or the network cannot carry the loads.
        """
        loads, count, net = self.loads(load_kw, load_kvar), len(self.buses), self._net
        (kw, kvar), injection, slack = np.split(loads, 2), net.injection.copy(), net.circuit.slack
        np.subtract.at(injection, net.nodes, (kw + 1j * kvar) / net.base_kva)
        voltage, slope, margin = net.circuit.tangent(injection)
        slope = slope[:, np.append(net.nodes, net.nodes + len(voltage))] / -net.base_kva
        here = voltage[net.nodes]
        rise = ((here.conj() / np.abs(here))[:, None] * slope[net.nodes]).real
        by_shunts = 2 * (net.shunt_kw * np.abs(here))[:, None] * rise
        by_load = np.eye(count)[:, self._hosts] @ (np.eye(count, 2 * count) + by_shunts)
        beside = net.nodes == slack
        bought = self._outward_kva(voltage[slack], slope) + np.append(beside, 1j * beside)
        by_load[self.buses.index(self.slack)] = bought.real
        slopes = {"voltage_pu": rise, "power_kw": by_load, "reactive_kvar": bought.imag[None]}
        slopes["current_a"] = net.currents @ slope
        values = self._values(voltage, kw, kvar)
        pairs = {kind: (value, slopes[kind]) for kind, value in values.items()}
        return Linearisation(self, loads, margin=margin, **pairs)

    def _values(self, voltage: Phasors, kw: Array, kvar: Array) -> dict[str, Any]:
        """Every quantity, from the nodes' voltages and the loads added. Currents are phasors."""
        net, slack = self._net, self._net.circuit.slack
        # The slack bus buys what its node draws, and what flows from there into the network.
        bought = self._outward_kva(voltage[slack], voltage) + net.slack_kva
        bought += (kw + 1j * kvar)[net.nodes == slack].sum()
        sizes = np.abs(voltage[net.nodes])
        drawn = net.own_kw + net.shunt_kw * sizes**2 + kw
        return self._gathered(sizes, drawn, bought, net.currents @ voltage)

    def _outward_kva(self, held: complex, voltage: Phasors) -> Any:
        """What flows from the slack's node into its branches and its shunts."""
        circuit = self._net.circuit
        return self._net.base_kva * held * (circuit.Y[circuit.slack] @ voltage).conj()

    def _gathered(
        self, voltage: Array, drawn: Array, bought: complex, current: Any
    ) -> dict[str, Any]:
        """A flow by kind. A virtual bus's power counts at its host, and the slack's is bought."""
        power = np.bincount(self._hosts, drawn, len(self.buses)).astype(float)
        power[self.buses.index(self.slack)] = bought.real
        flow = {"voltage_pu": voltage, "power_kw": power, "current_a": current}
        return flow | {"reactive_kvar": np.array([bought.imag])}

    def flow(self, load_kw: Any = None, load_kvar: Any = None) -> Flow:
        """pandapower's exact AC power flow, with these loads added to the network's own.

        Parameters
        ----------
        load_kw, load_kvar : mapping of int to float, or (buses,) array, optional
            The active and the reactive power drawn, by bus or in the order of `buses`. Feeding in
            is negative. By default none.

        Returns
        -------
        Flow
            Three series: `voltage_pu` and the `power_kw` drawn, by bus, and `current_a` at both
            ends of each rated branch. The slack bus's power is what it buys from above.

        Raises
        ------
        InputError
            If a bus is unknown, or the network cannot carry the loads.
        """
        return self.labelled(self.solve(self.loads(load_kw, load_kvar)))

    def solve(self, loads: Array) -> dict[str, Array]:
        """`flow` on plain arrays. The library calls it.

        Parameters
        ----------
        loads : (2 * buses,) array
            The kW at every bus, and then the kvar.

        Returns
        -------
        dict of str to array
            "voltage_pu" and "power_kw" for every bus, virtual ones included, "current_a", and the
            slack's "reactive_kvar".

        Raises
        ------
        InputError
            If the network cannot carry the loads.
        """
        return self._gathered(*self._net.solve(*np.split(loads, 2)))

    def labelled(self, flow: Mapping[str, Array]) -> Flow:
        """Give the arrays of a power flow their `labels`. The library calls it.

        Parameters
        ----------
        flow : mapping of str to array
            As `solve` gives it.

        Returns
        -------
        Flow
            Without the virtual buses.
        """
        labels = self.labels
        return Flow(*(pd.Series(flow[k][: len(labels[k])], labels[k]) for k in Flow._fields))
