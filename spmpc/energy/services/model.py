"""A portfolio over one stretch of time, as one linear system with limits."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from invariant.arrays import Array, Indices
from invariant.errors import InputError
from spmpc.energy.assets.battery import Battery
from spmpc.energy.assets.dynamics import Dynamics
from spmpc.energy.assets.supply import PV, Load
from spmpc.energy.services.limits import Limits, polygon
from spmpc.energy.services.network import Network
from spmpc.energy.services.portfolio import Portfolio
from spmpc.energy.services.signals import Interval
from spmpc.energy.site import State
from spmpc.files import prefixed


class Model:
    """``x+ = Ax + Bu + drift`` for all the assets, with `limits` on ``z = (u, x+, w)``.

    w runs from -1 to 1 as the irradiance crosses the interval `sun`. Time is the last axis.

    Attributes
    ----------
    inputs, states : list of str
    power : (inputs, 1) array
        The metered kW for each unit of each input.
    blocks : (inputs, steps) array
        The step at which each input was last free to change.
    reactive : (inputs, 1) array
        Whether each input is reactive power.
    own_limits : int
        How many of the `limits` are the assets' own. The network's follow.
    outputs : dict
        Each asset's limits on its states.
    margin : float
        The least margin of the check (4.20) over the steps; inf with no network.
    """

    def __init__(
        self, portfolio: Portfolio, steps: range, state: State, sun: Interval | None = None
    ) -> None:
        self.portfolio, self.first, self.steps, self.sun = portfolio, steps.start, len(steps), sun
        self.stamps = portfolio.stamps[steps.start : steps.stop]
        self._windows = {
            name: portfolio.window(name, steps.start, len(steps)) for name in portfolio.assets
        }
        parts = {name: a.dynamics(self._windows[name]) for name, a in portfolio.flexible.items()}
        self.inputs = [f"{name}.{each}" for name, part in parts.items() for each in part.inputs]
        self.states = [f"{name}.{each}" for name, part in parts.items() for each in part.states]
        self.x0 = np.array(
            [state[name][each] for name, part in parts.items() for each in part.states]
        )
        m, n = len(self.inputs), len(self.states)
        self._eye = np.eye(m + n + 1)[..., None]
        self.A, self.B, self.drift = (
            np.zeros((n, n, 1)),
            np.zeros((n, m, len(steps))),
            np.zeros((n, len(steps))),
        )
        self.power, self.blocks = np.zeros((m, 1)), np.zeros((m, len(steps)), dtype=np.intp)
        self.least, self.most = np.zeros((2, m, len(steps)))
        self.limits: list[Limits] = []
        self.outputs: dict[str, Limits] = {}
        self.spans: dict[str, tuple[slice, slice]] = {}
        u = x = slice(0, 0)
        for name, part in parts.items():
            u, x = (
                slice(u.stop, u.stop + len(part.inputs)),
                slice(x.stop, x.stop + len(part.states)),
            )
            self.A[x, x], self.B[x, u], self.drift[x] = part.A, part.B, part.drift
            self.power[u] = part.power * (name in portfolio.providers)
            self.blocks[u] = _block_starts(steps, portfolio.hold[name])
            self.least[u], self.most[u], self.spans[name] = part.least, part.most, (u, x)
            self._add_own_limits(name, part)
        if sun is not None and len(sun.low) != len(steps):
            raise InputError(f"sun has {len(sun.low)} steps, but the plan has {len(steps)}")
        if sun is not None and not any(isinstance(a, PV) for a in portfolio.assets.values()):
            raise InputError("sun is the irradiance on the portfolio's PV, and it has none")
        self.margin, self.own_limits = np.inf, len(self.limits)
        self.reactive = np.array([[name.endswith(".reactive_kvar")] for name in self.inputs])
        if portfolio.network is not None:
            self._add_loads(portfolio.network, parts)
            self._add_network_limits(portfolio.network)

    def when(self, step: int) -> str:
        return self.portfolio.when(self.first + step)

    def respond(self, u: Array, w: Array, *, linear: bool = False) -> Array:
        """z for inputs of shape (..., inputs, steps). If `linear`, with no start and no drift."""
        x = np.empty((*u.shape[:-2], len(self.states), self.steps))
        pushed = np.einsum("ijt,...jt->...it", self.B, u) + self.drift * (not linear)
        before = self.x0 * (not linear)
        for step in range(self.steps):
            x[..., step] = before = before @ self.A[..., 0].T + pushed[..., step]
        return np.concatenate([u, x, np.broadcast_to(w, u[..., 0, :].shape)[..., None, :]], axis=-2)

    def deviation(self, irradiance: Array) -> Array:
        """w for scenarios of irradiance. Where the interval has no width, it is zero."""
        assert self.sun is not None
        half = (self.sun.high - self.sun.low) / 2
        return np.asarray((irradiance - self.sun.low - half) / np.where(half > 0, half, np.inf))

    def _add(self, names: list[str], weights: Array, *rest: object, **kinds: bool) -> Limits:
        self.limits.append(Limits.of(names, self.steps, weights, *rest, **kinds))
        return self.limits[-1]

    def _add_own_limits(self, name: str, part: Dynamics) -> None:
        asset, (u, x) = self.portfolio[name], self.spans[name]
        on_u, on_x = self._eye[u], self._eye[len(self.inputs) :][x]
        self._add(self.inputs[u], on_u, 0.0, part.least, part.most, physical=True)
        names = self.states[x] if part.C is None else [f"{name}.{each}" for each in part.outputs]
        weights = on_x if part.C is None else np.tensordot(part.C, on_x, 1)
        is_battery = isinstance(asset, Battery)
        self.outputs[name] = self._add(
            names, weights, 0.0, part.low, part.high, physical=is_battery, late=True
        )
        if is_battery and asset.reactive:
            normals, distance = polygon()
            weights, most = np.tensordot(normals / distance, on_u, 1), part.most[0]
            self._add(
                [f"{name}.apparent_kva"] * len(normals),
                weights,
                0.0,
                -most,
                most,
                physical=True,
                rare=True,
            )

    def _add_loads(self, network: Network, parts: Mapping[str, Dynamics]) -> None:
        """The kW and then the kvar at every bus are ``loading @ z + loads``."""
        count = len(network.buses)
        self.loads = np.zeros((2 * count, self.steps))
        self.loading = np.zeros((2 * count, len(self._eye), self.steps))
        for name, asset in self.portfolio.assets.items():
            (active, reactive), window = self.portfolio.places[name], self._windows[name]
            if isinstance(asset, Load):
                self.loads[active] += window["power_kw"]
                self.loads[count + reactive] += window["reactive_kvar"]
            elif isinstance(asset, PV):
                ends = (
                    [{"irradiance_w_m2": each} for each in (self.sun.low, self.sun.high)]
                    if self.sun
                    else [{}, {}]
                )
                lit = (dataclasses.replace(window, forecasts=each) for each in ends)
                low, high = (asset.offered_kw(each, each.__getitem__) for each in lit)
                self.loads[active] -= (low + high) / 2
                self.loading[active, -1] -= (high - low) / 2
            else:
                u = self.spans[name][0]
                self.loading[active, u] += parts[name].power
                if isinstance(asset, Battery) and asset.reactive:
                    self.loading[count + reactive, u.stop - 1] += 1.0

    def _add_network_limits(self, network: Network) -> None:
        """Linearise at each step about the forecast, with the controlled assets at zero."""
        tangents = []
        for step, loads in enumerate(self.loads.T):
            with prefixed(f"at {self.when(step)}"):
                tangents.append(network.linearise(*np.split(loads, 2)))
        self.margin = min(each.margin for each in tangents)

        def linear(quantity: str, rows: object) -> tuple[Array, Array]:
            pairs = [getattr(each, quantity) for each in tangents]
            weights = [slope[rows] @ self.loading[..., t] for t, (_, slope) in enumerate(pairs)]
            return np.stack(weights, -1), np.stack([value[rows] for value, _ in pairs], -1)

        buses = pd.Series(range(network.real), network.buses[: network.real])
        inner = buses.drop(network.slack)
        names = [f"bus {bus}.voltage_pu" for bus in inner.index]
        self.voltages = self._add(
            names, *linear("voltage_pu", inner.to_numpy()), *network.voltage_pu, rare=True
        )
        if network.peak_kw:
            most = np.array(list(network.peak_kw.values()))[:, None]
            names, rows = (
                [f"bus {bus}.power_kw" for bus in network.peak_kw],
                buses[list(network.peak_kw)],
            )
            self._add(names, *linear("power_kw", rows.to_numpy()), -most, most, rare=True)
        if len(ratings := network.ratings_a):
            normals, distance = polygon()
            turns = (normals @ [1, -1j]) / distance
            weights, constant = (
                np.concatenate([(turn * each).real for turn in turns])
                for each in linear("current_a", slice(None))
            )
            most = np.tile(ratings.to_numpy(), len(turns))[:, None]
            names = [f"{end}.current_a" for end in ratings.index] * len(turns)
            self._add(names, weights, constant, -most, most, rare=True)


def _block_starts(steps: range, hold: int) -> Indices:
    """Blocks are counted from the portfolio's first stamp."""
    return np.asarray(np.maximum(np.array(steps) // hold * hold - steps.start, 0))
