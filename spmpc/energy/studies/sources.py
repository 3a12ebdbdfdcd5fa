"""Where a study's series come from: the user's files, the public ones, or a generator."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from invariant.arrays import Array, as_array
from invariant.errors import InputError
from spmpc import text
from spmpc.data import GapWarning, read_series, resample
from spmpc.energy.profiles import Series, as_series, common_stamps, moved, seconds
from spmpc.energy.studies import synthetic
from spmpc.files import prefixed, read_text
from spmpc.sheet import is_number, read_sheet


@dataclass(frozen=True)
class Source:
    """One series of a study.

    Parameters
    ----------
    file, column, factor
        The public series. It comes from another year than the study's, and is moved.
    generated : callable
        Makes a stand-in for given stamps.
    total : float, optional
        The public and the generated series are scaled to this integral over the year, in hours.
    late : bool
        Whether each public value is the mean of the step before its stamp.
    weekdays : bool
        Whether to keep the days of the week when it is moved.
    patchy : bool
        Whether the public series has gaps and false zeros. The day before then fills them.
    """

    file: str
    column: str
    generated: Callable[[pd.DatetimeIndex], Series]
    factor: float = 1.0
    total: float | None = None
    late: bool = False
    weekdays: bool = False
    patchy: bool = False


BRITAIN = {
    "price_per_kwh": Source(
        "price_agile_eastern_2019.csv",
        "price_p_kwh",
        synthetic.twin_peaks(0.12, 5),
        0.01,
        weekdays=True,
    ),
    "carbon_g_kwh": Source(
        "carbon_gb_2023.csv", "actual_g_kwh", synthetic.twin_peaks(160, 6), patchy=True
    ),
    "outside_c": Source("weather_london_2023.csv", "temp_c", synthetic.weather("temp_air")),
    "irradiance_w_m2": Source(
        "weather_london_2023.csv", "ghi_w_m2", synthetic.weather("ghi"), late=True
    ),
}


def gather(
    sources: Mapping[str, Source], folder: Path | None, year: int, step: str, notes: list[str]
) -> pd.DataFrame:
    """The series by name, at the given step.

    If the folder has any file NAME.csv, it must have one for each name, and they are taken as they
    are. Otherwise it must have the public files, which are laid onto `year`.
    """
    if folder is not None and any((folder / f"{name}.csv").exists() for name in sources):
        notes.append(f"Data: the files {', '.join(f'{name}.csv' for name in sources)}.")
        table = _own(list(sources), folder, step)
        table.attrs["own"] = True
        return table
    stamps = pd.date_range(
        str(year), str(year + 1), freq=pd.Timedelta(step), tz="UTC", inclusive="left"
    )
    found = {}
    for name, source in sources.items():
        if folder is None:
            found[name] = source.generated(stamps)
        else:
            found[name] = _public(source, need(folder, source.file, sources), stamps, notes)
        if source.total is not None:
            found[name] *= source.total / (found[name].sum() * seconds(stamps) / 3600)
    if folder is None:
        notes.append("Data: SYNTHETIC series, and a typical year's weather that comes with pvlib.")
    else:
        files = dict.fromkeys(source.file for source in sources.values())
        notes.append(f"Data: {', '.join(files)}, laid onto {year}.")
    table = pd.DataFrame(found)
    table.attrs["own"] = False
    return table


def need(folder: Path, file: str, own: Mapping[str, object]) -> Path:
    if not (folder / file).is_file():
        raise InputError(
            f"{folder} has neither the public file {file}, nor files of your own: "
            + ", ".join(f"{name}.csv" for name in own)
        )
    return folder / file


def first_days(table: pd.DataFrame, days: int | None) -> pd.DataFrame:
    per_day = round(text.DAY / seconds(table.index))
    if days is not None and days * per_day > len(table):
        raise InputError(f"days is {days}, but the data have only {len(table) / per_day:g}")
    return table if days is None else table.iloc[: days * per_day]


def read_column(path: Path, column: str | None = None, **options: str) -> Series:
    """A column of a file, gaps included. With no name given, its only column of numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GapWarning)
        frame = read_series(path, column, **options)  # type: ignore[arg-type]
    if frame.shape[1] > 1:
        if path.stem not in frame:
            raise InputError(f"{path}: has several columns, and none is called {path.stem}")
        return frame[path.stem]
    return frame.iloc[:, 0]


def read_table(path: Path, *columns: str) -> Array:
    """Columns of numbers from a table that has no dates."""
    with prefixed(path):
        sheet = read_sheet(read_text(path), lambda row: any(map(is_number, row)), "numbers")
        return as_array(sheet.numbers(list(map(sheet.place, columns)), None), "the table", 2)


def read_place(folder: Path) -> tuple[float, float]:
    latitude, longitude = read_table(folder / "place.csv", "latitude", "longitude")[0]
    return float(latitude), float(longitude)


def _own(names: list[str], folder: Path, step: str) -> pd.DataFrame:
    found = {}
    for name in names:
        path = folder / f"{name}.csv"
        series = read_column(path)
        with prefixed(path):
            found[name] = resample(as_series(series, "it"), step).iloc[:, 0]
    stamps = common_stamps({f"{n}.csv": pd.DatetimeIndex(each.index) for n, each in found.items()})
    return pd.DataFrame({name: each.to_numpy() for name, each in found.items()}, stamps)


def _public(source: Source, path: Path, stamps: pd.DatetimeIndex, notes: list[str]) -> Series:
    series = source.factor * read_column(path, source.column)
    if source.patchy:
        series, per_day = series.where(series > 0), round(text.DAY / seconds(series.index))
        count = int(series.isna().sum())
        series = series.groupby(np.arange(len(series)) % per_day).ffill()
        notes.append(f"In {path.name}, {count} empty or zero values repeat the day before.")
    with prefixed(path):
        series = as_series(series, source.column)
        if source.late:
            series = pd.Series(np.roll(series, -1), series.index)
        return moved(resample(series, seconds(stamps)), stamps, weekdays=source.weekdays)
