"""The empty zone: its outline, its special points, and a view that suits its contents."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke

from diracfinder.arrays import Array, grid_indices, length, spread
from diracfinder.plot import canvas
from diracfinder.plot.geometry import View
from diracfinder.plot.layout import drawn_extent
from diracfinder.plot.paths import named_points
from diracfinder.results.result import Outcome
from diracfinder.symmetry.places import greek

# A zone is drawn true to shape unless one side is below this share of the longest.
THINNEST = 0.25
# Views are tried from these heights, in degrees, at which a solid still reads as one.
ELEVATIONS = np.arange(14, 33, 6)
# From along an axis, that arm of the triad would hide behind the upright one.
AZIMUTHS = np.array([angle for angle in range(-172, 180, 7) if 12 < angle % 90 < 78])
# Things run together on the page within this share of the zone's radius.
CLOSE = 0.09
# The triad's arms, and the distance of a name from its point, as such shares.
ARM, NAME_OFFSET = 0.2, 0.085
HALO = [withStroke(linewidth=2, foreground="white")]


def zone_axes(
    outcome: Outcome, view: View, ax: Any, columns: int, contents: Sequence[Array] = ()
) -> Any:
    """Axes with the outline of the zone. `contents` are the places of what will be drawn."""
    dimension, centre = len(view.page_frame), view.page_frame @ view.centre
    extent = np.abs(np.vstack(view.faces) @ view.page_frame.T - centre).max(axis=0)
    shape, filled = (
        np.maximum(extent / extent.max(), THINNEST),
        np.vstack([view.steps[:0], *contents]),
    )
    height = {1: 4.5, 2: 3.0 + 4.8 * min(shape[-1] / shape[0], 1.1), 3: 9.4}[dimension]
    ax = canvas.axes(ax, columns, height + 1.2 * bool(view.along), three_d=dimension == 3)
    for name, symbol, limit, middle in zip("xyz", view.page_symbols, extent, centre, strict=False):
        canvas.label(getattr(ax, f"{name}axis"), symbol, canvas.k_unit(outcome))
        ax.set(**{f"{name}lim": (middle - 1.06 * limit, middle + 1.06 * limit)})
    if dimension == 1:
        ax.yaxis.set_visible(False)
        for edge in view.faces[0][:, 0]:
            ax.axvline(edge, color=canvas.GREY, lw=0.6)
    elif dimension == 2:
        for face in map(view.page, view.faces):
            canvas.line(
                ax, "zone", np.vstack([face, face[:1]]), color=canvas.GREY, lw=0.6, zorder=2
            )
        ax.set_box_aspect(shape[1] / shape[0])
    else:
        _solid(ax, view, shape / extent, filled)
    return ax


def page_axes(ax: Any) -> Array:
    """(3, 3): the directions to the right, up, and towards the viewer."""
    return _frames(np.array([[ax.elev, ax.azim]]))[0]


def _frames(angles: Array) -> Array:
    up, round_ = np.radians(angles.T)
    right = np.stack([-np.sin(round_), np.cos(round_), 0 * up], axis=-1)
    towards = np.stack(
        [np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)], axis=-1
    )
    return np.stack([right, np.cross(towards, right), towards], axis=1)


def _solid(ax: Any, view: View, scale: Array, contents: Array) -> None:
    """`scale` takes plot coordinates to those of the box, in which the zone's radius is about 1."""
    corners = np.unique(np.round(np.vstack(view.faces) * scale, 9), axis=0)
    ax.view_init(*_best_view(np.vstack([spread(contents * scale, 160), corners])))
    ax.set_proj_type("ortho")
    ax.set_axis_off()
    aspect = np.ptp(corners, axis=0) / 2
    ax.set_box_aspect(aspect)
    frame, edges = page_axes(ax), dict[bytes, tuple[Array, bool]]()
    for face in view.faces:
        # A face's normal points away from the centre. Stretching the box scales it inversely.
        normal = np.linalg.svd(face - face.mean(axis=0))[2][-1]
        seen = bool(normal * np.sign(normal @ (face[0] - view.centre)) / scale @ frame[2] > 0)
        for edge in np.stack([face, np.roll(face, -1, axis=0)], axis=1):
            key = (np.round(edge.mean(axis=0) * scale, 6) + 0.0).tobytes()
            edges[key] = edge, seen or edges.get(key, (edge, False))[1]
    for edge, seen in edges.values():
        style = (
            {"color": "0.25", "lw": 0.7, "zorder": 3}
            if seen
            else {"color": "0.6", "lw": 0.5, "ls": (0, (4, 3))}
        )
        canvas.line(ax, "zone", edge, clip_on=False, **style)
    _triad(ax, view, scale, corners @ frame.T)
    _names(ax, view, scale, contents * scale @ frame.T)
    if not isinstance(ax.figure, canvas.JournalFigure):
        drawn = drawn_extent(ax)
        centre = (ax.bbox.p0 + ax.bbox.p1) / 2
        ax.set_box_aspect(
            aspect,
            zoom=0.95 * (ax.bbox.size / 2 / np.abs(drawn.get_points() - centre).max(axis=0)).min(),
        )


