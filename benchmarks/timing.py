"""Clocks and memory gauges."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import spmpc

T = TypeVar("T")


def example(name: str) -> spmpc.Problem:
    """An example problem, read afresh so that nothing about it is cached."""
    return spmpc.load_problem(Path(__file__).parent.parent / "examples/problems" / f"{name}.toml")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def median_time(
    prepare: Callable[[], Any], work: Callable[[Any], T], repeats: int
) -> tuple[float, T]:
    """The median seconds of `work` on what `prepare` makes anew each time, and its last result."""
    seconds = []
    for _ in range(repeats):
        given = prepare()
        start = time.perf_counter()
        result = work(given)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def in_own_process(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The result of `work` in a new interpreter, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def require(agreed: Any, what: str) -> None:
    if not agreed:
        sys.exit(f"The two sides disagree: {what}")


def _with_peak(work: Callable[..., T], arguments: tuple[Any, ...]) -> tuple[T, float]:
    result = work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)
