"""The program of a whole site over a stretch of time."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from invariant.base.arrays import Array
from spmpc.energy.assets.base import AssetModel, StepRecord, Window
from spmpc.energy.lp import Affine, SparseProgram
from spmpc.energy.site.site import FleetState, Site

SiteObjective = Literal["cost", "self-reliance"]
OBJECTIVES = ("cost", "self-reliance")

_SOONER = 1e-4  # of two equal exchanges with the grid, the later is preferred: it may never come
_SOONER_STEPS = 24  # over a longer horizon that preference is spread out, so that it stays slight
_CURTAILING = 1.01  # against selling: it must be worse, or nothing would ever be sold
_DEAR = 100.0  # a kW of shortfall, against the dearest other term, so that it is the last resort


def model_site(
    program: SparseProgram,
    site: Site,
    windows: Mapping[str, Window],
    state: FleetState,
    objective: SiteObjective,
) -> dict[str, AssetModel]:
    """Add every asset, the balance of power and the objective. Returns each asset's part."""
    grid, window = site.grid, windows[site.grid.name]
    parts = {
        name: asset.model(program, windows[name], state[name])
        for name, asset in site.assets.items()
        if asset is not grid
    }
    demand = sum((own.power_kw for own in parts.values()), Affine.of(np.zeros(window.steps)))
    own = grid.model(program, window, state[grid.name], program.reach(demand))
    program.equate(demand + own.power_kw)
    if not window.yields:
        _limit_discharge(program, parts, window["export_kw"])
    priced = [wish for wish in program.wishes if wish.price < np.inf]
    shorts = [part.shortfall_kw for part in parts.values() if part.shortfall_kw is not None]
    if objective == "cost":
        grid.model_bill(program, window, state[grid.name], own)
        for wish in priced:
            program.minimise(wish.price * window.lengths * wish.miss)
    else:
        shorts += [wish.kw * wish.miss for wish in priced]  # money has no weight beside energy
        program.costs.clear()
        weights = window.lengths * np.linspace(
            1 + _SOONER * min(window.steps, _SOONER_STEPS), 1, window.steps
        )
        program.minimise(weights * (own.quantities["import_kw"] + own.quantities["export_kw"]))
        for part in parts.values():
            if part.curtailed_kw is not None:
                program.minimise(_CURTAILING * weights * part.curtailed_kw)
    for losses in (part.losses_kw for part in parts.values() if part.losses_kw is not None):
        usual = np.abs(window.arrays["buy_per_kwh"]).mean() if objective == "cost" else 1.0
        program.minimise(usual * window.hours * losses)
    if shorts:
        price = _DEAR * (np.abs(program.gradient()).max() or 1.0)
        for short in shorts:
            program.minimise(price * short)
    return parts | {grid.name: own}


def settle_ties(program: SparseProgram, parts: Mapping[str, AssetModel]) -> None:
    """Of equally good plans, prefer one that stores what is free, and acts sooner.

    What is put off may never be done, since the horizon moves on. A cycle only loses by this.
    """
    for own in parts.values():
        if (storage := own.storage) is not None:
            later = np.linspace(0, 1, storage.gained_kwh.shape[0])
            # At any two steps, taking a kWh out weighs more than putting one in.
            program.prefer((3 + later) * storage.lost_kwh - (2 - later) * storage.gained_kwh)


def _limit_discharge(
    program: SparseProgram, parts: Mapping[str, AssetModel], export_kw: Array
) -> None:
    """A battery can give only what the rest can take.

    The exclusion implies it. Saying so keeps most answers from wasting a surplus in the battery's
    own losses, and so spares most MILPs.
    """
    if np.isinf(export_kw).all():
        return
    for name, own in parts.items():
        if own.storage is not None:
            powers = (part.power_kw for other, part in parts.items() if other != name)
            rest = sum(powers, Affine.of(np.zeros(len(export_kw))))
            most = np.maximum(export_kw, -program.reach(rest)[0])
            program.require("", own.storage.discharge_kw - rest, upper=most)


def commands_of(site: Site, parts: Mapping[str, AssetModel], x: Array) -> dict[str, StepRecord]:
    """Each asset's commands, as an array over the steps for each."""
    planned = {name: part.quantities for name, part in parts.items()}
    return {
        name: {key: planned[name][key].value(x) for key in asset.commands if key in planned[name]}
        for name, asset in site.assets.items()
        if asset.commands
    }


def at_step(commands: Mapping[str, StepRecord], step: int) -> dict[str, StepRecord]:
    return {name: {key: float(v[step]) for key, v in own.items()} for name, own in commands.items()}
