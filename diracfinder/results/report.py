"""Lines and tables as text for a terminal, as HTML, or as LaTeX."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from diracfinder.tex import escaped

WIDTH = 100  # of the default text, in columns

Table = list[list[str]]  # the first row is the heading; a row of one cell spans the table


class Column(NamedTuple):
    """Columns get room in order of `spare`. One that finds none is `short`, or absent."""

    head: str
    show: Callable[[Any], str | None]
    spare: int = 0
    short: Callable[[Any], str | None] | None = None


@dataclass(frozen=True)
class Report:
    """Some lines, some tables, and a closing summary."""

    heading: list[str]
    tables: list[Table]
    footer: list[str]
    summary: str
    warnings: Sequence[str]
    width: int | None = None

    def text(self, with_warnings: bool = True) -> str:
        """For a terminal."""
        warnings = [f"Warning: {warning}" for warning in self.warnings] if with_warnings else []
        blocks = [self.heading, *map(_lines, self.tables), [*warnings, *self.footer, self.summary]]
        lines = printable("\n\n".join(map("\n".join, blocks))).split("\n")
        return "\n".join(_wrapped(line, self.width) if self.width else line for line in lines)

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

    def latex(self) -> str:
        """A floating table for booktabs. Its caption has the title, the summary and the footer."""
        caption = " ".join(
            [f"{self.heading[0]}. {self.summary[:1].upper()}{self.summary[1:]}.", *self.footer]
        )
        lines = [r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{escaped(caption)}}}"]
        for number, (head, *rows) in enumerate(self.tables or [[["kind"]]]):
            lines += [r"\par\medskip"] * bool(number)
            lines += [rf"\begin{{tabular}}{{{'l' * len(head)}}}", r"\toprule"]
            lines.append(" & ".join(_HEADS.get(own) or escaped(own) for own in head) + r" \\")
            lines += [r"\midrule", *(" & ".join(map(_cell, row)) + r" \\" for row in rows)]
            lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join([*lines, r"\end{table*}", ""])


_HEADS = {"E − E_F": r"$E - E_\mathrm{F}$", "k (reduced)": "$k$ (reduced)", "k": "$k$"}


def _cell(text: str) -> str:
    """No cell holds text of the user's, so its numbers can be set as numbers."""
    if re.fullmatch(r"( *-?\d[\d.e+-]*)( +-?\d[\d.e+-]*)+", text):
        text = f"({', '.join(text.split())})"
    text = re.sub(r"(?<![\w.])-(?=[\d.]+(?![\d.]*m))", "−", text.strip())
    return "--" if text == "-" else escaped(re.sub(r"(?<=\d)-(?=\d)", "–", text))


def _wrapped(line: str, width: int) -> str:
    """Broken after a clause, if one ends in the second half of the width; else after a word."""
    lines = []
    while len(line) > width:
        cuts = [m for m in re.finditer(r"[.,;:]? ", line[: width + 1]) if m.start() > width // 2]
        cut = max(cuts, key=lambda m: (len(m[0]), m.end()), default=None)
        lines.append(line[: cut.end() if cut else width].rstrip())
        line = "  " + line[cut.end() if cut else width :].lstrip()
    return "\n".join([*lines, line])


def _lines(table: Table) -> list[str]:
    full = [row for row in table if len(row) == len(table[0])]
    widths = [max(map(len, column)) for column in zip(*full, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def table_of(columns: list[Column], records: Sequence[Any], width: int | None) -> list[Table]:
    """The table, if it has rows, with as many of the columns that apply as fit."""

    def filled(head: str, show: Any) -> list[str]:
        cells = [show(record) for record in records] if show else []
        if not any("-" in (cell or "") for cell in cells):  # no room for a sign is needed
            cells = [cell and " ".join(cell.split()) for cell in cells]
        return [head, *(cell or "-" for cell in cells)] * any(cells)

    def table(chosen: list[list[str]]) -> Table:
        return [list(row) for row in zip(*filter(None, chosen), strict=True)]

    chosen = [filled(own.head, own.short if own.spare else own.show) for own in columns]
    for n in sorted(range(len(columns)), key=lambda n: columns[n].spare) if records else ():
        wider = [*chosen[:n], filled(*columns[n][:2]), *chosen[n + 1 :]]
        if not width or max(map(len, _lines(table(wider)))) <= width:
            chosen = wider
    return [table(chosen)] if records else []
