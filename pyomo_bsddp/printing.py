"""Tables as text for a terminal, and as HTML for a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

WIDTH = 110
_LEFT = 'style="text-align: left"'
_NO_FORMULAS = 'class="tex2jax_ignore mathjax_ignore"'  # or a notebook typesets names with dollar signs


class Table(NamedTuple):
    """One with a single column prints as a list."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if len(widths) == 1:
            bullets = textwrap.TextWrapper(WIDTH, initial_indent="- ", subsequent_indent="    ")
            lines = list(map(bullets.fill, lines))
        return "\n  ".join([self.title, *lines])

    def html(self) -> str:
        header = _html_row(self.header, "th") if self.header else ""
        rows = "".join(_html_row(cells, "td") for cells in self.rows)
        return f"<div {_NO_FORMULAS}><p><b>{escape(self.title)}</b></p><table>{header}{rows}</table></div>"


class Printable:
    """Shows itself as its tables."""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self.tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self.tables())


def _html_row(cells: Sequence[str], tag: str) -> str:
    joined = "".join(f"<{tag} {_LEFT}>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr>{joined}</tr>"
