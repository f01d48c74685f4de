"""Places axes of a fixed shape, which Matplotlib's own layout leaves clipped or too small."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from diracfinder.arrays import Array

# The share of the page that is kept clear at its edges.
MARGIN = 0.015
# Labels do not scale with their axes, so the fit is repeated.
ROUNDS = 4
# Places tried for an inset along each side, and the cost of covering a marker or a name.
SPOTS, MARKER_WEIGHT = 21, 100.0


def fill_page(ax: Any) -> None:
    """Scale and move the axes until they and their labels fill the room above the legend."""
    figure, top = ax.figure, 1.0
    to_page = figure.transFigure.inverted()
    figure.set_layout_engine("none")
    if ax.name == "3d":  # the box is drawn larger than the square that the axes call their own
        for artist in (*ax.lines, *ax.collections, *ax.texts):
            artist.set_clip_on(False)
        ax.set_title(ax.get_title(), y=1, va="top", pad=0)
        ax.title.set(transform=figure.transFigure, y=1 - MARGIN)
        top = to_page.transform_bbox(ax.title.get_window_extent()).y0
    room = Bbox.from_extents(0, _floor(ax), 1, top).padded(-MARGIN)
    for _ in range(ROUNDS):
        drawn, now = to_page.transform_bbox(drawn_extent(ax)), ax.get_position()
        scale = min(room.width / drawn.width, room.height / drawn.height)
        corner = (room.p0 + room.p1) / 2 + scale * (now.p0 - (drawn.p0 + drawn.p1) / 2)
        ax.set_position((*corner, *(scale * now.size)))


def add_row(ax: Any, height: float, boxes: Sequence[tuple[float, ...]]) -> list[Any]:
    """New axes, in a row by which the page grows between `ax` and what lies below it.

    The boxes are (left, bottom, width, height) within that row. All lengths are in cm.
    """
    figure = ax.figure
    (width, before), floor = figure.get_size_inches() * 2.54, _floor(ax)
    places = {axes: axes.get_position(original=True).frozen() for axes in figure.axes}
    after = before + height
    figure.set_figheight(after / 2.54)
    for axes, box in places.items():
        bottom = box.y0 * before + height * (axes is ax)
        axes.set_position((box.x0, bottom / after, box.width, box.height * before / after))
    if ax.name == "3d":
        ax.title.set_y(1 - MARGIN * before / after)
    scale = np.array([width, after] * 2)
    return [figure.add_axes(np.add(box, [0, floor * before, 0, 0]) / scale) for box in boxes]


def _floor(ax: Any) -> float:
    """The top of the legend and of any other axes, as a share of the page."""
    figure = ax.figure
    below = [item.get_tightbbox() for item in (*figure.legends, *figure.axes) if item is not ax]
    return max((box.y1 / figure.bbox.height for box in below), default=0.0)


def drawn_extent(ax: Any) -> Bbox:
    """What the axes and their labels cover, in pixels."""
    if ax.name != "3d":
        return ax.get_tightbbox()
    ax.apply_aspect()
    if not getattr(ax, "_axis3don", True):
        drawn = np.vstack([line_pixels(ax, line) for line in ax.lines])
        labels = [_text_box(ax, text) for text in ax.texts]
        return Bbox.union(
            [Bbox([np.nanmin(drawn, axis=0), np.nanmax(drawn, axis=0)]).padded(4), *labels]
        )
    ax.figure.canvas.figure.draw_without_rendering()
    corners = np.array(list(itertools.product(ax.get_xlim(), ax.get_ylim(), ax.get_zlim())))
    pixels = to_pixels(ax, corners)
    labels = [axis.get_tightbbox() for axis in (ax.xaxis, ax.yaxis, ax.zaxis)]
    return Bbox.union([Bbox([pixels.min(axis=0), pixels.max(axis=0)]), *labels])


def free_spot(ax: Any, side: float, taken: list[Bbox]) -> Bbox:
    """The square of this side, in pixels, that covers least of what the axes show."""
    room = drawn_extent(ax) if ax.name == "3d" else ax.bbox.padded(-side / 25)
    parts = [np.zeros((0, 3))]
    for line in ax.lines:
        pixels = line_pixels(ax, line)
        if line.get_linestyle() == "None":
            parts.append(np.column_stack([pixels, np.full(len(pixels), MARKER_WEIGHT)]))
        elif len(pixels) > 1:  # a curve weighs by its length, and the zone's outline less
            along = pixels[:-1] + np.linspace(0, 1, 8)[:, None, None] * np.diff(pixels, axis=0)
            weights = np.hypot(*np.diff(pixels, axis=0).T) / side * line.get_linewidth() ** 4
            parts.append(np.column_stack([along.reshape(-1, 2), np.tile(weights, 8)]))
    for box in [*(_text_box(ax, text) for text in ax.texts), *taken]:
        spread = np.array(box.p0) + np.array(box.size) * np.indices((3, 3)).reshape(2, -1).T / 2
        parts.append(np.column_stack([spread, np.full(9, MARKER_WEIGHT)]))
    drawn = np.nan_to_num(np.vstack(parts))
    shares = np.indices((SPOTS, SPOTS)).reshape(2, -1).T / (SPOTS - 1)
    corners = np.array(room.p0) + shares * np.maximum(np.array(room.size) - side, 0)
    inside = (np.abs(drawn[:, :2] - (corners + side / 2)[:, None]) < 0.56 * side).all(axis=2)
    # Among equals, a corner of the figure is best.
    cost = inside @ drawn[:, 2] - 0.05 * np.abs(shares - 0.5).sum(axis=1)
    return Bbox([corners[cost.argmin()], corners[cost.argmin()] + side])


def to_pixels(ax: Any, places: Array) -> Array:
    """Where data coordinates, (points, 2 or 3), fall on the page."""
    if ax.name == "3d":
        projected = np.column_stack([places, np.ones(len(places))]) @ ax.get_proj().T
        places = projected[:, :2] / projected[:, 3:]
    return ax.transData.transform(places)


def line_pixels(ax: Any, line: Any) -> Array:
    """Where a line's samples fall on the page."""
    if hasattr(line, "get_data_3d"):
        return to_pixels(ax, np.column_stack(line.get_data_3d()))
    return line.get_transform().transform(line.get_xydata())


def _text_box(ax: Any, text: Any) -> Bbox:
    """Matplotlib projects a text in 3D only while it draws it."""
    box = text.get_window_extent()
    if not hasattr(text, "get_position_3d"):
        return box
    flat = ax.transData.transform(text.get_position())
    return box.translated(*(to_pixels(ax, np.array([text.get_position_3d()]))[0] - flat))
