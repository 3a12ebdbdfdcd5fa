"""Tables in Markdown and LaTeX. The first row is the header, and the user's words stay text."""

import re
from collections.abc import Sequence

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;"}
_LATEX = {each: f"\\{each}" for each in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, the line break before would take these two as its own
    "*": "{*}",
}


def markdown_text(words: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|]", r"\\\g<0>", " ".join(words.split()))
    return escaped.translate(str.maketrans(_ENTITIES))


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    header, *body = (f"| {' | '.join(map(markdown_text, row))} |\n" for row in rows)
    return "".join([header, "|---" * len(rows[0]) + "|\n", *body])


def latex_text(words: str) -> str:
    return " ".join(words.split()).translate(str.maketrans(_LATEX))


def latex_table(rows: Sequence[Sequence[str]]) -> str:
    """A tabular that needs no package. Its first column is set left, and the others right."""
    header, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in rows)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join([begin, r"\hline", header, r"\hline", *body, r"\hline", "\\end{tabular}\n"])
