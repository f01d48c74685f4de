"""Places axes of a fixed shape, which Matplotlib's own layout leaves clipped or too small."""

import itertools
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

# The share of the page that is kept clear at its edges.
MARGIN = 0.015
# Labels do not scale with their axes, so the fit is repeated.
ROUNDS = 4


def fill_page(ax: Any) -> None:
    """Scale and move the axes until they and their labels fill the room above the legend."""
    figure, top = ax.figure, 1.0
    to_page = figure.transFigure.inverted()
    figure.set_layout_engine("none")
    if ax.name == "3d":  # the box is drawn larger than the square that the axes call their own
        for artist in (*ax.lines, *ax.collections):
            artist.set_clip_on(False)
        ax.set_title(ax.get_title(), y=1, va="top", pad=0)
        ax.title.set(transform=figure.transFigure, y=1 - MARGIN)
        top = to_page.transform_bbox(ax.title.get_window_extent()).y0
    below = [item.get_tightbbox() for item in (*figure.legends, *figure.axes) if item is not ax]
    bottom = max((to_page.transform_bbox(box).y1 for box in below), default=0.0)
    room = Bbox.from_extents(0, bottom, 1, top).padded(-MARGIN)
    for _ in range(ROUNDS):
        drawn, now = to_page.transform_bbox(_extent(ax)), ax.get_position()
        scale = min(room.width / drawn.width, room.height / drawn.height)
        corner = (room.p0 + room.p1) / 2 + scale * (now.p0 - (drawn.p0 + drawn.p1) / 2)
        ax.set_position((*corner, *(scale * now.size)))


def _extent(ax: Any) -> Bbox:
    """In pixels."""
    if ax.name != "3d":
        return ax.get_tightbbox()
    ax.figure.draw_without_rendering()
    corners = np.array(list(itertools.product(ax.get_xlim(), ax.get_ylim(), ax.get_zlim(), [1])))
    projected = corners @ ax.get_proj().T
    pixels = ax.transData.transform(projected[:, :2] / projected[:, 3:])
    labels = [axis.get_tightbbox() for axis in (ax.xaxis, ax.yaxis, ax.zaxis)]
    return Bbox.union([Bbox([pixels.min(axis=0), pixels.max(axis=0)]), *labels])
