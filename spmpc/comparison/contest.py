"""The work of a comparison, in pieces that can be done in any order and on any process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from invariant.base.errors import Error, InputError
from invariant.sets.budget import TIME_LIMIT
from spmpc.comparison.entrants import at_level, built, follows_level, made_for
from spmpc.comparison.samples import Samples, sample
from spmpc.model.problem import Problem
from spmpc.model.stage_cost import Prices
from spmpc.simulation.disturbances import Drawn
from spmpc.simulation.dynamic_programming.optimal import optimal
from spmpc.simulation.monte_carlo import loop_of
from spmpc.simulation.plants import Plant, PlantFunction

OPTIMUM = "optimum"


class Entry(NamedTuple):
    """A controller, or the optimum, at an allowed level; None is for the problem as it stands."""

    name: str
    level: float | None = None


Finding = Samples | float | str
"""A controller's samples, the optimum's long-run cost a step, or why there is neither."""


@dataclass(frozen=True, eq=False)
class Contest:
    """`controllers` that were made for `problem`, and all meet the disturbances of `source`."""

    problem: Problem
    source: Drawn
    controllers: dict[str, Any]
    levels: tuple[float, ...] = ()
    optimum: bool = False
    plant: Plant | PlantFunction | None = None
    prices: Prices | None = None
    optimum_seconds: float = TIME_LIMIT

    @property
    def names(self) -> list[str]:
        return [*self.controllers, *[OPTIMUM] * self.optimum]

    @property
    def entries(self) -> list[Entry]:
        """All that the table and the fronts need, each once."""
        points = [self.entry(name, level) for name in self.names for level in self.levels_of(name)]
        return list(dict.fromkeys([*map(Entry, self.names), *points]))

    def levels_of(self, name: str) -> tuple[float | None, ...]:
        """The points of a front. A controller that cannot be built again has one, with no level."""
        follows = name not in self.controllers or follows_level(self.controllers[name])
        return self.levels if follows and self.levels else (None,)

    def entry(self, name: str, level: float | None) -> Entry:
        """The entry for a point: that of the table, if the level changes nothing."""
        given = self.controllers.get(name)
        own = self.problem if given is None or isinstance(given, type) else made_for(given)
        if own is None:  # it may have been made for any level
            return Entry(name, level)
        levels = {each.allowed[row] for each in (own, self.problem) for row in each.accounts}
        return Entry(name, None if levels == {level} else level)

    def find(self, entry: Entry, jobs: int = 1) -> Finding:
        """Do one piece. Whatever a controller raises is a finding too."""
        try:
            if entry.name not in self.controllers:
                return self._least_cost(entry.level)
            controller = built(self.controllers[entry.name], self.problem, entry.level)
            source = replace(self.source, study=at_level(self.source.study, entry.level))
            problem = at_level(self.problem, entry.level)
            return sample(
                loop_of(problem, source, controller, self.plant, self.prices, False), jobs
            )
        except Error as error:
            return str(error) or type(error).__name__
        except Exception as error:  # the user's own code may raise any kind
            return f"{type(error).__name__}: {error}".removesuffix(": ")

    def _least_cost(self, level: float | None) -> float:
        if self.plant is not None or self.prices is not None:
            raise InputError("dynamic programming is for the problem's own model and price")
        return optimal(at_level(self.source.study, level), time_limit=self.optimum_seconds).cost
