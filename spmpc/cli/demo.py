"""The demos: the thesis's example, a year of measured weather, and a winter in EnergyPlus."""

import importlib.resources
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from invariant.base.errors import InputError
from spmpc.base.files import output_folder, prefixed
from spmpc.cli.columns import chosen_series, how_read, series_options
from spmpc.cli.common import PATH, Outcome, check_outputs, command_line, reporting, study_size
from spmpc.studies.thesis import ThesisExample

_SHIPPED = "greensboro"  # what --weather stands for when it is given no file
# The names that common exports give to the two columns, without any unit in brackets.
_NAMES = {
    "air temperature": r"temp(_air|_c|erature(_2m|_c)?)?|t2m|air[ _]temperature|dry[-_ ]?bulb",
    "horizontal irradiance": r"ghi(_w_m2)?|g\(h\)|shortwave_radiation|allsky_sfc_sw_dwn",
}


@click.command()
@click.option("--out", type=PATH, default="demo-output", show_default=True, help="The folder.")
@click.option(
    "--weather",
    is_flag=False,
    flag_value=_SHIPPED,
    metavar="[FILE]",
    help="A year as EPW, TMY3 or CSV; by default Greensboro's, which pvlib ships. With it, "
    "--column names the air temperature (°C) and then the horizontal irradiance (W/m²). With "
    "--energyplus it is an EPW file, or a key such as usa_nj_newark; by default Chicago's.",
)
@click.option("--energyplus", is_flag=True, help="Log, identify and control a simulated office.")
@click.option("--tariff", is_flag=True, help="With --energyplus: at time-of-use prices.")
@click.option("--noise", type=click.FloatRange(0, 1), default=0.0, help="Of its sensors, in K.")
@click.option("--days", type=click.IntRange(1, 119), default=119, help="Of its winter, up to 119.")
@series_options
@study_size
@reporting
def demo(out: Path, weather: str | None, energyplus: bool, **options: Any) -> Outcome:
    """Compute the thesis's table and figures; or run a year of real weather, or EnergyPlus."""
    for_thesis, for_winter = {"runs", "seed"}, {"seed", "tariff", "noise", "days"}
    if energyplus:
        return _winter(out, weather, **_only(options, for_winter, "with --energyplus"))
    _only(options, options.keys() - (for_winter - for_thesis), "without --energyplus")
    if weather is None:
        return _thesis(out, **_only(options, for_thesis, "without --weather"))
    for_year = options.keys() - for_thesis - for_winter
    return _year(out, weather, _only(options, for_year, "with --weather"))


def _only(options: dict[str, Any], used: set[str], when: str) -> dict[str, Any]:
    """The options that are used. Any other that was given is refused."""
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(str(option.name)) != ParameterSource.DEFAULT
        if given and option.name in options.keys() - used:
            raise InputError(f"{option.opts[0]} has no use {when}")
    return {name: options[name] for name in used}


def thesis_folder(out: Path, formats: Sequence[str] = ("png",)) -> None:
    """Make the folder for the thesis's table and figures, or refuse it."""
    from spmpc.studies.thesis_figures import FIGURES

    figures = [f"{name}.{suffix}" for name in FIGURES for suffix in formats]
    output_folder(out, ["table-3.2.txt", "table-3.2.csv", "validation.txt", *figures])


def _thesis(out: Path, runs: int, seed: int) -> Outcome:
    from spmpc.studies import thesis_figures

    thesis_folder(out)
    done = ThesisExample.run(runs, seed, progress=True)
    paths = thesis_figures.write(done, out)
    summary = f"{done}\nWrote the table, the validation and the figures to {out}."
    return Outcome(summary, done.to_dict() | {"files": list(map(str, paths))}, done.passed)


def _year(out: Path, name: str, options: dict[str, Any]) -> Outcome:
    from spmpc import data
    from spmpc.studies.office_year import FILES, OfficeYear, office_weather

    path, origin = Path(name), Path(name).name
    if name == _SHIPPED and not path.exists():
        path = Path(str(importlib.resources.files("pvlib") / "data" / "723170TYA.CSV"))
        origin = "NREL's typical year (TMY3) for Greensboro, North Carolina, which pvlib ships"
    if len(options["columns"]) not in (0, 2):
        raise InputError("give --column twice: the air temperature, then the horizontal irradiance")
    if options.pop("step") is not None:
        raise InputError("--step has no use: the demo runs by the hour")
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", data.GapWarning
        )  # a gap in a column that is used is refused
        series = chosen_series(path, step="1 h", **options)
    with prefixed(path):
        places = [0, 1] if options["columns"] else [_find(series.columns, what) for what in _NAMES]
        outside, sun = (series.iloc[:, place] for place in places)
        if re.search(r"°f|\bdeg ?f|fahrenheit", outside.name):
            raise InputError(f"the column {outside.name!r} is in °F; convert it to °C")
        weather = office_weather(outside, sun)
    output_folder(out)
    paths = [out / each for each in FILES]
    check_outputs([*paths], path)
    year = OfficeYear.run(weather, out, progress=True)
    about = f"Weather: {origin}; the columns {outside.name!r} and {sun.name!r}."
    year.notes[:0] = [" ".join([about, *series.attrs["notes"]])]
    year.write(out, command_line())
    summary = f"{how_read(path, series)[0]}\n\n{year}\n"
    summary += f"Wrote the table, report.html and the problem's files to {out}."
    files = {"files": list(map(str, paths))}
    return Outcome(summary, year.to_dict() | files, year.runs.report.passed)


def _winter(
    out: Path, weather: str | None, seed: int, tariff: bool, noise: float, days: int
) -> Outcome:
    from spmpc.energyplus import small_office
    from spmpc.studies.winter import page, task
    from spmpc.studies.winter.plant import Office
    from spmpc.studies.winter.study import WinterStudy

    building = small_office() if weather in (None, _SHIPPED) else small_office(str(weather))
    names = page.file_names(building.zones)
    output_folder(out, names)
    office = Office(building, noise, seed, days)
    study = WinterStudy.run(office, task.TIME_OF_USE if tariff else task.FLAT, progress=True)
    page.write(study, out, command_line())
    summary = f"{study}\n\nWrote the table, report.html, the log and the models to {out}."
    files = {"files": [str(out / name) for name in names]}
    return Outcome(summary, study.to_dict() | files, study.passed)


def _find(columns: Any, what: str) -> int:
    """The one column whose name says that it holds `what`."""
    pattern = re.compile(rf"(?:{_NAMES[what]})(\s*[(\[].*)?")
    found = [place for place, name in enumerate(columns) if pattern.fullmatch(name)]
    if len(found) != 1:
        count = "several columns are" if found else "no column is"
        raise InputError(
            f"{count} named as the {what}; give --column twice, for the air temperature and the "
            f"horizontal irradiance. It has {', '.join(columns)}"
        )
    return found[0]
