"""The simulated site: it follows commands as far as physics lets it."""

from collections.abc import Mapping

from spmpc.energy.assets.base import Asset, Row
from spmpc.energy.assets.battery import Battery
from spmpc.energy.assets.supply import PV
from spmpc.energy.site import Site, State

_NEGLIGIBLE_KW = 1e-9


def advance(site: Site, step: int, state: State, commands: Mapping[str, Row]) -> State:
    """The rows of one step. An asset with no command follows its rule.

    A battery's rule keeps the exchange with the grid at zero. Beyond that, batteries and panels
    leave their commands only to keep the exchange within its limits.
    """
    grid, left = site.grid, len(site.stamps) - step
    now = {name: site.window(name, step, left) for name in site.assets}
    others = [asset for asset in site.assets.values() if asset is not grid]
    rows = {a.name: a.act(state[a.name], commands.get(a.name), now[a.name]) for a in others}
    demand = sum(row["power_kw"] for row in rows.values())
    least, most = -now[grid.name].now("export_kw"), now[grid.name].now("import_kw")
    batteries = [asset for asset in others if isinstance(asset, Battery)]
    panels = [asset for asset in others if isinstance(asset, PV)]

    def correct(asset: Asset, low: float, high: float) -> float:
        excess, before = demand - min(max(demand, low), high), rows[asset.name]
        if abs(excess) > _NEGLIGIBLE_KW:
            (knob,) = asset.commands
            command = {knob: before[knob] - excess}
            rows[asset.name] = asset.act(state[asset.name], command, now[asset.name])
        return float(rows[asset.name]["power_kw"] - before["power_kw"])

    for battery in batteries:
        if battery.name not in commands:
            demand += correct(battery, 0.0, 0.0)
    # Sunshine is thrown away last, and taken back first.
    for asset in [*panels, *batteries] if demand > most else [*batteries, *panels]:
        demand += correct(asset, least, most)
    rows[grid.name] = grid.act(state[grid.name], {"power_kw": -demand}, now[grid.name])
    return rows
