"""The commands on measured series."""

from pathlib import Path
from typing import Any

import click

import spmpc
from invariant.errors import InputError
from spmpc.cli.common import (
    PATH,
    Outcome,
    check_outputs,
    options_of,
    outputs,
    reporting,
    write_runs,
)
from spmpc.sheet import is_number

_DATE = click.DateTime(["%Y-%m-%d", *(f"%Y-%m-%d{t}%H:%M{s}" for t in " T" for s in ("", ":%S"))])
series_options = options_of(
    click.option(
        "--column",
        "columns",
        multiple=True,
        help="One per disturbance, in order: COLUMN, COLUMN*0.1, or a constant.",
    ),
    click.option("--where", multiple=True, metavar="NAME=VALUE", help="Keep only these rows."),
    click.option("--timezone", help="Of stamps that name none, such as Europe/Berlin or +01:00."),
    click.option("--day-first/--month-first", "dayfirst", default=None, help="Settles 01/02/2024."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Settles 1,234."),
    click.option("--from", "first", type=_DATE, metavar="DATE", help="Use the series from here."),
    click.option("--until", "end", type=_DATE, metavar="DATE", help="Use it up to here."),
)


@click.command()
@click.argument("series_file", metavar="SERIES", type=PATH)
@series_options
@click.option("--step", help="Such as '15 min'.  [default: the series' own]")
@click.option("--period", default="1 day", show_default=True)
@click.option(
    "--autoregressive",
    multiple=True,
    metavar="COLUMN",
    help="Add an error state for this column, or for 'all'.",
)
@click.option("--max-persistence", default=0.999, show_default=True, help="Of an error state.")
@click.option("--window", default=0, show_default=True, help="Phases pooled on either side.")
@click.option("--confidence", default=0.95, show_default=True, help="Of the finite-sample margin.")
@click.option("--padding", default=0.1, show_default=True, help="Widens the support by this share.")
@click.option("--out", type=PATH, help="Write the law to this TOML file.")
@reporting
def fit(
    series_file: Path, out: Path | None, autoregressive: tuple[str, ...], **options: Any
) -> Outcome:
    """Fit a periodic law to a measured series (CSV, EPW or TMY3)."""
    from spmpc import data

    check_outputs([out], series_file)
    settings = {
        key: options.pop(key)
        for key in ("step", "period", "max_persistence", "window", "confidence", "padding")
    }
    settings["period"] = int(period) if (period := settings["period"]).isdecimal() else period
    series = _series(series_file, **options)
    found = data.fit(series, autoregressive="all" in autoregressive or autoregressive, **settings)
    lines = [*series.attrs["notes"], str(found)]
    if out:
        found.save(out)
        lines.append(f'Wrote {out}. In a problem file beside it: [disturbance] file = "{out.name}"')
    about = {
        key: getattr(found, key).tolist()
        for key in ("mean", "persistence", "correlation", "p_value")
    }
    about |= {"names": found.names, "step": found.step, "skipped": found.skipped}
    return Outcome("\n".join(lines), about | {"margin": [law.margin for law in found.laws]})


@click.command()
@click.argument("problem_file", metavar="PROBLEM", type=PATH)
@click.argument("series_file", metavar="SERIES", type=PATH)
@series_options
@click.option("--sets", "sets_file", type=PATH, help="Use these sets instead of computing them.")
@click.option(
    "--recover", is_flag=True, help="Go on through steps that the guarantee does not cover."
)
@outputs
@reporting
def replay(
    problem_file: Path,
    series_file: Path,
    sets_file: Path | None,
    recover: bool,
    out: Path | None,
    report: Path | None,
    csv: Path | None,
    **options: Any,
) -> Outcome:
    """Run the controller through a measured series."""
    check_outputs([out, report, csv], problem_file, series_file, sets_file)
    problem, series = spmpc.load_problem(problem_file), _series(series_file, **options)
    controller = spmpc.Controller(
        problem, spmpc.load_sets(sets_file, problem) if sets_file else None
    )
    try:
        runs = spmpc.replay(problem, series, controller=controller, recover=recover)
    except spmpc.InfeasibleError as error:
        if isinstance(error, InputError):
            raise
        message = str(error).replace("recover=True", "--recover")
        return Outcome(f"Stopped {message}.", {"passed": False, "error": message}, False)
    lines = [
        *series.attrs["notes"],
        str(runs.report),
        *write_runs(runs, {}, problem_file, out, report, csv),
    ]
    return Outcome("\n".join(lines), runs.report.to_dict(), runs.report.passed)


def _series(
    path: Path,
    columns: tuple[str, ...],
    where: tuple[str, ...],
    first: Any,
    end: Any,
    **options: Any,
) -> Any:
    """The columns asked for, scaled, between the dates."""
    from spmpc import data

    if not all("=" in each for each in where):
        raise InputError("--where needs the form NAME=VALUE")
    terms = [
        (column.rpartition("*") if is_number(column.rpartition("*")[2]) else (column, "", "1"))
        for column in columns
    ]
    names = [name for name, _, _ in terms if name]
    series = data.read_series(
        path, names or None, where=dict(each.split("=", 1) for each in where), **options
    )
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
        label, values = next(read) if name else (factor, 1.0)
        chosen.insert(place, label, values * _number(factor), allow_duplicates=True)
    return chosen


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{word!r} is not a number; write it with a decimal point") from None
