"""Lines and tables as text for a terminal, or as HTML."""

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

Column = tuple[str, Callable[[Any], str | None]]


@dataclass(frozen=True)
class Report:
    """Some lines, some tables, and a closing summary. A table's first row is its heading.

    A row of one cell spans its table.
    """

    heading: list[str]
    tables: list[list[list[str]]]
    footer: list[str]
    summary: str
    warnings: Sequence[str]

    def text(self, with_warnings: bool = True) -> str:
        """For a terminal."""
        blocks = ["\n".join(self.heading)]
        for table in self.tables:
            full = [row for row in table if len(row) == len(table[0])]
            widths = [max(map(len, column)) for column in zip(*full, strict=True)]
            rows = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
            blocks.append("\n".join(rows))
        warnings = [f"Warning: {warning}" for warning in self.warnings] if with_warnings else []
        blocks.append("\n".join([*warnings, *self.footer, self.summary]))
        return printable("\n\n".join(blocks))

    def html(self) -> str:
        """For a notebook. The class names keep MathJax off any dollar signs in the user's text."""

        def wrap(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = wrap("p", self.heading)
        for head, *rows in self.tables:
            cells = "".join(f"<tr>{wrap('td', row)}</tr>" for row in rows if len(row) > 1)
            for (text,) in (row for row in rows if len(row) == 1):
                cells += f'<tr><td colspan="{len(head)}">{html.escape(text)}</td></tr>'
            body += f"<table><tr>{wrap('th', head)}</tr>{cells}</table>"
        body += wrap("p", [*(f"Warning: {w}" for w in self.warnings), *self.footer, self.summary])
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def table_of(columns: list[Column], records: Sequence[Any]) -> list[list[list[str]]]:
    """The table, if it has rows, without the columns that apply to none of them."""
    filled = [(head, [show(record) for record in records]) for head, show in columns]
    kept = [[head, *(cell or "-" for cell in cells)] for head, cells in filled if any(cells)]
    return [[list(row) for row in zip(*kept, strict=True)]] if kept else []
