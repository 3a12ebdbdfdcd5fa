"""The commands on measured series."""

import functools
from pathlib import Path
from typing import Any

import click

import spmpc
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.schedule import as_seconds
from spmpc.cli.columns import as_period, chosen_series, how_read, series_options
from spmpc.cli.common import (
    PATH,
    RIVALS,
    Outcome,
    check_outputs,
    outputs,
    profiles_read,
    reporting,
    write_runs,
)
from spmpc.model.forecasters import READY_MADE
from spmpc.reports.comparison import best_possible, comparison
from spmpc.simulation.foresight import perfect_foresight

FORESIGHT = "perfect-foresight"


@click.command()
@click.argument("series_file", metavar="SERIES", type=PATH)
@series_options
@click.option("--period", default="1 day", show_default=True)
@click.option(
    "--forecast", type=click.Choice(READY_MADE), help="Fit an envelope, and what this leaves."
)
@click.option(
    "--law",
    type=click.Choice(["bounded", "empirical"]),
    help="Bounds alone, or a law.  [default: bounded with a forecast]",
)
@click.option(
    "--autoregressive",
    multiple=True,
    metavar="COLUMN",
    help="Add an error state for this column, or for 'all'.",
)
@click.option(
    "--max-autoregression",
    "--max-persistence",
    "max_autoregression",
    default=0.999,
    show_default=True,
    help="Of an error state.",
)
@click.option(
    "--window", type=int, help="Phases pooled on either side.  [default: 0; for bounds, all]"
)
@click.option("--confidence", default=0.95, show_default=True, help="Of the finite-sample margin.")
@click.option("--padding", default=0.1, show_default=True, help="Widens the support by this share.")
@click.option("--out", type=PATH, help="Write the law to this TOML file.")
@reporting
def fit(
    series_file: Path, out: Path | None, autoregressive: tuple[str, ...], **options: Any
) -> Outcome:
    """Fit a periodic law to a measured series (CSV, EPW, TMY3, .xlsx or Parquet)."""
    from spmpc import data

    check_outputs([out], series_file)
    keys = "step period forecast law max_autoregression window confidence padding"
    settings = {key: options.pop(key) for key in keys.split()}
    settings["period"] = as_period(settings["period"])
    series = chosen_series(series_file, step=settings["step"], **options)
    found = data.fit(series, autoregressive="all" in autoregressive or autoregressive, **settings)
    lines = [*how_read(series_file, series), str(found)]
    if out:
        found.save(out)
        lines.append(f'Wrote {out}. In a problem file beside it: [disturbance] file = "{out.name}"')
    about = {
        key: getattr(found, key).tolist()
        for key in ("mean", "autoregression", "persistence", "correlation", "p_value")
    }
    about["reading"] = series.attrs["reading"]
    about |= {"names": found.names, "step": found.step, "skipped": found.skipped}
    about |= {"clock": found.zone, "held_out": found.held_out and found.held_out._asdict()}
    if found.envelope is not None:
        lower, upper = found.envelope.bounds()
        about["envelope"] = {"lower": lower.tolist(), "upper": upper.tolist()}
    return Outcome("\n".join(lines), about | {"margin": [law.margin for law in found.laws]})


@click.command()
@click.argument("problem_file", metavar="PROBLEM", type=PATH)
@click.argument("series_file", metavar="SERIES", type=PATH)
@series_options
@click.option("--sets", "sets_file", type=PATH, help="Use these sets instead of computing them.")
@click.option(
    "--recover", is_flag=True, help="Go on through steps that the guarantee does not cover."
)
@click.option(
    "--forecast",
    type=click.Choice(READY_MADE),
    help="For a problem with an envelope.  [default: the one it was fitted to]",
)
@click.option(
    "--baseline",
    "baselines",
    type=click.Choice([*RIVALS, FORESIGHT]),
    multiple=True,
    help="Also compare with this. May be repeated.",
)
@outputs
@reporting
def replay(
    problem_file: Path,
    series_file: Path,
    sets_file: Path | None,
    recover: bool,
    forecast: str | None,
    baselines: tuple[str, ...],
    out: Path | None,
    report: Path | None,
    csv: Path | None,
    **options: Any,
) -> Outcome:
    """Run the controller through a measured series."""
    check_outputs([out, report, csv], problem_file, series_file, sets_file)
    problem, step = spmpc.load_problem(problem_file), options.pop("step")
    if step is not None and as_seconds(step, "--step") != problem.system.step:
        raise InputError(f"--step is {step}, but a replay runs at the problem's own step")
    series = chosen_series(series_file, step=problem.system.step, **options)
    controller = spmpc.Controller(
        problem, spmpc.load_sets(sets_file, problem) if sets_file else None
    )
    run = functools.partial(spmpc.replay, problem, series, forecast=forecast, progress=True)
    try:
        runs = run(controller=controller, recover=recover)
    except spmpc.InfeasibleError as error:
        if isinstance(error, InputError):
            raise
        message = str(error).replace("recover=True", "--recover")
        return Outcome(f"Stopped {message}.", {"passed": False, "error": message}, False)
    lines = [*profiles_read(problem), *how_read(series_file, series), str(runs.report)]
    others: dict[str, spmpc.Runs] = {}
    optimum: Any = None
    for name in baselines:
        try:
            if name == FORESIGHT:
                optimum = perfect_foresight(runs)
            else:
                others[name] = run(controller=RIVALS[name](problem))
        except spmpc.Error as error:
            lines.append(f"no comparison with {name}: for it, {error}")
    if report and FORESIGHT not in baselines:
        optimum = best_possible(runs)
    if others or optimum:
        lines.append(text.table(comparison(runs, others, optimum)))
    lines += write_runs(runs, others, problem_file, out, report, csv, optimum=optimum)
    compared = {
        "reading": series.attrs["reading"],
        "baselines": {name: other.report.to_dict() for name, other in others.items()},
        "perfect_foresight": optimum and float(optimum.cost[0]),
    }
    return Outcome("\n".join(lines), runs.report.to_dict() | compared, runs.report.passed)
