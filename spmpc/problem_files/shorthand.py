"""The short forms of a problem file's values: schedules, profiles and stored matrices."""

from __future__ import annotations

import functools
import math
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from spmpc.base.files import prefixed, validated
from spmpc.base.limits import LIMITS
from spmpc.base.schedule import ByPhase, Calendar, at
from spmpc.base.tables.dialect import Dialect
from spmpc.base.tables.reading import FileReading
from spmpc.base.tables.sources import open_source
from spmpc.problem_files.allowance import Allowance
from spmpc.problem_files.profiles import profile, profile_table
from spmpc.problem_files.stored_arrays import phases_first, stored_array

_COPIES = 2  # of a stored array that a problem keeps
_AS_LIST = 4  # a number in a list takes the room of this many in an array


class _Source(Dialect):
    file: str
    column: str | None = None
    columns: list[str] | None = None
    name: str | None = None
    times: float = 1.0


class _Slot(NamedTuple):
    """Where a value stands: under `key`, with `ndim` dimensions at one phase.

    `size` is the length of a vector there, if it is known. `in_phase_list` says that the list
    around it is as long as the period, so that it may also be the whole value of one phase.
    """

    key: str
    ndim: int
    size: int | None = None
    in_phase_list: bool = False


@dataclass(frozen=True)
class Shorthand:
    """Spells values out, for a problem file in `folder`. `readings` says how tables were read."""

    calendar: Calendar
    folder: Path
    allowance: Allowance
    readings: list[str] = field(default_factory=list)
    _profiles: dict[str, tuple[Array, FileReading]] = field(default_factory=dict)

    def expand(self, value: Any, key: str, ndim: int, size: int | None = None) -> Any:
        """The value with every table in it replaced.

        One phase's entry has `ndim` dimensions. If it is a vector, `size` is its length, if known.
        """
        value, period = self._expand(value, _Slot(key, ndim, size))[0], self.calendar.period
        if isinstance(value, np.ndarray) and value.ndim > ndim and len(value) > period:
            raise InputError(
                f"{key} has {len(value)} entries, one per phase, but the period is {period}"
            )
        return value

    def _expand(self, value: Any, slot: _Slot) -> tuple[Any, int]:
        """The value spelt out, and the most numbers that it has at any phase."""
        if isinstance(value, dict) and "file" in value:
            with prefixed(slot.key):
                source = validated(_Source, value)
                with prefixed(source.file):
                    return self._stored(source, slot)
        if isinstance(value, dict):
            return self._schedule(value, slot)
        if not isinstance(value, list):
            return value, 1
        if not any(isinstance(each, dict | list) for each in value):
            return value, len(value)
        period = self.calendar.period
        inner = _Slot(slot.key, max(slot.ndim - 1, 0), None, slot.ndim > 0 and len(value) == period)
        entries, widths = zip(*(self._expand(each, inner) for each in value), strict=True)
        width = max(sum(widths), len(entries))
        if not any(isinstance(each, ByPhase) for each in entries):
            return list(entries), width
        self.allowance.spend(slot.key, width, period)
        return ByPhase([at(each, j) for each in entries] for j in range(period)), width

    def _schedule(self, table: dict[str, Any], slot: _Slot) -> tuple[ByPhase, int]:
        widths = []

        def expand(value: Any) -> Any:
            value, width = self._expand(value, slot._replace(in_phase_list=False))
            widths.append(width)
            return value

        schedule = self.calendar.schedule(table, slot.key, expand)
        self.allowance.spend(slot.key, max(widths), self.calendar.period)
        return schedule, max(widths)

    def _stored(self, source: _Source, slot: _Slot) -> tuple[Any, int]:
        path, period = self.folder / source.file, self.calendar.period
        self.allowance.add_file(path)
        if path.suffix.lower() not in (".npz", ".mat"):
            width = len(source.columns or [source.column])
            self.allowance.spend("it", _AS_LIST * width, period)
            return ByPhase((source.times * self._profile(path, source, slot.key)).tolist()), width
        name = re.split("[. ]", slot.key)[-1]
        found = stored_array(path, source.name or name, functools.partial(self._admit, name))
        array = as_array(found, "it", 0, 1, 2, 3)
        if path.suffix.lower() == ".mat":
            one_phase = slot.in_phase_list and slot.ndim == 1 and array.ndim == 2
            if not (one_phase and len(array) != period and 1 not in array.shape):
                array = phases_first(array, slot.ndim, period, slot.size, slot.key)
        array = source.times * array
        if array.ndim > slot.ndim and len(array) == period:
            if slot.in_phase_list and period > 1 and array.ndim == slot.ndim + 1:
                warnings.warn(
                    f"{slot.key}: {source.file} is read as one entry of the list through all "
                    f"{period} phases, not as the whole value at one phase; to say either "
                    "plainly, store the whole value with all its phases as one array",
                    stacklevel=2,
                )
            self.allowance.spend("it", 1, period)
            return ByPhase(array), _cells(array.shape[1:])
        return array, _cells(array.shape)

    def _admit(self, key: str, shape: tuple[int, ...]) -> None:
        longest = max(self.calendar.period, LIMITS["dimension"])
        if key not in ("points", "weights") and max(shape, default=0) > longest:
            raise InputError(f"has shape {shape}, but the limit for an axis is {longest:,}")
        self.allowance.spend("it", _COPIES * _cells(shape))

    def _profile(self, path: Path, source: _Source, key: str) -> Array:
        if (source.column is None) == (source.columns is None):
            raise InputError("give either column or columns")
        if (same := source.model_dump_json(exclude={"times"})) not in self._profiles:
            table = profile_table(open_source(path, source), source)
            names = source.columns or [source.column or ""]
            places = {name: place for place, name in enumerate(dict.fromkeys(names))}
            values = profile(table, list(places), self.calendar, key)
            self._profiles[same] = values[:, [places[name] for name in names]], table.reading()
        values, reading = self._profiles[same]
        self.readings.append(f"{source.file}, for {key}: {reading}")
        return values if source.column is None else values[:, 0]


def _cells(shape: tuple[int, ...]) -> int:
    """The size of an array, in which an empty row counts too."""
    return math.prod(max(length, 1) for length in shape)
