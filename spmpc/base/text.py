"""Small pieces of messages and summaries."""

import difflib
import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a sentence about an unknown word: the near one, or else all of them."""
    known = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), known, n=1)
    if near:
        return f"; did you mean {known[near[0]]!r}?"
    return f"; the choices are {', '.join(known.values())}"


def vector(values: ArrayLike, digits: int = 6) -> str:
    return "[" + ", ".join(f"{value + 0.0:.{digits}g}" for value in np.ravel(values)) + "]"


def rounded_up(value: float, digits: int = 2) -> str:
    """A positive number in so many significant digits, and no less than it is."""
    unit = 10.0 ** (np.floor(np.log10(value)) + 1 - digits)
    return f"{np.ceil(value / unit) * unit:.{digits}g}"


def clock(seconds: float) -> str:
    """The time of day, as 08:15."""
    hours, minutes = divmod(round(seconds / 60) % (24 * 60), 60)
    return f"{hours:02d}:{minutes:02d}"


def spans(numbers: Iterable[int]) -> str:
    """Whole numbers with their runs joined, as "0 to 3, 7"."""
    parts = []
    for _, group in itertools.groupby(enumerate(sorted(set(numbers))), lambda p: p[1] - p[0]):
        first, *rest = (number for _, number in group)
        parts.append(f"{first} to {rest[-1]}" if rest else f"{first}")
    return ", ".join(parts if len(parts) <= 6 else [*parts[:5], "..."])


def listed(words: Sequence[str], most: int = 6) -> str:
    """The first few words, and how many more there are."""
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Rows of cells, in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(indent + line for line in lines)
