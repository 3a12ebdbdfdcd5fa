"""The command that compares the problem's own controller with the field's schemes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import spmpc
from invariant.base.errors import InputError
from spmpc import bank, schemes
from spmpc.base import text
from spmpc.base.files import output_folder
from spmpc.cli.common import PATH, Outcome, check_outputs, command_line, profiles_read, reporting
from spmpc.comparison.cells import as_lines, for_people
from spmpc.comparison.result import FILES

if TYPE_CHECKING:
    import pandas as pd

_OURS = "spmpc"


@click.command()
@click.argument("problem_file", metavar="[PROBLEM]", type=PATH, required=False)
@click.option("--bank", "whole_bank", is_flag=True, help="The league table of spmpc.bank.")
@click.option("--runs", type=int, help="Number of runs.  [default: the problem's]")
@click.option("--steps", type=int, help="Steps in each run.  [default: the problem's]")
@click.option("--seed", type=int, help="Seed of the disturbances.  [default: the problem's]")
@click.option(
    "--jobs", type=int, help="Worker processes; -1 for all cores.  [default: 1; all with --bank]"
)
@click.option(
    "--allowed",
    metavar="LEVELS",
    multiple=True,
    help="Levels for the fronts, such as 0.05,0.1,0.2. May be repeated.",
)
@click.option(
    "--scheme",
    "chosen",
    metavar="NAME",
    multiple=True,
    help=f"Only this of {', '.join(schemes.ALL)}. May be repeated.",
)
@click.option("--optimum", is_flag=True, help="Add the best causal cost, for one or two states.")
@click.option("--out", type=PATH, help="The folder for the tables, the figure and the report.")
@reporting
def compare(
    problem_file: Path | None,
    whole_bank: bool,
    jobs: int | None,
    allowed: tuple[str, ...],
    chosen: tuple[str, ...],
    optimum: bool,
    out: Path | None,
    **sizes: Any,
) -> Outcome:
    """Compare the problem's own controller with the field's schemes."""
    if whole_bank == (problem_file is not None):
        raise InputError("give either a problem file or --bank")
    rivals, levels = _schemes(chosen), _levels(allowed)
    if problem_file is None:
        if out is None or levels:
            raise InputError("--bank needs --out, and takes no --allowed: each problem has its own")
        return _league(rivals, -1 if jobs is None else jobs, out, sizes)
    problem = spmpc.load_problem(problem_file)
    if out:
        folder = output_folder(out)
        check_outputs([folder / name for name in FILES], problem_file)
    options: dict[str, Any] = {"optimum": optimum, "jobs": 1 if jobs is None else jobs, **sizes}
    found = spmpc.compare(
        problem, {_OURS: None} | rivals, allowed=levels or None, progress=True, **options
    )
    lines, data = [*profiles_read(problem), str(found)], {"table": _records(found.table)}
    if levels:
        matched = found.at_same_loss()
        data |= {"fronts": _records(found.fronts), "same_loss": _records(matched)}
        lines += [f"\nAgainst {_OURS} at the same mean loss:", text.table(for_people(matched))]
    paths = found.save(out, command=command_line()) if out else []
    return _outcome(lines, data, paths)


def _league(rivals: dict[str, Any], jobs: int, out: Path, sizes: dict[str, Any]) -> Outcome:
    from spmpc.comparison import league

    output_folder(out, league.FILES)
    controllers = {_OURS: None, "thesis's rule": league.ThesisRule} | rivals
    problems = {name: make() for name, make in bank.ALL.items()}
    found = league.League(problems, controllers, jobs, **sizes)
    lines, data = [*as_lines(found.table), *found.notes], {"table": _records(found.table)}
    return _outcome(lines, data, found.save(out, command_line()))


def _outcome(lines: list[str], data: dict[str, Any], paths: list[Path]) -> Outcome:
    wrote = [f"Wrote {len(paths)} files to {paths[0].parent}."] if paths else []
    return Outcome("\n".join([*lines, *wrote]), data | {"files": list(map(str, paths))})


def _schemes(chosen: tuple[str, ...]) -> dict[str, Any]:
    names = [each.lower().replace("-", " ").replace("_", " ") for each in chosen]
    for given, name in zip(chosen, names, strict=True):
        if name not in schemes.ALL:
            raise InputError(f"unknown scheme {given!r}{text.suggestion(name, schemes.ALL)}")
    return {name: schemes.ALL[name] for name in names or schemes.ALL}


def _levels(allowed: tuple[str, ...]) -> list[float]:
    try:
        return [float(level) for each in allowed for level in each.split(",")]
    except ValueError:
        given = " ".join(allowed)
        raise InputError(f"--allowed takes numbers such as 0.05,0.1, not {given!r}") from None


def _records(frame: pd.DataFrame) -> Any:
    return frame.reset_index().to_dict("records")
