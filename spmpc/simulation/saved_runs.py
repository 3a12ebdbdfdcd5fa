"""Runs that were saved, read back."""

from __future__ import annotations

import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.errors import InputError
from spmpc.base.files import PathLike, prefixed
from spmpc.base.limits import KEPT_BYTES
from spmpc.simulation.runs import FORMAT, VERSION
from spmpc.simulation.trajectories import Trajectories


@dataclass(frozen=True, eq=False, repr=False)
class SavedRuns(Trajectories):
    """The arrays of `Runs`, from a file. The file holds no problem, and so no report.

    ``validate(problem, saved.x, saved.u, start=saved.start)`` checks them again.

    Attributes
    ----------
    cost : (runs,) array
        The total cost of each run.
    start : int
        The phase of the first state.
    seed : int
        The seed of drawn disturbances.
    trajectories : dict of str to array
        What was kept, by the names of the properties below.
    steps : int or None
        The steps of each run; None for a file of an earlier release with no trajectories.
    phases : (steps + 1,) int array or None
        The phase of each state, for a replay of a series with time stamps.
    times : (steps + 1,) array of str, or None
        The time of each of those states, in ISO 8601.
    checksum : array or None
        As in `Runs`.
    """

    cost: Array
    start: int
    seed: int
    trajectories: dict[str, Array]
    steps: int | None = None
    phases: Indices | None = None
    times: Any = None
    checksum: Array | None = None

    def __repr__(self) -> str:
        return f"SavedRuns(runs={len(self.cost)}, steps={self.steps})"

    @property
    def forecast(self) -> Array:
        """Each step's forecast, (runs, steps, disturbances); zeros if there was none."""
        return self.trajectories.get("forecast", 0 * self.w)


def load_runs(path: PathLike) -> SavedRuns:
    """Read what `Runs.save` or ``--out`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The ``.npz`` file. Nothing in it is unpickled.

    Returns
    -------
    SavedRuns
        The costs and the trajectories, bit for bit.

    Raises
    ------
    InputError
        If the file is damaged, is of another kind, or comes from a later release.
    """
    with prefixed(path):
        arrays = _arrays(path)
        if str(arrays.pop("format", "")) != FORMAT:
            raise InputError(f'is not a file of the format "{FORMAT}"')
        try:
            version, start, seed = (int(arrays.pop(k)) for k in ("format_version", "start", "seed"))
            cost = arrays.pop("cost")
            steps = int(arrays.pop("steps")) if "steps" in arrays else None
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"is damaged ({error!r:.100})") from None
        if version > VERSION:
            raise InputError(
                f"has format version {version}, but this release reads up to version {VERSION}; "
                "upgrade spmpc"
            )
        phases, times = arrays.pop("phase", None), arrays.pop("time", None)
        if cost.ndim != 1 or any(a.ndim < 2 or len(a) != len(cost) for a in arrays.values()):
            raise InputError("is damaged: its arrays do not all have a row for each run")
    steps = arrays["u"].shape[1] if "u" in arrays else steps
    checksum = np.moveaxis(arrays.pop("checksum"), 0, -1) if "checksum" in arrays else None
    return SavedRuns(cost, start, seed, arrays, steps, phases, times, checksum)


def _arrays(path: PathLike) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(each.file_size for each in archive.filelist)
        if size <= 2 * KEPT_BYTES:
            with np.load(path, allow_pickle=False) as file:
                return {name: np.asarray(file[name]) for name in file}
    except Exception as error:  # a damaged archive raises many kinds
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({cause!s:.100})") from None
    raise InputError("unpacks to more than any study keeps")
