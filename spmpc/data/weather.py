"""EPW and TMY3 files, through pvlib."""

from __future__ import annotations

import datetime as dt
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from invariant.base.errors import InputError
from spmpc.base.tables.cells import tidy_name

USUAL = ["temp_air", "ghi", "dni", "dhi", "wind_speed", "relative_humidity"]
"""The columns given when none are asked for."""

_HEAD = 2**16  # characters, which hold the header of either kind
TYPICAL_YEAR = 2001  # it starts on a Monday, and has no leap day

# From these values up, an EPW field means "missing".
_EPW_MISSING = {
    99.0: "total_sky_cover opaque_sky_cover days_since_last_snowfall liquid_precipitation_quantity",
    99.9: "temp_air temp_dew",
    0.999: "aerosol_optical_depth",
    999: "relative_humidity wind_direction wind_speed precipitable_water snow_depth albedo "
    "liquid_precipitation_depth",
    9999: "etr etrn ghi_infrared ghi dni dhi zenith_luminance visibility",
    99999: "ceiling_height",
    999900: "atmospheric_pressure global_hor_illum direct_normal_illum diffuse_horizontal_illum",
}


def read_weather(text: str, year: int | None, notes: list[str]) -> pd.DataFrame | None:
    """The records of an EPW or TMY3 file by their starts, or None if it is neither."""
    top = [line for line in text[:_HEAD].lower().split("\n") if line.strip(",; \t")][:8]
    epw = bool(top) and top[0].startswith("location")
    epw = epw and any(line.startswith(("design conditions", "data periods")) for line in top)
    if not epw and not (len(top) > 1 and top[1].startswith("date (mm/dd/yyyy),time")):
        return None
    lines = [line for line in text.split("\n") if line.strip(",; \t")]
    if epw and not lines[0][len("location") :].startswith(","):
        raise InputError("is an EPW file that was saved with another separator; it needs commas")
    from pvlib import iotools

    try:
        frame, about = (iotools.read_epw if epw else iotools.read_tmy3)(
            io.StringIO("\n".join(lines))
        )
        clock = frame[["year", "month", "day", "hour"]] if epw else _tmy3_clock(frame)
        clock = clock.reset_index(drop=True).astype(int)
        offset = float(about["TZ"])
        if epw and re.search("Irradiance Time Offset", "".join(lines[:8])):
            offset = 0.0
            notes.append("PVGIS stamps its EPW files in UTC, whatever their first line says.")
        days = pd.to_datetime(clock[["year", "month", "day"]])
        starts = pd.DatetimeIndex(days + pd.to_timedelta(clock["hour"] - 1, unit="h"))
        starts += _within_the_hour(starts, lines[7]) if epw else pd.Timedelta(0)
        zone = dt.timezone(dt.timedelta(hours=offset))
    except Exception as error:  # pvlib lets any error of pandas through
        raise InputError(
            f"is not a valid {'EPW' if epw else 'TMY3'} file ({error!s:.100})"
        ) from None
    for name in USUAL:
        if name in frame and not pd.api.types.is_numeric_dtype(frame[name]):
            raise InputError(f"its column {name!r} holds text")
    frame = frame.select_dtypes("number").astype(float)
    frame = frame.mask(frame == -9900).rename(columns=tidy_name)
    for limit, names in _EPW_MISSING.items() if epw else ():
        frame[names.split()] = frame[names.split()].mask(frame[names.split()] >= limit)
    frame.index = one_year(starts, year, notes).tz_localize(zone)
    frame.attrs["format"] = "EPW" if epw else "TMY3"
    return frame  # type: ignore[no-any-return]


def _within_the_hour(hours: pd.DatetimeIndex, periods: str) -> pd.TimedeltaIndex:
    """When each record starts, if the line `periods` says that an hour has several."""
    records = int(periods.split(",")[2]) if periods.upper().startswith("DATA PERIODS") else 1
    places = np.arange(len(hours)) % records
    if (hours != hours[np.arange(len(hours)) - places]).any() or len(hours) % records:
        raise ValueError(f"not every hour has the {records} records that its header states")
    return pd.to_timedelta(places * (3600 / records), unit="s")


def one_year(starts: pd.DatetimeIndex, year: int | None, notes: list[str]) -> pd.DatetimeIndex:
    """A typical year, whose months come from many years, moved into one.

    A real series has no jump of a year. It starts in `year`, and runs on past New Year.
    """
    if (
        year is None
        and (starts[1:] > starts[:-1]).all()
        and starts[-1] - starts[0] < pd.Timedelta(days=1.01 * len(starts) / 24 + 2)
    ):
        return starts
    leap = bool(((starts.month == 2) & (starts.day == 29)).any())
    year = year or (2024 if leap else TYPICAL_YEAR)
    is_real = len(starts) > 1 and np.abs(np.diff(starts)).max() < np.timedelta64(300, "D")
    years = year + (starts.year - starts.year.min()) * is_real
    if years.max() > year:
        notes.append(f"The series was moved to start in {year}.")
    else:
        notes.append(f"The months of this typical year were moved into {year}.")
    try:
        return pd.DatetimeIndex([t.replace(year=y) for t, y in zip(starts, years, strict=True)])
    except ValueError:
        raise InputError(
            f"its days do not all exist in the year {year}; give another (--year)"
        ) from None


def _tmy3_clock(frame: Any) -> pd.DataFrame:
    """The file's own stamps. pvlib's index moves the last hour of a leap year's February."""
    date = frame["Date (MM/DD/YYYY)"].str.split("/", expand=True)
    hour = frame["Time (HH:MM)"].str.split(":").str[0]
    return pd.DataFrame({"year": date[2], "month": date[0], "day": date[1], "hour": hour})
