"""The options that say how a table is written. Every reader of tables takes them."""

from typing import Any, Literal

import pydantic

from spmpc.base.files import Table


def _as_words(value: Any) -> Any:
    """One word or number, or several, as a list of text."""
    if value is None or isinstance(value, dict):
        return value
    is_one = isinstance(value, str) or not hasattr(value, "__iter__")
    return [str(each).strip() for each in ([value] if is_one else value)]


class Dialect(Table):
    """What a file does not settle by itself. `data.read_series` documents each option."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header: int | None = None
    comment: str | None = pydantic.Field(None, pattern=r"^\S")
    decimal: Literal[".", ","] | None = None
    strip: list[str] | None = None
    missing: list[str] | None = None
    status: dict[str, list[str]] | None = None
    dayfirst: bool | None = None
    time_format: str | None = None

    @pydantic.field_validator("strip", "missing", mode="before")
    @classmethod
    def _words(cls, value: Any) -> Any:
        return _as_words(value)

    @pydantic.field_validator("status", mode="before")
    @classmethod
    def _words_by_column(cls, value: Any) -> Any:
        if not hasattr(value, "items"):
            return value
        return {name: _as_words(good) for name, good in value.items()}

    def is_comment(self, row: list[str], separator: str) -> bool:
        return bool(self.comment and separator.join(row).lstrip().startswith(self.comment))
