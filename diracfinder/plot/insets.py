"""Magnified insets, wherever points lie too close together to tell apart. One serves a class."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patches import ConnectionPatch, Rectangle
from matplotlib.transforms import Bbox

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.zone import Zone
from diracfinder.plot import canvas
from diracfinder.plot.layout import free_spot
from diracfinder.plot.marks import Marked, mark_points
from diracfinder.symmetry.group import classes_of

# Markers nearer than this, in points, run together.
CROWDED = 4.0
# An inset's side as a share of the figure's axes, and how many there may be.
SIDE, MOST_INSETS = 0.29, 2
# It shows this many times the radius of its points.
ROOM = 1.9


class Crowd(NamedTuple):
    """Points that run together."""

    members: list[Marked]
    centre: Array  # reduced k
    offsets: Array  # (members, d): of their nearest images from it


def crowds_of(points: Sequence[Marked], zone: Zone, within: float) -> list[Crowd]:
    """One of each class of the sets that steps of at most this Cartesian length join."""
    if not 1 < len(points) <= 400:
        return []
    k = np.array([point.k for point in points])
    apart = zone.fold((k[:, None] - k).reshape(-1, k.shape[1])).reshape(len(k), len(k), -1)
    near = length(apart @ zone.reciprocal) <= within
    classes = classes_of(np.where(near, np.arange(len(k))[:, None], -1))
    crowds: dict[Any, Crowd] = {}
    for first in np.unique(classes).tolist():
        own = np.flatnonzero(classes == first)
        offsets, members = apart[own, first], [points[n] for n in own.tolist()]
        if zone.distance(offsets).max() > 1e-7:  # and not one place in two gaps
            kinds = sorted((m.label, -1 if m.orbit is None else m.orbit) for m in members)
            middle = offsets.mean(axis=0)
            crowds.setdefault(tuple(kinds), Crowd(members, k[first] + middle, offsets - middle))
    return sorted(
        crowds.values(), key=lambda c: all(m.label == "avoided crossing" for m in c.members)
    )


def add_insets(
    ax: Any,
    points: Sequence[Marked],
    zone: Zone,
    to_pixels: Callable[[Array], Array],
    unit: str,
    background: Callable[[Any, Array, float], None] | None = None,
) -> None:
    """`to_pixels` takes reduced k. `background` draws an inset round a k, out to a distance."""
    ax.figure.canvas.figure.draw_without_rendering()
    steps = np.linalg.svd(zone.basis @ zone.reciprocal, full_matrices=False)[2] @ np.linalg.pinv(
        zone.reciprocal
    )
    pixels = to_pixels(zone.origin + steps) - to_pixels(zone.origin[None])
    scale = float(np.linalg.norm(pixels, 2))  # pixels for a unit of Cartesian k
    side, taken = SIDE * min(ax.bbox.width, ax.figure.bbox.width), list[Bbox]()
    side = min(side, 0.45 * ax.bbox.height)
    for crowd in crowds_of(points, zone, CROWDED * ax.figure.dpi / 72 / scale)[:MOST_INSETS]:
        taken.append(box := free_spot(ax, side, taken))
        inset = ax.inset_axes(box.transformed(ax.transAxes.inverted()).bounds, zorder=10)
        inset.set_in_layout(False)
        (centre,) = zone.fold(crowd.centre[None])
        places = (to_pixels(centre + crowd.offsets) - to_pixels(centre[None])) / scale
        radius = ROOM * float(length(crowd.offsets @ zone.reciprocal).max())
        if background:
            background(inset, centre, radius)
        mark_points(inset, crowd.members, places[:, None], points)
        inset.set(
            xlim=(-radius, radius), ylim=(-1.25 * radius, 0.75 * radius), xticks=[], yticks=[]
        )
        _scale_bar(inset, radius, unit)
        _point_to(ax, inset, box, to_pixels(_nearest_image(centre, zone, box, to_pixels)[None])[0])
        canvas.adopt(ax, inset, f"inset {len(taken)}")


def _nearest_image(k: Array, zone: Zone, box: Bbox, to_pixels: Callable[[Array], Array]) -> Array:
    """Of the images of k on the zone's boundary, the one nearest the inset."""
    images = k + zone.neighbours
    sizes = length(images @ zone.reciprocal)
    images = images[sizes <= sizes.min() * (1 + 1e-3) + 1e-9]
    return images[length(to_pixels(images) - (box.p0 + box.p1) / 2).argmin()]


def _scale_bar(inset: Any, radius: float, unit: str) -> None:
    decade = 10.0 ** np.floor(np.log10(radius))
    size = max(n for n in (1, 2, 5) if n * decade <= radius) * decade
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    inset.plot(
        [-size / 2, size / 2], [-0.72 * radius] * 2, color="black", lw=1.5, solid_capstyle="butt"
    )
    text = f"{size:g}{unit[1:] if unit.startswith('1/') else ''}"
    inset.text(0, -0.82 * radius, text, ha="center", va="top", bbox=backing, parse_math=False)


def _point_to(ax: Any, inset: Any, box: Bbox, pixel: Array) -> None:
    """A frame round the place that is magnified, and a line from it to the inset."""
    to_axes, half = ax.transAxes.inverted(), 5 * ax.figure.dpi / 72
    frame = Bbox([pixel - half, pixel + half]).transformed(to_axes)
    style: dict[str, Any] = {
        "ec": "black",
        "lw": 0.5,
        "clip_on": False,
        "zorder": 9,
        "in_layout": False,
    }
    end = np.clip(pixel, box.p0, box.p1)
    start = np.clip(end, pixel - half, pixel + half)
    # The inset draws them, since 3D axes take no flat patches.
    inset.add_artist(Rectangle(frame.p0, *frame.size, fill=False, transform=ax.transAxes, **style))
    start, end = to_axes.transform([start, end])
    inset.add_artist(ConnectionPatch(start, end, ax.transAxes, **style))
