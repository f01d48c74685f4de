"""The page: its size, fonts and markers, and how it is saved."""

import functools
import io
import os
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from diracfinder.arrays import Array
from diracfinder.errors import InputError, quoted
from diracfinder.files import write_file
from diracfinder.plot.layout import fill_page
from diracfinder.plot.legend import add_legend
from diracfinder.plot.visibility import reveal, unlabel_absent
from diracfinder.results.export import csv_text
from diracfinder.results.report import printable
from diracfinder.results.result import Outcome

COLUMN_CM = {1: 8.6, 2: 17.8}
FORMATS = ("pdf", "svg", "png", "csv")
# 8 pt DejaVu Sans has capitals of 2 mm, the least that APS journals accept.
FONT_SIZE = 8
# From the palette of Okabe and Ito. Shape or dashing always repeats what colour says.
BLUE, VERMILLION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#707070"
STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": FONT_SIZE,
    **dict.fromkeys(("axes.titlesize", "axes.labelsize", "legend.fontsize"), FONT_SIZE),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), FONT_SIZE),
    "mathtext.fontset": "dejavusans",
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "ps.fonttype": 42,
    "svg.hashsalt": "diracfinder",
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 5,
    "lines.markeredgewidth": 0.6,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "legend.handlelength": 1.5,
    "legend.columnspacing": 1.0,
    "savefig.bbox": "standard",  # cropping would change the width
    "savefig.dpi": 600,
}

Arguments = ParamSpec("Arguments")
Kind = TypeVar("Kind")

_plotted: WeakKeyDictionary[Any, list[tuple[str, Array]]] = WeakKeyDictionary()


class JournalFigure(Figure):
    """Keeps the style when it is drawn or saved later, whatever rcParams are then."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with matplotlib.rc_context(STYLE):
            super().savefig(*args, **kwargs)

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(STYLE):
            super().draw(renderer)


def styled(draw: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Run a figure function in the journal style, and restore the user's rcParams."""

    @functools.wraps(draw)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        with matplotlib.rc_context(STYLE):
            return draw(*args, **kwargs)

    return in_style


def expect(outcome: Any, kind: type[Kind], figure: str) -> Kind:
    """Refuse the wrong kind of input for a figure."""
    if not isinstance(outcome, kind):
        source = {"Track": "track", "PhaseDiagram": "phases"}.get(kind.__name__, "find")
        raise InputError(f"The {figure} figure needs the result of {source}.")
    return outcome


def axes(ax: Any, columns: int, height_cm: float, three_d: bool = False) -> Any:
    """The user's axes, or new ones at column width. `height_cm` is for one column."""
    if ax is not None:
        if three_d != (ax.name == "3d"):
            need = "with" if three_d else "without"
            raise InputError(f"This figure needs axes made {need} projection='3d'.")
        return ax
    if columns not in COLUMN_CM:
        raise InputError(f"columns must be 1 or 2, not {quoted(columns)}.")
    size = COLUMN_CM[columns] / 2.54, height_cm * (1.35 if columns == 2 else 1) / 2.54
    figure: Figure
    # Only those who use pyplot, or a notebook, need the figure registered with it.
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=JournalFigure)
    else:
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        figure = JournalFigure(figsize=size, layout="constrained")
        FigureCanvasAgg(figure)
    if three_d:
        figure.set_layout_engine("none")  # it cannot measure 3D axes; `finish` places them
        return figure.add_axes(
            (0, 0, 1, 1), projection="3d", computed_zorder=False, proj_type="ortho"
        )
    ax = figure.add_subplot()
    # Ticks that followed the size of the axes would change after the layout had made room for them.
    ax.locator_params(nbins=6)
    return ax


def finish(ax: Any, outcome: Outcome | None, detail: str = "", panels: Sequence[Any] = ()) -> Any:
    """Add the title and the legend, which covers any further `panels`, and return the axes."""
    if outcome is not None:
        _title(ax, outcome, detail)
    for own in ax, *panels:
        unlabel_absent(own)
    add_legend(ax, list(panels), _is_ours(ax))
    if _is_ours(ax) and ax.get_box_aspect() is not None:
        fill_page(ax)
    ax.apply_aspect()
    reveal(ax)
    return ax


def _is_ours(ax: Any) -> bool:
    return isinstance(ax.figure, JournalFigure)


