"""Batches of runs on this process, on joblib's workers, or on a Dask cluster."""

from __future__ import annotations

import copy
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

from invariant.base.errors import InputError, LimitError
from invariant.base.optional import optional
from spmpc.simulation.closed_loop import Batch, ClosedLoop

T = TypeVar("T")

_CONNECT_SECONDS = 10
_WATCH_SECONDS = 0.5
_held = threading.local()


def work(
    loop: ClosedLoop,
    runs: Sequence[range],
    jobs: int,
    scheduler: str | None,
    tick: Callable[[int], Any],
    kept: dict[str, Any],
) -> Generator[Batch, None, None]:
    """The batches that make up `runs`, as they finish. `tick` hears of the steps done.

    Those of this process write their trajectories straight into `kept`.
    """
    if not runs:
        return
    if scheduler is None and jobs == 1:
        yield from (loop.run(batch, tick, kept) for batch in _split(loop, runs, 1))
        return
    for batch in (
        _on_cores(loop, runs, jobs) if scheduler is None else _on_dask(loop, runs, scheduler)
    ):
        tick(len(batch.runs) * loop.study.steps)
        yield batch


def _split(loop: ClosedLoop, runs: Sequence[range], workers: int) -> list[range]:
    size = min(loop.batch_size, -(-sum(map(len, runs)) // workers))
    return [part[first : first + size] for part in runs for first in range(0, len(part), size)]


def _run(name: str, loop: ClosedLoop, runs: range) -> Batch:
    """Run a batch on this thread's own copy of the loop, which keeps the problems it builds."""
    if getattr(_held, "name", None) != name:
        _held.name, _held.loop = name, loop.unshared()
    return _held.loop.run(runs)  # type: ignore[no-any-return]


def _on_cores(loop: ClosedLoop, runs: Sequence[range], jobs: int) -> Iterator[Batch]:
    import joblib

    name, batches = uuid.uuid4().hex, _split(loop, runs, joblib.effective_n_jobs(jobs))
    return calls_on_cores(_run, [(name, loop, batch) for batch in batches], jobs)


def calls_on_cores(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], jobs: int
) -> Iterator[T]:
    """The results of a function for each tuple of arguments, as workers finish them."""
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    start = {"initializer": _follow, "initargs": (os.getpid(),)}
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, **start)
    try:
        yield from parallel(joblib.delayed(function)(*arguments) for arguments in calls)
    except TerminatedWorkerError:
        raise LimitError(
            "a worker was killed, perhaps for lack of memory; try fewer jobs"
        ) from None


def _follow(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end once the parent is gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan is given no new parent
        threading.Thread(target=watch, daemon=True).start()


def _on_dask(loop: ClosedLoop, runs: Sequence[range], scheduler: str) -> Iterator[Batch]:
    distributed = optional("distributed")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler!r}: {error}") from None
    with client:
        # A task, unlike scattered data, is made again if the worker that holds it is lost.
        name, shared = uuid.uuid4().hex, client.submit(copy.copy, loop, pure=False)
        batches = _split(loop, runs, 4 * max(1, sum(client.nthreads().values())))
        futures = [client.submit(_run, name, shared, batch, pure=False) for batch in batches]
        waiting = distributed.as_completed(futures, loop=client.loop)
        del futures  # so that the cluster can free each result once it is here
        try:
            yield from (future.result() for future in waiting)
        except distributed.KilledWorker as error:
            raise LimitError(f"a batch kept killing its workers: {error}") from None
