"""Finished batches on disk, so that an interrupted study can go on."""

from __future__ import annotations

import contextlib
import json
import os
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

from invariant.base.arrays import as_array
from invariant.base.errors import InputError
from spmpc.base.files import PathLike, atomic, output_folder
from spmpc.control.controller import Controller
from spmpc.model.problem import Problem
from spmpc.sets.fingerprint import digest, fingerprint, fingerprint_parts, slack_caps
from spmpc.sets.implicit import ImplicitSets
from spmpc.sets.stand_in import StandInSets
from spmpc.simulation.closed_loop import Batch, ClosedLoop
from spmpc.simulation.evidence import SUMS, Evidence, Tally

_SAME_RUN = 1e-9  # relative: a run made again on another machine differs in its last bits

FORMAT, VERSION = "spmpc-batch", 1
_DESIGN = 2  # of terminal controllers; batches of the first state none
_NAME = re.compile(r"runs-(\d+)-(\d+)\.npz")
_LATER_SUMS = "debt", "peak"  # not in every stored batch
_ZIP_END = struct.Struct("<10xH10x")  # the last record of a zip file, with its count of members


def checkpoint_folder(path: PathLike) -> Path:
    """Make the folder, or refuse it. One with batches may be read-only, as they may be all."""
    with contextlib.suppress(OSError):
        if any(_NAME.fullmatch(each.name) for each in Path(path).iterdir()):
            return Path(path)
    return output_folder(path)


def resume(folder: PathLike, loop: ClosedLoop) -> tuple[ClosedLoop, Checkpoint]:
    """The folder's checkpoint, and the loop that goes on with it: on full sets, if it began so."""
    sets = getattr(loop.controller, "sets", None)
    with contextlib.suppress(_ForeignError):
        return loop, Checkpoint(folder, loop)
    if isinstance(sets, StandInSets):
        full = loop.unshared()
        cast(Controller, full.controller).use_full_sets()
        with contextlib.suppress(_ForeignError):
            return full, Checkpoint(folder, full)
    return loop, Checkpoint(folder, loop, earlier_design=isinstance(sets, ImplicitSets))


class _ForeignError(InputError):
    """A folder holds the batches of another study."""


class Checkpoint:
    """A folder of batches of one study. It may be resumed with other workers, or more runs.

    A study's digest covers its terminal controller, which earlier releases designed in another way.
    With `earlier_design`, their batches are judged by the run that is made again, and not by that.
    """

    def __init__(self, folder: PathLike, loop: ClosedLoop, earlier_design: bool = False) -> None:
        self._folder, self._loop, self._digest = checkpoint_folder(folder), loop, _digest(loop)
        self._earlier_design, self._on_trust = earlier_design, set[range]()
        names = (_NAME.fullmatch(path.name) for path in self._folder.iterdir())
        stored = sorted((int(name[1]), int(name[2])) for name in names if name)
        self._done: list[range] = []
        checked = False
        for first, end in stored:
            batch = self._load(range(first, end))  # a foreign file is refused before any work
            if batch is not None and not checked:
                self._check_repeats(batch)
                checked = True
            reached = self._done[-1].stop if self._done else 0
            if batch is not None and reached <= first < end <= loop.study.runs:
                self._done.append(batch.runs)
        if self.missing():
            output_folder(folder)

    def missing(self) -> list[range]:
        starts = [0, *(runs.stop for runs in self._done)]
        ends = [*(runs.start for runs in self._done), self._loop.study.runs]
        return [range(*gap) for gap in zip(starts, ends, strict=True) if gap[0] < gap[1]]

    def finished(self) -> Iterator[Batch]:
        for runs in self._done:
            yield self._load(runs) or self.save(self._loop.run(runs))  # if damaged since

    def save(self, batch: Batch) -> Batch:
        runs, evidence, trajectories = batch
        tallies = [[*key, vars(tally)] for key, tally in evidence.tallies.items()]
        about = {
            "format": FORMAT,
            "format_version": VERSION,
            "study": self._digest,
            "design": _DESIGN,
        }
        arrays: dict[str, Any] = {"about": json.dumps(about | {"tallies": tallies})}
        arrays |= {f"sums/{name}": values for name, values in evidence.sums.items()}
        arrays |= {f"trajectories/{name}": values for name, values in trajectories.items()}
        arrays |= {} if evidence.checksum is None else {"checksum": evidence.checksum}
        with atomic(self._path(runs)) as file:
            np.savez(file, cost=evidence.cost, **arrays)
        return batch

    def _path(self, runs: range) -> Path:
        return self._folder / f"runs-{runs.start}-{runs.stop}.npz"

    def _load(self, runs: range) -> Batch | None:
        """The stored batch, or None if the file is damaged, so that it is run again."""
        try:
            arrays = _intact_arrays(self._path(runs))
            about = json.loads(str(arrays["about"]))
            identity = about["format"], about["format_version"], about["study"]
            tallies = {(name, row): Tally(**tally) for name, row, tally in about["tallies"]}
            cost = arrays["cost"]
        except Exception:  # a damaged zip file raises many kinds
            return None
        if self._earlier_design and "design" not in about and identity[:2] == (FORMAT, VERSION):
            self._on_trust.add(runs)
        elif identity != (FORMAT, VERSION, self._digest):
            raise self._foreign()
        for tally in tallies.values():
            tally.first = tally.first and (tally.first[0], tally.first[1])
        sums, kept = (
            {
                key.removeprefix(group): values
                for key, values in arrays.items()
                if key.startswith(group)
            }
            for group in ("sums/", "trajectories/")
        )
        for name in _LATER_SUMS if "loss" in sums else ():
            sums.setdefault(name, np.nan * sums["loss"])
        batch = Batch(runs, Evidence(cost, sums, tallies, arrays.get("checksum")), kept)
        if not (complete := self._is_complete(batch)) and runs in self._on_trust:
            raise self._foreign()
        return batch if complete else None

    def _is_complete(self, batch: Batch) -> bool:
        """Whether it has every array of this study, for as many runs as its name says."""
        runs, evidence, kept = batch
        count, constraints = runs.stop - runs.start, len(self._loop.problem.constraints)
        needed = {name: (count, *each.shape[1:]) for name, each in self._loop.allocate(0).items()}
        needed |= dict.fromkeys(SUMS, (constraints, count)) | {"cost": (count,)}
        arrays = kept | evidence.sums | {"cost": evidence.cost}
        return all(name in arrays and arrays[name].shape == needed[name] for name in needed)

    def _check_repeats(self, batch: Batch) -> None:
        """A digest cannot see into a user's function, so one stored run is made again."""
        repeated = self._loop.run(batch.runs[:1])
        again, stored = repeated.evidence, batch.evidence
        pairs = [(again.cost, stored.cost), (again.sums["loss"], stored.sums["loss"])]
        if all(np.allclose(new, old[..., :1], rtol=_SAME_RUN, atol=0) for new, old in pairs):
            return
        # The release that stored no debts gave up other slivers of a set over the facet budget.
        sets = getattr(self._loop.controller, "sets", None)
        if np.isnan(stored.sums["debt"]).all() and getattr(sets, "given_up", 0) > 0:
            how = "on sets that it simplified in another way"
        elif batch.runs in self._on_trust and _same_disturbances(repeated, batch):
            how = "with another terminal controller, so it cannot be checked that the study is this"
        else:
            raise self._foreign()
        warnings.warn(
            f"{self._folder}: an earlier release made these batches, {how}. They are kept, and "
            "further runs use the present sets. To keep to one controller, give the sets that were "
            "saved then, or a new folder",
            stacklevel=1,
        )

    def _foreign(self) -> InputError:
        return _ForeignError(
            f"{self._folder}: holds batches of another study (its problem, controller, seed, "
            "disturbances, steps, or whether it keeps trajectories); give a new folder"
        )


