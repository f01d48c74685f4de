"""Makes sure that all which a legend names can be seen."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.path import Path

from diracfinder.arrays import Array, length, spread
from diracfinder.plot.layout import line_pixels

# A rim this wide, in points, is left showing round whatever covers a marker or a line.
RIM = 2.0
# Enough samples of a curve to tell whether any of it shows.
SAMPLES = 200
# A diamond reaches this share of its size from its middle, and no marker reaches farther.
REACH = 0.75
# Opposite charges that lie together point at their places, so that only their tips meet.
_POINTERS: dict[str, Any] = {
    "^": [(0, 0), (-0.55, -1), (0.55, -1)],
    "v": [(0, 0), (-0.55, 1), (0.55, 1)],
    ">": [(0, 0), (-1, -0.55), (-1, 0.55)],
    "<": [(0, 0), (1, -0.55), (1, 0.55)],
}
_OPPOSITE = dict(zip("^v><", "v^<>", strict=True))


def unlabel_absent(ax: Any) -> None:
    """Take out of the legend what lies wholly outside the limits of flat axes."""
    for line in ax.lines if ax.name != "3d" and ax.get_legend_handles_labels()[0] else ():
        if line.get_clip_on() and line.get_transform() is ax.transData:
            (low, high), (bottom, top) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
            x, y = line.get_xydata().T
            if not ((low <= x) & (x <= high) & (bottom <= y) & (y <= top)).any():
                line.set_label("_absent")


def reveal(ax: Any) -> None:
    """Enlarge each named series that markers hide, from the top down."""
    series: dict[str, list[Any]] = defaultdict(list)
    for line in sorted(ax.lines, key=lambda line: line.get_zorder())[::-1]:
        if not line.get_label().startswith("_"):
            series[line.get_label()].append(line)
    sizes = {line: line.get_markersize() for line in ax.lines}
    covers: list[tuple[Any, Any, Array]] = []
    for lines in series.values():
        first, is_marks = lines[0], lines[0].get_linestyle() == "None"
        places = np.vstack([line_pixels(ax, line) for line in lines]) * 72 / ax.figure.dpi
        places, shape = places[np.isfinite(places).all(axis=1)], first.get_marker()
        some = spread(places, SAMPLES)
        depth = np.full(len(some), -np.inf)  # of each sample, below the rim of what covers it
        for cover, other, centres in covers:
            apart = length(some[:, None] - centres).min(axis=1, initial=np.inf)
            if _OPPOSITE.get(shape) != other:
                depth = np.maximum(depth, REACH * sizes[cover] - apart)
            elif (apart < first.get_markersize() / 2).any():
                for line, own in (first, shape), (cover, other):
                    line.set(marker=Path([*_POINTERS[own], (0, 0)], closed=True), ms=10)
        needed = 2 * (depth.min(initial=np.inf) + RIM)
        if len(some) and needed > (sizes[first] if is_marks else first.get_linewidth()):
            for line in lines:
                # A line that is seen end on needs a marker to show at all.
                dots = {"lw": needed, "solid_capstyle": "round", "marker": "o", "mew": 0}
                line.set(ms=needed, **{} if is_marks else dots)
                sizes[line] = needed
        covers += [(first, shape, places)] * is_marks
