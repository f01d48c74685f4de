"""One self-contained HTML page for a result, a track or a phase diagram."""

import html
import os
from dataclasses import replace

from diracfinder.errors import InputError
from diracfinder.files import write_file
from diracfinder.results.report import printable
from diracfinder.results.result import Outcome

# The page may run its own script, and fetch nothing.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)
_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; max-width: 72em; margin: 1.5em auto; padding: 0 1em; }
h1 { font-size: 1.4em; margin-bottom: 0; } h2 { font-size: 1.15em; font-weight: 500; }
p { margin: 0.2em 0; } .warning { border-left: 4px solid #D55E00; padding-left: 0.6em; }
table { border-collapse: collapse; margin: 1em 0; display: block; overflow-x: auto; }
th, td { padding: 0.2em 0.7em; text-align: left; white-space: pre; border-bottom: 1px solid #ddd; }
"""


def report(outcome: Outcome, path: str | os.PathLike[str]) -> None:
    """Write a page with the summary, the warnings, the tables, and a figure to turn and zoom."""
    if not isinstance(outcome, Outcome):
        raise InputError("A report needs the result of find, track or phases.")
    if not str(path).lower().endswith((".html", ".htm")):
        raise InputError(f"Cannot write {path}: its name must end in .html.")
    try:
        import plotly  # noqa: F401
    except ImportError:
        raise InputError("A report needs Plotly: pip install plotly") from None
    from diracfinder.plot.interactive import figure_of

    text, name = outcome._report(), _text(outcome.model.name)
    config = {"displaylogo": False, "responsive": True, "scrollZoom": True}
    drawing = figure_of(outcome).to_html(full_html=False, div_id="figure", config=config)
    every = replace(outcome._report(True), heading=[], footer=[], warnings=[], summary="")
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f'<link rel="icon" href="data:,"><title>{name}</title><style>{_STYLE}</style></head><body>',
        f"<h1>{name}</h1><h2>{_text(text.summary)}</h2>",
        *(f'<p class="warning">Warning: {_text(warning)}</p>' for warning in text.warnings),
        drawing,
        replace(text, warnings=[], summary="").html(),
        f"<details><summary>Every item</summary>{every.html()}</details>"
        * (every.tables != text.tables),
        "</body></html>\n",
    ]
    write_file(path, "\n".join(parts).encode(errors="backslashreplace"))


def _text(text: str) -> str:
    return html.escape(printable(text))
