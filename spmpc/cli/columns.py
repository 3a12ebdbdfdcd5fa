"""The options that choose a series and make disturbances of its columns."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from invariant.base.errors import InputError
from spmpc.base.clock import DAY, clock_seconds
from spmpc.base.tables.cells import is_number
from spmpc.cli.common import options_of

_DATE = click.DateTime(["%Y-%m-%d", *(f"%Y-%m-%d{t}%H:%M{s}" for t in " T" for s in ("", ":%S"))])
reading_options = options_of(
    click.option("--where", multiple=True, metavar="NAME=VALUE", help="Keep only these rows."),
    click.option("--timezone", help="Of stamps that name none, such as Europe/Berlin or +01:00."),
    click.option("--day-first/--month-first", "dayfirst", default=None, help="Settles 01/02/2024."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Settles 1,234."),
    click.option(
        "--time", metavar="COLUMN", help="The column of the stamps, if there are several."
    ),
    click.option(
        "--stamps", type=click.Choice(["start", "end"]), help="The edge of its step that one marks."
    ),
    click.option(
        "--start", metavar="DATE", help="For a file with no dates: when its count starts."
    ),
    click.option("--unit", help="What that column counts.  [default: as it states, or 1 h]"),
    click.option(
        "--year", type=int, help="Of a typical year, or of stamps with none.  [default: 2001]"
    ),
    click.option("--missing", multiple=True, metavar="WORD", help="Also means a missing value."),
    click.option("--step", help="Such as '15 min'.  [default: a problem's, or the series' own]"),
    click.option("--hold", metavar="TIME", help="Hold each value to the next, at most this long."),
    click.option("--snap", metavar="TIME", help="Round the stamps to this, such as '1 min'."),
    click.option("--header", type=int, metavar="LINE", help="The line of the header, from 1."),
    click.option("--separator", help="One character, 'tab' or 'space'."),
    click.option("--encoding", help="If not UTF-8, UTF-16 or Windows-1252."),
    click.option("--sheet", help="The sheet of a workbook."),
    click.option("--time-format", metavar="FORMAT", help="Such as '%y/%m/%d %H:%M'."),
    click.option("--comment", metavar="MARK", help="Leave out the lines that start with this."),
    click.option(
        "--status",
        multiple=True,
        metavar="NAME=VALUE",
        help="A good status; other rows are missing.",
    ),
    click.option("--strip", multiple=True, metavar="TEXT", help="Take this unit off the numbers."),
    click.option("--from", "first", type=_DATE, metavar="DATE", help="Use the series from here."),
    click.option("--until", "end", type=_DATE, metavar="DATE", help="Use it up to here."),
)
series_options = options_of(
    click.option(
        "--column",
        "columns",
        multiple=True,
        help="One per disturbance, in order: COLUMN, COLUMN*0.1, a constant, or 08:00=30,18:00=5.",
    ),
    reading_options,
)


def as_period(words: str) -> int | str:
    """A number of steps, or a duration."""
    return int(words) if words.isdecimal() else words


def chosen_series(
    path: Path,
    columns: tuple[str, ...],
    where: tuple[str, ...],
    first: Any,
    end: Any,
    missing: tuple[str, ...],
    status: tuple[str, ...],
    step: str | float | None,
    **options: Any,
) -> Any:
    """The columns asked for, scaled, between the dates. The caller resamples an even series."""
    from spmpc import data

    good: dict[str, list[str]] = {}
    for name, value in _pairs(status, "--status"):
        good.setdefault(name, []).append(value)
    terms = [
        (column.rpartition("*") if is_number(column.rpartition("*")[2]) else (column, "", "1"))
        for column in columns
    ]
    schedules = {name: found for name, _, _ in terms if (found := _schedule(name))}
    names = [name for name, _, _ in terms if name and name not in schedules]
    options |= {"missing": missing or None, "step": step if options["hold"] else None}
    options |= {"where": dict(_pairs(where, "--where")), "status": good or None}
    given = {name: value for name, value in options.items() if value is not None}
    series = data.read_series(path, names or None, **given)
    clock = series.index.tz_localize(None)  # type: ignore[attr-defined]
    series = series[(clock >= (first or clock.min())) & ((clock < end) if end else True)]
    if len(series) < 2:
        raise InputError(
            f"{path}: runs from {clock.min()} to {clock.max()}, so those dates leave too little"
        )
    if not columns:
        return series
    chosen, read = series.iloc[:, :0].copy(), iter(series.items())
    for place, (name, _, factor) in enumerate(terms):
        if name in schedules:
            label, values = name, _by_clock(schedules[name], series.index)
        else:
            label, values = next(read) if name else (factor, 1.0)
        chosen.insert(place, label, values * _number(factor), allow_duplicates=True)
    return chosen


def how_read(path: Path, series: Any) -> list[str]:
    """A line on how the file was read, and what was assumed."""
    return [f"Read {path.name}: {series.attrs['reading']}.", *series.attrs["notes"]]


def _pairs(words: tuple[str, ...], flag: str) -> list[tuple[str, str]]:
    if not all("=" in each for each in words):
        raise InputError(f"{flag} needs the form NAME=VALUE")
    return [each.partition("=")[::2] for each in words]


def _schedule(column: str) -> dict[int, float]:
    """The values of "08:00=30,18:00=5" by their seconds since midnight; empty for other text."""
    changes = {}
    for part in column.split(","):
        time, _, value = part.partition("=")
        clock = clock_seconds(time)
        if not value or clock is None or clock[0] is not None:
            return {}
        changes[clock[1] % DAY] = _number(value)
    return changes


def _by_clock(changes: dict[int, float], stamps: Any) -> Any:
    """Each value holds from its time until the next, around midnight."""
    starts, seconds = sorted(changes), 3600 * stamps.hour + 60 * stamps.minute + stamps.second
    return np.array([changes[start] for start in starts])[
        np.searchsorted(starts, seconds, "right") - 1
    ]


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{word!r} is not a number; write it with a decimal point") from None
