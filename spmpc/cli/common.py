"""What the commands share: printing, exit statuses and output files."""

import contextlib
import functools
import json
import re
import shlex
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

import spmpc
from invariant.base.errors import Error, InputError, NoSequenceError
from spmpc.base.files import check_writable, prefixed, read_text
from spmpc.control.baselines import BASELINES, thesis
from spmpc.simulation.dynamic_programming.optimal import CausalOptimum
from spmpc.simulation.foresight import Optimum
from spmpc.simulation.report import plain

PATH = click.Path(path_type=Path)


class Outcome(NamedTuple):
    summary: str
    data: dict[str, Any]
    passed: bool = True


def reporting(command: Callable[..., Outcome]) -> Callable[..., None]:
    """Print a command's outcome or its error, as text or JSON, and set the exit status."""

    @click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a summary.")
    @functools.wraps(command)
    def run(as_json: bool, **options: Any) -> None:
        try:
            with _interruptible(), warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: click.echo(
                    f"Warning: {message}", err=True
                )
                summary, data, passed = command(**options)
                click.echo(json.dumps(plain(data), indent=2) if as_json else summary)
        except (Exception, KeyboardInterrupt) as error:
            message, status = _failure(error)
            with contextlib.suppress(OSError):  # a closed pipe must not change the status
                click.echo(f"Error: {message}", err=True)
                if as_json:
                    click.echo(json.dumps({"error": message, "kind": type(error).__name__}))
            sys.exit(status)
        sys.exit(0 if passed else 1)

    return run


def _failure(error: BaseException) -> tuple[str, int]:
    """A message and an exit status. Python and click would give 1, which here is a sound "no"."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", 128 + signal.SIGINT
    if isinstance(error, Error | MemoryError | OSError):
        return str(error) or "out of memory", 1 if isinstance(error, NoSequenceError) else 2
    return "".join(["an unexpected fault\n", *traceback.format_exception(error)]).rstrip(), 2


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C comes out as `KeyboardInterrupt`, also if a library made another error of it."""
    pressed = []

    def note(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt


def options_of(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda command: functools.reduce(lambda f, option: option(f), options[::-1], command)


study_size = options_of(
    click.option(
        "--runs", type=click.IntRange(1), default=1000, show_default=True, help="Number of runs."
    ),
    click.option(
        "--seed", type=click.IntRange(0), default=0, show_default=True, help="Seed of the weather."
    ),
)
outputs = options_of(
    click.option("--out", type=PATH, help="Write the runs to this .npz file."),
    click.option("--report", type=PATH, help="Write a self-contained HTML page."),
    click.option("--csv", type=PATH, help="Write one row per run and step."),
)


RIVALS = BASELINES | {"thesis": thesis}
"""What --baseline takes."""


def profiles_read(problem: spmpc.Problem) -> list[str]:
    return [f"Read {reading}." for reading in problem.readings]


def command_line() -> str:
    return shlex.join(["spmpc", *sys.argv[1:]])


def write_runs(
    runs: spmpc.Runs,
    baselines: dict[str, spmpc.Runs],
    problem_file: Path,
    *paths: Path | None,
    optimum: Optimum | CausalOptimum | None = None,
) -> list[str]:
    out, report, csv = paths
    if out:
        runs.save(out)
    if report:
        about: dict[str, Any] = {"command": command_line(), "source": read_text(problem_file)}
        spmpc.save_report(runs, report, baselines=baselines, optimum=optimum, **about)
    if csv:
        spmpc.save_csv(runs, csv)
    return [f"Wrote {path}." for path in paths if path]


def check_outputs(outputs: list[Path | None], *inputs: Path | None) -> None:
    taken = [path for path in inputs if path]
    for problem in [path for path in taken if path.suffix.lower() == ".toml" and path.is_file()]:
        with prefixed(problem):
            named = re.findall(r"""\bfile["']?\s*=\s*["']([^"'\n\0]{1,200})""", read_text(problem))
        taken += [problem.parent / name for name in named]
    for out in filter(None, outputs):
        check_writable(out)
        if any(out.resolve() == path.resolve() for path in taken):
            raise InputError(f"{out}: this command uses it already, so it will not be overwritten")
        taken.append(out)
