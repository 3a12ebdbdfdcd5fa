"""The parts of a self-contained HTML page. The user's words stay text."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from spmpc.base.files import PathLike, atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; width: 100% }
th, td { border-bottom: 1px solid #ccc; padding: .3rem .6rem; text-align: left }
img { max-width: 100% }
.wide { overflow-x: auto; font-size: .8rem; white-space: nowrap }
pre { background: #f4f4f4; padding: .8rem; overflow: auto; max-height: 30rem }
.verdict { padding: 1rem; font-weight: 600; border-left: 6px solid #0072b2; background: #e8f2f8 }
.failed { border-color: #d55e00; background: #fbeee5 }
"""


def write_page(path: PathLike, title: str, parts: Iterable[str]) -> None:
    head = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style>',
        f"<h1>{escape(title)}</h1>",
    ]
    page = "\n".join([*head, *parts, "</html>\n"])
    with atomic(path) as file:
        file.write(page.encode(errors="replace"))


def element(tag: str, words: str) -> str:
    return f"<{tag}>{escape(words)}</{tag}>"


def verdict(words: str, failed: bool) -> str:
    return f'<p class="verdict{" failed" * failed}">{escape(words)}</p>'


def table(header: Sequence[str], *rows: Sequence[str]) -> str:
    head = "".join(element("th", cell) for cell in header) * any(header)
    body = ("".join(element("td", cell) for cell in row) for row in rows)
    return f"<table><tr>{'</tr><tr>'.join(filter(None, [head, *body]))}</tr></table>"


def picture(caption: str, figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'{element("h3", caption)}\n<img alt="{escape(caption)}" src="{source}">'
