"""How a file was read."""

from typing import Any

from spmpc.base import text


class FileReading(dict[str, Any]):
    """How a file was read, as plain values. Printed, it is one line.

    Its keys are "format" (the encoding, or the kind of file), "separator", "decimal", "header" (its
    line), "rows" (how many were used), "lines_skipped", "rows_not_chosen", "columns_left_out",
    "units" (those taken off the cells, by column), "clock" and "stamps". Those that do not apply
    are absent.
    """

    def __str__(self) -> str:
        words = {
            "format": "{}",
            "separator": "separated by {}",
            "decimal": "decimal {}",
            "header": "header on line {}",
            "rows": "{}",
            "lines_skipped": "lines skipped: {}",
            "rows_not_chosen": "{} not chosen",
            "columns_left_out": "columns left out: {}",
            "units": "units in the cells: {}",
            "clock": "clock: {}",
            "stamps": "stamps: {}",
        }
        shown = dict(self, lines_skipped=text.spans(self.get("lines_skipped", [])))
        shown |= {
            key: text.counted(self[key], "row")
            for key in ("rows", "rows_not_chosen")
            if key in self
        }
        shown["columns_left_out"] = text.listed(self.get("columns_left_out", []))
        shown["units"] = text.listed([f"{u} under {n}" for n, u in self.get("units", {}).items()])
        return "; ".join(form.format(shown[key]) for key, form in words.items() if shown.get(key))
