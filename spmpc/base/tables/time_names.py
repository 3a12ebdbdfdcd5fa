"""What a column's name says about the times in it."""

import re

_TIME = r"(time|date|hour|day|minute|second|step|phase|stamp|epoch|unix|zeit|datum|stunde|heure)+s?"
_TIME += r"|ts|hr|uhrzeit"
_START = r"(start|starting|begin|beginning|beginn|from|von|since)(time|date)?"
_END = r"(end|ending|ends|ende)(time|date)?"
_END_IF_ALONE = r"until|to|bis|stop|he"  # these turn up in phrases too: "converted to UTC"
_FILLER = r"valid|period|interval|local|utc|gmt"
_SECONDS_IN = {
    r"ms|msecs?|millis(econds?)?": 1e-3,
    r"s|secs?|seconds?|sek(unden?)?": 1,
    r"mins?|minute[sn]?": 60,
    r"h|hrs?|hours?|std|stunden?|heures?": 3600,
    r"d|days?|tage?": 86_400,
    r"weeks?": 604_800,
}


def _words(title: str) -> list[str]:
    """Also those of snake_case and CamelCase."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title).lower())


def _has(pattern: str, words: list[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def names_time(title: str) -> bool:
    return _has(_TIME, _words(title)) or title.lower() in ("t", "h")


def seconds_named(title: str) -> float | None:
    """The seconds in the one unit that a name such as "time_s" or "minute of day" states."""
    words = _words(title)
    words = words[: words.index("of")] if "of" in words else words
    units = [seconds for pattern, seconds in _SECONDS_IN.items() if _has(pattern, words)]
    named = re.sub(r"^(time|zeit|t) ?/", "", title.lower())  # "time/s" is a quantity over its unit
    is_multiple = re.search(r"\d|half|quarter|per|/", named)
    return units[0] if len(units) == 1 and not is_multiple else None


def names_end(title: str) -> bool:
    """Whether a column of times is named as the ends of intervals, and not their starts."""
    words, bare = _words(title), _words(re.sub(r"[(\[].*", "", title))
    rest = [word for word in bare if not re.fullmatch(f"{_TIME}|{_FILLER}", word)]
    alone = len(rest) == 1 and _has(_END_IF_ALONE, rest) and rest[0] in (bare[0], bare[-1])
    return (alone or _has(_END, words)) and not _has(_START, words)
