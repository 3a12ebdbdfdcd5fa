"""What an audit gathers: a tally for each check, and sums for each constraint and run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from invariant.base.arrays import Array

if TYPE_CHECKING:
    from spmpc.simulation.meter import StepMeter

Key = tuple[str, int | None]
"""A check's name, and its constraint if it has one."""


@dataclass
class Tally:
    """How one check fared. `worst` is the largest excess, and `first` a (run, step) that failed."""

    checked: int = 0
    failed: int = 0
    worst: float = -np.inf
    first: tuple[int, int] | None = None

    def add(self, other: Tally) -> None:
        self.checked += other.checked
        self.failed += other.failed
        self.worst = max(self.worst, other.worst)
        self.first = min((each for each in (self.first, other.first) if each), default=None)


@dataclass
class Evidence:
    """Tallies, and `sums[name][constraint, run]`. Both are the same however runs are batched.

    `checksum` is that of the disturbances that a closed loop met. Only a batch has a `meter`.
    """

    cost: Array
    sums: dict[str, Array]
    tallies: dict[Key, Tally] = field(default_factory=dict)
    checksum: Array | None = None
    meter: StepMeter | None = None

    @staticmethod
    def joined(parts: Sequence[Evidence]) -> Evidence:
        sums = {name: np.hstack([part.sums[name] for part in parts]) for name in parts[0].sums}
        whole = Evidence(np.concatenate([part.cost for part in parts]), sums)
        checksums = [part.checksum for part in parts if part.checksum is not None]
        whole.checksum = np.concatenate(checksums, axis=2) if len(checksums) == len(parts) else None
        for part in parts:
            for key, tally in part.tallies.items():
                whole.tallies.setdefault(key, Tally()).add(tally)
        return whole


SUMS = {
    "loss": "the losses of the counted steps",
    "counted": "how many steps were counted",
    "most": "the largest loss",
    "peak": "the largest weighted average",
    "debt": "the deepest debt",
    "returns": "how often the average passed its bound and came back",
    "away": "the counted steps that those returns took",
    "longest": "the most that one took",
    "open": "the counted steps since the average last was within its bound",
    "surprise": "the losses less their expectations",
    "echo": "the same, each times the sign of the one before",
    "variance": "a bound on the spread of those two sums",
    "doubt": "how far rounding leaves the expectations open",
}
"""The names in `Evidence.sums`, which checkpoints store, and what each holds."""