def _best_view(places: Array) -> tuple[float, float]:
    """The elevation and azimuth from which the fewest places hide each other."""
    picks = grid_indices((len(ELEVATIONS), len(AZIMUTHS)))
    angles = np.column_stack([ELEVATIONS[picks[:, 0]], AZIMUTHS[picks[:, 1]]])
    first, second = np.triu_indices(len(places), 1)
    offsets = (places[first] - places[second]) / CLOSE
    flat = (offsets**2).sum(axis=1) - (_frames(angles)[:, 2] @ offsets.T) ** 2
    # Equivalent views tie, and the usual one, from the front, then wins.
    cost = np.exp(-flat).sum(axis=1) * (1 + 1e-4 * np.abs(angles[:, 1] - 30) / 180)
    elevation, azimuth = angles[cost.argmin()]
    return float(elevation), float(azimuth)


def _triad(ax: Any, view: View, scale: Array, corners: Array) -> None:
    """Three small axes, in the lower left corner of the page."""
    frame = page_axes(ax)
    arms = 1.5 * ARM * frame.T[:, :2]
    low = corners[:, :2].min(axis=0) - np.minimum(arms.min(axis=0), 0) - [0, 0.6 * ARM]
    origin = np.r_[low, 0] @ frame
    for arm, symbol in zip(ARM * np.eye(3), view.symbols, strict=True):
        ax.plot(*(np.array([origin, origin + arm]) / scale).T, color="black", lw=0.7, clip_on=False)
        tip = arm + 0.4 * ARM * (arm - (arm @ frame[2]) * frame[2]) / length((arm @ frame.T)[:2])
        ax.text(*(origin + tip) / scale, symbol, ha="center", va="center", path_effects=HALO)


def _names(ax: Any, view: View, scale: Array, avoided: Array) -> None:
    """Each special point once, at the image in front that has most room for its name."""
    frame, taken = page_axes(ax), avoided[:, :2]
    turns = np.radians(np.arange(20, 380, 45))
    offsets = NAME_OFFSET * np.column_stack([np.cos(turns), np.sin(turns)])
    for name, images in named_points(view).items():
        places = view.place(images) * scale @ frame.T
        trials = places[:, None, :2] + offsets
        room = length(trials[:, :, None] - taken).min(axis=2, initial=2 * NAME_OFFSET)
        merit = (
            room / NAME_OFFSET + 0.5 * places[:, 2:] + 0.3 * places[:, 1:2] + 0.2 * length(trials)
        )
        image, turn = np.unravel_index(merit.argmax(), merit.shape)
        ax.plot(
            *view.place(images[image, None]).T, "o", color="0.25", ms=1.8, clip_on=False, zorder=3
        )
        spot = np.r_[trials[image, turn], places[image, 2]] @ frame / scale
        ax.text(*spot, greek(name), ha="center", va="center", path_effects=HALO, zorder=3.8)
        taken = np.vstack([taken, trials[image, turn]])
