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
import warnings
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

from invariant import Polytope

T = TypeVar("T")

_RANDOM = np.random.Generator, np.random.RandomState, random.Random
_WRITES = {"append", "extend", "add"}
_SHARED: list[type] = [type, ModuleType, Polytope, *_RANDOM]


def never_copied(cls: type[T]) -> type[T]:
    """Mark a class whose objects hold nothing of a run, so that copies can share them."""
    _SHARED.append(cls)
    return cls


class Copies(Generic[T]):
    """Copies of `original` as it is now. Where it cannot be copied, `fault` says why.

    Random generators within it go on with another stream in each run but the first. Classes and
    modules are shared, and so is a list that a function only appends to, which is a log.
    """

    def __init__(self, original: T, wanted: bool = True) -> None:
        self.original, self.fault = original, ""
        self._stored: tuple[bytes, list[Any]] | None = None
        if wanted:
            try:
                self._stored = _Storer.store(original, _Storer.store(original, set()).logs).result
            except Exception as error:  # pickling raises many kinds
                self.fault = str(error)

    def of(self, run: int) -> T:
        """The copy for a run, or else the original."""
        if self._stored is None:
            return self.original
        data, shared = self._stored
        own = [_stream(each, run) if isinstance(each, _RANDOM) else each for each in shared]

        class Loader(pickle.Unpickler):
            def persistent_load(self, place: Any) -> Any:
                return own[place]

        return Loader(io.BytesIO(data)).load()  # type: ignore[no-any-return]

    def warn_if_shared(self, name: str) -> None:
        if self.fault:
            warnings.warn(
                f"{name} cannot be copied ({self.fault}), so all runs share it. If it remembers "
                "anything from one call to the next, the results are wrong",
                stacklevel=4,
            )


class _Storer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles by value, but for what the copies share."""

    def __init__(self, logs: set[int]) -> None:
        self._file, self._logs = io.BytesIO(), logs
        super().__init__(self._file)
        self._shared: dict[int, tuple[int, Any]] = {}
        self._functions: dict[int, FunctionType] = {}
        self._mentions: collections.Counter[int] = collections.Counter()

    @staticmethod
    def store(value: Any, logs: set[int]) -> _Storer:
        storer = _Storer(logs)
        with _by_value(inspect.getmodule(value) if inspect.isfunction(value) else None):
            storer.dump(value)
        return storer

    @property
    def result(self) -> tuple[bytes, list[Any]]:
        return self._file.getvalue(), [each for _, each in self._shared.values()]

    @property
    def logs(self) -> set[int]:
        """The containers that nothing mentions but functions that only write to them."""
        uses = [use for each in self._functions.values() for use in _uses(each)]
        written = collections.Counter(key for key, only_written in uses if only_written)
        read = {key for key, only_written in uses if not only_written}
        return {key for key in written.keys() - read if 0 < self._mentions[key] <= written[key]}

    def persistent_id(self, value: Any) -> int | None:
        kind = type(value)
        if kind is FunctionType:
            self._functions[id(value)] = value
        elif kind in (list, set, collections.deque):
            self._mentions[id(value)] += 1
        if id(value) in self._logs or isinstance(value, tuple(_SHARED)):
            return self._shared.setdefault(id(value), (len(self._shared), value))[0]
        return None


def _uses(function: FunctionType) -> Iterator[tuple[int, bool]]:
    """Each outer variable of a function, and whether it is only ever written to."""
    with contextlib.suppress(ValueError):  # a variable that has no value yet
        outer, steps = inspect.getclosurevars(function), list(dis.get_instructions(function))
        for name, value in {**outer.globals, **outer.nonlocals}.items():
            after = [b.argval for a, b in itertools.pairwise(steps) if a.argval == name]
            yield id(value), all(isinstance(each, str) and each in _WRITES for each in after)


@contextlib.contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    """Let the functions of a module be copied with their global variables."""
    with contextlib.ExitStack() as undo:
        known = module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value()
        if not known and module is sys.modules.get(getattr(module, "__name__", "")):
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
