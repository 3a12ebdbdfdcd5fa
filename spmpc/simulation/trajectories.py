"""The arrays of closed-loop runs, whether they are fresh or read from a file."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod

import numpy as np

from invariant.base.arrays import Array, Mask
from invariant.base.errors import InputError
from spmpc.simulation.checksum import checksum_of, need_same_disturbances
from spmpc.simulation.estimate import Estimate, saving_of

NO_SHARE = (
    "it is a share of the baseline's cost, which is zero. Give the problem a price or a cost such "
    "as Quadratic; a Custom term is not counted"
)


class Trajectories(ABC):
    """What `Runs` and `SavedRuns` share."""

    cost: Array
    start: int
    seed: int
    trajectories: dict[str, Array]
    checksum: Array | None

    @property
    @abstractmethod
    def steps(self) -> int | None:
        """The steps of each run; None for a file of an earlier release with no trajectories."""

    @property
    def x(self) -> Array:
        """The states, (runs, steps + 1, states)."""
        return self._kept("x")

    @property
    def u(self) -> Array:
        """The inputs, (runs, steps, inputs)."""
        return self._kept("u")

    @property
    def w(self) -> Array:
        """The disturbances, (runs, steps, disturbances)."""
        return self._kept("w")

    @property
    def leeway(self) -> Array:
        """beta when each input was chosen, (runs, steps, constraints)."""
        return self._kept("leeway")

    @property
    def layer(self) -> Array:
        """The layer that each input aimed at, from 1, (runs, steps); 0 for other controllers."""
        return self._kept("layer")

    @property
    def average(self) -> Array:
        """v / s with each state counted, (runs, steps + 1, constraints)."""
        return self._kept("average")

    @property
    def loss_price(self) -> Array:
        """What each plan paid for a unit of loss, (runs, steps, constraints); 0 if not priced."""
        return self._kept("loss_price") if "loss_price" in self.trajectories else 0 * self.leeway

    @property
    def uncovered(self) -> Mask:
        """The steps of a replay that the guarantee did not cover, (runs, steps)."""
        return self.trajectories.get("uncovered", np.zeros(self.layer.shape)).astype(bool)

    def saving(self, baseline: Trajectories) -> Estimate:
        """The share of the baseline's mean cost that is saved, from the same disturbances.

        Parameters
        ----------
        baseline : Runs or SavedRuns
            Another controller's runs on the same disturbances.

        Returns
        -------
        Estimate
            A share, so 0.1 is 10 %. It is NaN if the baseline costs nothing.

        Raises
        ------
        InputError
            If the runs differ in number, length or start, or met different disturbances.

        Warns
        -----
        UserWarning
            If the baseline costs nothing, or had other prices or another plant.
        """
        size, other = ((len(each.cost), each.steps, each.start) for each in (self, baseline))
        if any(a != b for a, b in zip(size, other, strict=True) if None not in (a, b)):
            raise InputError(
                f"a saving needs the same runs, steps and start, not {size} and {other}"
            )
        mine, theirs = self._met(), baseline._met()
        if mine is not None and theirs is not None:
            need_same_disturbances(mine, theirs, "a saving")
        elif self.seed != baseline.seed:
            raise InputError(f"a saving needs the same seed, not {self.seed} and {baseline.seed}")
        if difference := self._differs_in(baseline):
            warnings.warn(
                f"the runs {difference}, so the saving is not the controller's alone", stacklevel=2
            )
        if not baseline.cost.mean():
            warnings.warn(f"the saving has no value: {NO_SHARE}", stacklevel=2)
        return saving_of(self.cost, baseline.cost)

    def _differs_in(self, other: Trajectories) -> str:
        """What else is known to differ between two studies, in words."""
        return ""

    def _met(self) -> Array | None:
        """The checksum. Files of earlier releases have none, but may have the disturbances."""
        stored = self.checksum is None and "w" in self.trajectories
        return checksum_of(self.w) if stored else self.checksum

    def _kept(self, name: str) -> Array:
        if name not in self.trajectories:
            raise InputError(f"{name} was not kept; simulate with keep=True")
        return self.trajectories[name]
