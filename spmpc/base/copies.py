"""A copy of a user's function or object for each run, so that no run sees another's memory.

`copy.deepcopy` would not do, since it shares a function's closure and global variables.
"""

from __future__ import annotations

import collections
import contextlib
import dis
import inspect
import io
import itertools
import pickle
import random
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

from invariant import Polytope

T = TypeVar("T")

_RANDOM = np.random.Generator, np.random.RandomState, random.Random
_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    f"{Path(__file__).parents[1]}/",
)
_WRITES = {"append", "extend", "add"}
_SHARED: list[type] = [type, ModuleType, Polytope, *_RANDOM]


def never_copied(cls: type[T]) -> type[T]:
    """Mark a class whose objects hold nothing of a run, so that copies can share them."""
    _SHARED.append(cls)
    return cls


class Copies(Generic[T]):
    """Copies of `original` as it is now, each of `size` bytes. If there are none, `fault` says why.

    Random generators within it go on with another stream in each run but the first. Classes and
    modules are shared, and so is a list that a function only appends to, which is a log.
    """

    def __init__(self, original: T, wanted: bool = True) -> None:
        self.original, self.fault, self.size = original, "", 0
        self._data, self._shared = b"", list[Any]()
        try:
            if wanted:
                found = _Storer(original, set())
                # By value, those functions bring their globals, so the logs are sought anew.
                with _by_value(found.functions.values()):
                    stored = _Storer(original, _Storer(original, set()).logs())
                self._data = stored.file.getvalue()
                self._shared, self.size = (
                    [each for _, each in stored.shared.values()],
                    len(self._data),
                )
        except Exception as error:  # pickling raises many kinds
            self.fault = str(error)

    def of(self, run: int) -> T:
        """The copy for a run, or else the original."""
        if not self._data:
            return self.original
        own = [_stream(each, run) if isinstance(each, _RANDOM) else each for each in self._shared]
        return _Loader(self._data, own).load()  # type: ignore[no-any-return]


class _Loader(pickle.Unpickler):
    def __init__(self, data: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, place: Any) -> Any:
        return self._shared[place]


class _Storer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles by value, but for what the copies share."""

    def __init__(self, value: Any, logs: set[int]) -> None:
        self.file, self._logs, self._kinds = io.BytesIO(), logs, tuple(_SHARED)
        self.shared: dict[int, tuple[int, Any]] = {}
        self.functions: dict[int, FunctionType] = {}
        self._mentions: collections.Counter[int] = collections.Counter()
        super().__init__(self.file)
        self.dump(value)

    def logs(self) -> set[int]:
        """The containers that nothing mentions but functions that only write to them."""
        uses = [use for each in self.functions.values() for use in _uses(each)]
        written = collections.Counter(key for key, only_written in uses if only_written)
        read = {key for key, only_written in uses if not only_written}
        return {key for key in written.keys() - read if 0 < self._mentions[key] <= written[key]}

    def persistent_id(self, value: Any) -> int | None:
        if (kind := type(value)) in (float, int, str):
            return None
        if kind is FunctionType:
            self.functions[id(value)] = value
        elif kind in (list, set, collections.deque):
            self._mentions[id(value)] += 1
        if id(value) in self._logs or isinstance(value, self._kinds):
            return self.shared.setdefault(id(value), (len(self.shared), value))[0]
        return None


def _uses(function: FunctionType) -> Iterator[tuple[int, bool]]:
    """Each outer variable of a function, and whether it is only ever written to."""
    with contextlib.suppress(ValueError):  # a variable that has no value yet
        outer, steps = inspect.getclosurevars(function), list(dis.get_instructions(function))
        for name, value in {**outer.globals, **outer.nonlocals}.items():
            after = [b.argval for a, b in itertools.pairwise(steps) if a.argval == name]
            yield id(value), all(isinstance(each, str) and each in _WRITES for each in after)


@contextlib.contextmanager
def _by_value(functions: Iterable[FunctionType]) -> Iterator[None]:
    """Let functions be copied with their global variables, unless they are a library's."""
    with contextlib.ExitStack() as undo:
        for name in {each.__module__ for each in functions} & sys.modules.keys():
            module = sys.modules[name]
            is_library = (getattr(module, "__file__", None) or _LIBRARIES[0]).startswith(_LIBRARIES)
            if not (is_library or name in cloudpickle.list_registry_pickle_by_value()):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _stream(generator: Any, run: int) -> Any:
    """A copy of a random generator: as it is for the first run, and seeded anew for the others."""
    own = pickle.loads(pickle.dumps(generator))
    if run and isinstance(own, random.Random):
        own.seed(f"{own.random()} {run}")
    elif run:
        bits = own.bit_generator if isinstance(own, np.random.Generator) else own._bit_generator
        bits.state = type(bits)([int(bits.random_raw()), run]).state
    return own
