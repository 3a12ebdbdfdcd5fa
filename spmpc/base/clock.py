"""Times of day, however they are spelt: in schedules, in profiles and in time stamps."""

import re

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array

DAY = 86_400
WEEK = 7 * DAY
ON_THE_STEP = 1e-9  # of a step: a time this close to the start of a step is on it
DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def time_pattern(mark: str = ":") -> str:
    """A pattern for a time of day in lower case, with `mark` between its parts."""
    second = rf"(?:{mark}(?P<second>\d\d(?:[.,]\d+)?))?"
    return rf"(?P<hour>\d\d?){mark}(?P<minute>\d\d){second}\s*(?P<half>[ap]m)?"


_CLOCK = re.compile(rf"(?:(?P<day>[a-z]+),? +)?{time_pattern()}", re.A)
_WEEKDAYS = {name: index for index, day in enumerate(DAYS) for name in (day, day[:3])}


def seconds_since_midnight(
    hour: ArrayLike, minute: ArrayLike, second: ArrayLike, half: str | None = None
) -> Array:
    """Of the parts that `time_pattern` finds; NaN where no clock shows them."""
    hour, minute, second = (np.asarray(each, dtype=float) for each in (hour, minute, second))
    shown = (hour <= (12 if half else 24)) & (np.maximum(minute, second) < 60)
    shown &= np.minimum(hour, np.minimum(minute, second)) >= 0
    if half:
        hour = hour % 12 + 12 * (half == "pm")
    return np.where(shown, 3600 * hour + 60 * minute + second, np.nan)


def clock_seconds(text: str) -> tuple[int | None, int] | None:
    """The weekday, if any, and the seconds since midnight of "08:00" or "tue 08:00"."""
    found = _CLOCK.fullmatch(text.strip().lower())
    if not found or (found["day"] and found["day"] not in _WEEKDAYS):
        return None
    parts = (float((found[name] or "0").replace(",", ".")) for name in ("hour", "minute", "second"))
    hour, minute, second = parts
    # Spreadsheets store times as fractions of a day, and give back 00:59:59.999.
    seconds = round(float(seconds_since_midnight(hour, minute, second, found["half"])), 1)
    if not seconds <= DAY or seconds % 1:
        return None
    return _WEEKDAYS.get(found["day"]), int(seconds)


def start_of(text: str) -> str:
    """The start of an interval such as "08:00-09:00" or "08:00 to 09:00"; other text as it is."""
    start, *rest = re.split(r"\s*(?:[\u2013\u2014-]|\bto\b|\buntil\b|\bbis\b)\s*", text, maxsplit=1)
    return start if rest and is_time_of_day(rest[0]) else text


def is_time_of_day(text: str) -> bool:
    """Whether the text has the form of "08:00", even if no clock shows it."""
    found = _CLOCK.fullmatch(text.strip().lower().removesuffix("uhr"))
    return bool(found and not found["day"])


def has_clock(step: float | None, period: int) -> bool:
    """Whether each phase has a time of day: the period is whole days, and a step less than one."""
    return step is not None and step < DAY and not step * period % DAY
