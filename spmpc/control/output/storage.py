"""An output controller's state and record as JSON."""

from __future__ import annotations

from typing import Any

import numpy as np

from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from spmpc.base.files import PathLike, Table, prefixed, read_json, write_json
from spmpc.model.output_model_file import with_nulls

FORMAT, VERSION = "spmpc-output-controller", 1
_NEVER_NEGATIVE = "weight", "age", "widening", "price"


class _OutputStateFile(Table):
    fingerprint: str
    phase: int
    state: dict[str, list[float | None]]
    record: dict[str, list[list[float | None]]]


def write_output_state(
    path: PathLike,
    fingerprint: str,
    phase: int,
    state: dict[str, Array],
    record: dict[str, Any],
) -> None:
    content = {
        "state": {key: with_nulls(np.ravel(value)) for key, value in state.items()},
        "record": {key: with_nulls(np.array(rows, dtype=float)) for key, rows in record.items()},
    }
    write_json(path, FORMAT, VERSION, {"fingerprint": fingerprint, "phase": phase} | content)


def read_output_state(
    path: PathLike, fingerprint: str, sizes: dict[str, int], widths: dict[str, int]
) -> tuple[int, dict[str, Array], dict[str, list[Array]]]:
    """The state's vectors must have their `sizes`, and the record's rows their `widths`."""
    with prefixed(path):
        file = read_json(path, FORMAT, VERSION, _OutputStateFile)
        if file.fingerprint != fingerprint:
            raise InputError("was saved for another model, or for other constraints or inputs")
        state = {key: as_array(values, f"state.{key}", 1) for key, values in file.state.items()}
        if odd := [key for key, values in state.items() if len(values) != sizes.get(key)]:
            raise InputError(f"state.{odd[0]} is unknown, or has the wrong length")
        fits = file.record.keys() == widths.keys() and all(
            len(rows) == len(file.record["u"]) and all(len(row) == widths[key] for row in rows)
            for key, rows in file.record.items()
        )
        if not fits:
            raise InputError("the record's rows do not fit one another")
        if odd := [key for key in _NEVER_NEGATIVE if (state.get(key, np.zeros(0)) < 0).any()]:
            raise InputError(f"state.{odd[0]} is negative")
        if state.get("age", np.zeros(0)).max(initial=0) > len(file.record["u"]):
            raise InputError("state.age is more than the steps of the record")
        if any(None in row for key in ("phase", "u") for row in file.record[key]):
            raise InputError("the record lacks a phase or an input")
    record = {key: list(np.array(rows, dtype=float)) for key, rows in file.record.items()}
    return file.phase, state, record