def _title(ax: Any, outcome: Outcome, detail: str = "") -> None:
    """The model's name, exactly as typed."""
    text = printable(outcome.model.name + (f", {detail}" if detail else ""))
    width = int(ax.figure.get_figwidth() * 11)
    lines = textwrap.wrap(text, width, break_on_hyphens=False, max_lines=3, placeholder="…")
    ax.set_title("\n".join(lines), parse_math=False)


def label(axis: Any, symbol: str, unit: str, power: int = 0) -> None:
    """Label an axis. `symbol` is our own markup; `unit` may be the user's text."""
    literal = printable(unit).replace("$", r"\$")
    axis.set_label_text(f"{symbol} ({f'$10^{{{power}}}$ × ' if power else ''}{literal})")


def label_in_powers(axis: Any, symbol: str, unit: str, size: float, least: float = 0.1) -> None:
    """The same with short ticks: a `size` below `least` has its power of ten in the unit."""
    power = int(np.floor(np.log10(size))) if size and not least <= size < 100 else 0
    label(axis, symbol, unit, power)
    axis.set_major_formatter(lambda q, _: f"{q / 10.0**power:g}".replace("-", "\N{MINUS SIGN}"))


def energy_unit(outcome: Outcome) -> str:
    """For a label."""
    return outcome.model.table.energy_unit or "model units"


def k_unit(outcome: Outcome) -> str:
    """For a label. With no unit named, `a` is the length 1 of the lattice vectors."""
    table = outcome.model.table
    if table.box is not None:
        return f"1/{table.length_unit}" if table.length_unit else "model units"
    return f"1/{table.length_unit or 'a'}" if table.lattice is not None else "2π × reduced"


def say(ax: Any, text: str) -> None:
    """Explain an empty figure."""
    write = ax.text2D if ax.name == "3d" else ax.text
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 2}
    write(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", bbox=backing, zorder=9)


def tidy_3d(ax: Any, aspect: Sequence[float]) -> None:
    """Few ticks, clear panes and a box of these proportions."""
    for axis, side in zip((ax.xaxis, ax.yaxis, ax.zaxis), aspect, strict=True):
        # Ticks stay off the corners, where those of two axes would collide.
        high = axis.get_view_interval()[1]
        if axis is ax.zaxis:
            axis.set_major_locator(MaxNLocator(4 if side > 0.5 * max(aspect) else 2))
        else:
            decade = 10 ** np.floor(np.log10(0.8 * high))
            tick = max(n for n in (1, 2, 3, 5) if n * decade <= 0.8 * high) * decade
            axis.set_ticks([-tick, 0, tick] if side > 0.5 * max(aspect) else [0, tick])
        axis.pane.set_visible(False)
        axis.labelpad = 2
    ax.tick_params(pad=0)
    ax.grid(False)
    ax.set_box_aspect(aspect, zoom=1.25 if _is_ours(ax) else 0.85)


def line(ax: Any, series: str, places: Array, **style: Any) -> None:
    """Draw (samples, 2 or 3) coordinates, and keep them for `save` as CSV."""
    ax.plot(*places.T, **style)
    keep(ax, series, places)


def keep(ax: Any, series: str, values: Array) -> None:
    """Keep plotted numbers, (samples, columns), for `save` as CSV."""
    _plotted.setdefault(ax, []).append((series, np.asarray(values)))


def adopt(ax: Any, panel: Any, name: str) -> None:
    """Keep a panel's plotted numbers with those of `ax`."""
    for series, values in _plotted.get(panel, []):
        keep(ax, f"{name}: {series}", values)


def check_format(path: str | os.PathLike[str]) -> str:
    """The format that the file's name asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"Cannot write {path}: its name must end in .pdf, .svg, .png or .csv.")
    return suffix


def save(ax: Any, path: str | os.PathLike[str]) -> None:
    """Write the figure as PDF, SVG or PNG, or its plotted numbers as CSV, by the file's name."""
    suffix = check_format(path)
    stream = io.BytesIO()
    if suffix == "csv":
        stream.write(csv_text(_rows(ax)).encode())
    else:
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(suffix)
        with matplotlib.rc_context(STYLE):
            ax.figure.savefig(stream, format=suffix, metadata=undated)
    write_file(path, stream.getvalue())


def _rows(ax: Any) -> Iterable[list[Any]]:
    plotted = _plotted.get(ax, [])
    width = max((values.shape[1] for _, values in plotted), default=2)
    yield ["series", *"xyzw"[:width]]
    for series, values in plotted:
        for row in values[np.isfinite(values).all(axis=1)].tolist():
            yield [series, *row, *[None] * (width - len(row))]
