"""Arrays in .npz and .mat files, which are unpacked no further than their stated shape."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.base.files import read_bytes
from spmpc.base.text import suggestion

Admit = Callable[[tuple[int, ...]], None]
"""Hears an array's shape before the array is read, and raises if it is too large."""

_HEAD = 2**14  # bytes that hold the name, the type and the shape of any array
_MAT_HEADER = 128  # bytes
_MAT_ARRAY, _MAT_COMPRESSED = 14, 15
_MAT_OPAQUE = 17  # the class of a string, a table or a datetime, which SciPy cannot list
_MAT_ENTRY = 16  # the most bytes that a real entry takes, with its indices if it is sparse
_MAT_NUMBERS = "double", "single", "int", "uint", "logical", "sparse"


def stored_array(path: Path, name: str, admit: Admit) -> Any:
    """One array of an .npz or .mat file. Its size is checked first, and nothing is unpickled."""
    data = read_bytes(path)
    try:
        return (_from_npz if path.suffix.lower() == ".npz" else _from_mat)(data, name, admit)
    except InputError:
        raise
    except Exception as error:  # both readers raise many kinds on a damaged file
        raise InputError(f"cannot be read ({error!s:.100})") from None


def phases_first(array: Array, ndim: int, period: int, size: int | None, key: str) -> Array:
    """A MATLAB array as NumPy would hold it. MATLAB has no vectors, and stacks phases last.

    One phase's value has `ndim` dimensions. If it is a vector, `size` is its length, if known.
    """
    if array.ndim == 3:
        stack = np.moveaxis(array, 2, 0)
        if ndim == 2 or 1 not in stack.shape[1:]:
            return stack
        vectors = stack.reshape(len(stack), -1)
        return vectors[:, 0] if ndim == 0 and vectors.shape[1] == 1 else vectors
    if ndim == 2:
        return array
    rows, columns = array.shape
    if 1 in array.shape:
        if ndim == 0:
            return array.squeeze()
        by_phase = array.size == period > 1 and size not in (None, period)
        return array.reshape(-1, 1) if by_phase else array.ravel()
    if rows == period != columns if size is None else columns == size != rows:
        warnings.warn(
            f"{key}: phases run along the last axis of a MATLAB array, but this one of shape "
            f"{array.shape} fits only with a row per phase, and is read so; transpose it",
            stacklevel=2,
        )
        return array
    return array.T


def _from_npz(data: bytes, name: str, admit: Admit) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {each.filename.removesuffix(".npy"): each for each in archive.filelist}
        if name not in members:
            raise InputError(f"has no array {name!r}{suggestion(name, members)}")
        if members[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile unpacks the other methods with no bound on their size.
            raise InputError("is not compressed as NumPy does it; save it with numpy.savez")
        with archive.open(members[name]) as file:
            head, npy = io.BytesIO(file.read(_HEAD)), np.lib.format
            first = npy.read_magic(head) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
                head
            )
            if kind.kind not in "iufbO":  # NumPy itself refuses to unpickle objects
                raise InputError(f"{name!r} must hold real numbers, not {kind!s:.40}")
            admit(shape)
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)


def _from_mat(data: bytes, name: str, admit: Admit) -> Any:
    names = []
    for start_of in _mat_parts(data):
        for key, shape, kind in scipy.io.whosmat(start_of(_HEAD)):
            if not kind.startswith(_MAT_NUMBERS) or key.startswith("__"):
                continue
            if key == name:
                admit(shape)
                file = start_of(_HEAD + _MAT_ENTRY * math.prod(shape))
                found: Any = scipy.io.loadmat(file, variable_names=[name])[name]
                if isinstance(found, np.ndarray):
                    return found
                found = found.tocsc()
                found.check_format()  # `toarray` trusts the indices
                return found.toarray()
            names.append(key)
    raise InputError(f"has no array {name!r} of numbers{suggestion(name, names)}")


def _mat_parts(data: bytes) -> Iterator[Callable[[int], Any]]:
    """For each variable but MATLAB's objects, what gives so many of its first bytes as a file.

    SciPy would unpack whatever a variable holds, however small its stated shape is.
    """
    version = scipy.io.matlab.matfile_version(io.BytesIO(data))[0]  # type: ignore[arg-type]
    if version == 2:
        raise InputError("is a MATLAB 7.3 file; save it with the option -v7")
    if version == 0:  # MATLAB 4 compresses nothing
        yield lambda _: io.BytesIO(data)
        return
    header, place = data[:_MAT_HEADER], _MAT_HEADER
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while place < len(data):
        kind, length = tag.unpack_from(data, place)
        part = data[place : place + tag.size + length]

        def start_of(size: int, part: bytes = part, kind: int = kind) -> io.BytesIO:
            if kind == _MAT_COMPRESSED:
                part = zlib.decompressobj().decompress(part[tag.size :], size)
            stated, length = tag.unpack_from(part)
            if stated != _MAT_ARRAY:
                raise InputError("is damaged")
            return io.BytesIO(header + part[: min(size, tag.size + length)])

        flags = start_of(3 * tag.size).getvalue()[_MAT_HEADER + 2 * tag.size :]
        if len(flags) < tag.size or tag.unpack(flags)[0] & 0xFF != _MAT_OPAQUE:
            yield start_of
        place += len(part)
