"""Reports as text for a terminal, and as HTML for a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 110


class Table(NamedTuple):
    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if len(widths) == 1:
            lines = [
                textwrap.fill(line, WIDTH, initial_indent="- ", subsequent_indent="    ") for line in lines
            ]
        return "\n  ".join([self.title, *lines])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return (
                "<tr>"
                + "".join(f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells)
                + "</tr>"
            )

        rows = [row(self.header, "th")] * bool(self.header) + [row(cells, "td") for cells in self.rows]
        return f"<p><b>{html.escape(self.title)}</b></p><table>{''.join(rows)}</table>"


class Printable:
    def tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self.tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self.tables())