def _same_disturbances(again: Batch, stored: Batch) -> bool:
    """Whether a run that was made again met what the first stored one did, as far as that shows."""
    counts = [batch.evidence.sums["counted"][:, 0] for batch in (again, stored)]
    new, old = (batch.trajectories.get("w", np.zeros(1))[0] for batch in (again, stored))
    return not np.ptp(counts, axis=0).any() and np.allclose(new, old, _SAME_RUN, 0, equal_nan=True)


def _intact_arrays(path: Path) -> dict[str, Any]:
    """The arrays of a file as `save` wrote it. NumPy alone would pass over some damage."""
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        file.seek(-_ZIP_END.size, os.SEEK_END)
        (count,), members = _ZIP_END.unpack(file.read()), archive.infolist()
        # The directory has no checksum, and damage to it can hide members or merge their names.
        listed = len(set(archive.namelist())) == count
        packed = any(each.compress_type != zipfile.ZIP_STORED for each in members)
        if not listed or packed or archive.testzip() is not None:
            raise zipfile.BadZipFile
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def study_digest(problem: Problem) -> str:
    """A digest of all that a run depends on, as far as it is data."""
    values: list[Any] = [
        fingerprint(fingerprint_parts(problem)),
        problem.forgetting,
        problem.horizon,
    ]
    values += [problem.method, problem.recourse, problem.start, problem.steps, str(problem.seed)]
    values += [[] if problem.x0 is None else problem.x0]
    values += [] if problem.last_input is None else [problem.last_input]
    values += [np.array(rows) for rows in problem.phases[0].groups]
    values += [each.on_last for roots in problem.quadratics for each in roots]
    values += [problem.repays] if problem.repays.any() else []
    values += slack_caps(problem) + ["priced"] * (problem.spending == "priced")
    for index, phase in enumerate(problem.phases):
        values += [phase.price, phase.max_loss, *phase.disturbance.signature()[1]]
        values += [value[index] for term in problem.costs for value in term.values]
    return digest([*values, *(type(term).__name__ for term in problem.costs)])


def _digest(loop: ClosedLoop) -> str:
    values: list[Any] = [
        study_digest(loop.problem.replace(steps=1, seed=0)),
        study_digest(loop.study),
        loop.keep,
    ]
    if isinstance(loop.controller, Controller):
        own = loop.controller.problem.replace(steps=1, seed=0)
        sets = loop.controller.sets
        values += [study_digest(own), sets.method]
        if isinstance(sets, ImplicitSets):
            values += [*sets.feedback.gains, *sets.feedback.offsets]
            values += sets.feedback.feedforward or []
    if loop.prices is not None and not callable(loop.prices):
        values += [as_array(row, "prices", 0, 1) for row in loop.prices]  # type: ignore[union-attr]
    values += loop.source.signature() + ["another plant"] * (loop.origin == "other")
    return digest(values + [loop.leniency.recovers] * loop.measured)
