"""Magnified insets, wherever points lie too close together to tell apart. One serves a class."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patches import ConnectionPatch, Rectangle
from matplotlib.transforms import Bbox

from diracfinder.arrays import Array, length
from diracfinder.hamiltonian.zone import Zone
from diracfinder.plot import canvas
from diracfinder.plot.layout import add_row, free_spot
from diracfinder.plot.marks import Marked, mark_points
from diracfinder.symmetry.group import classes_of

# Markers nearer than this, in points, run together.
CROWDED = 6.5
# An inset's side as a share of the figure's axes, and how many there may be.
SIDE, MOST_INSETS = 0.29, 2
# Its side in a row of its own, which has room for one more.
SIDE_CM = 2.4
# It shows this many times the radius of its points.
ROOM = 1.9


class Crowd(NamedTuple):
    """Points that run together."""

    members: list[Marked]
    centre: Array  # reduced k
    offsets: Array  # (members, d): of their nearest images from it
    alike: list["Crowd"]  # those of its class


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
            crowd = Crowd(members, k[first] + middle, offsets - middle, [])
            crowds.setdefault(tuple(kinds), crowd).alike.append(crowd)
    return sorted(
        crowds.values(), key=lambda c: all(m.label == "avoided crossing" for m in c.members)
    )


def add_insets(
    ax: Any,
    points: Sequence[Marked],
    zone: Zone,
    to_pixels: Callable[[Array], Array],
    unit: str,
    background: Callable[[Any, Array, float, Callable[[Array], Array]], None],
) -> None:
    """`to_pixels` takes reduced k. `background` draws an inset round a k, out to a distance.

    In our own figures the insets get a row of their own, and cover nothing.
    """
    steps = np.linalg.svd(zone.basis @ zone.reciprocal, full_matrices=False)[2]
    steps = steps @ np.linalg.pinv(zone.reciprocal)

    def scale() -> float:
        """Pixels for a unit of Cartesian k."""
        ax.apply_aspect()
        return float(
            np.linalg.norm(to_pixels(zone.centre + steps) - to_pixels(zone.centre[None]), 2)
        )

    def offsets(k: Array, centre: Array) -> Array:
        return (to_pixels(k) - to_pixels(centre[None])) / scale()

    def radius_of(crowd: Crowd) -> float:
        return ROOM * float(length(crowd.offsets @ zone.reciprocal).max())

    is_ours = isinstance(ax.figure, canvas.JournalFigure)
    if not is_ours:
        ax.figure.canvas.figure.draw_without_rendering()
    # What lies along the line of sight stays together however much it is magnified.
    crowds = [
        crowd
        for crowd in crowds_of(points, zone, CROWDED * ax.figure.dpi / 72 / scale())
        if length(offsets(crowd.centre + crowd.offsets, crowd.centre)).max() > radius_of(crowd) / 10
    ][: MOST_INSETS + is_ours]
    insets: list[Any] = []
    if is_ours and crowds:
        room = ax.figure.get_figwidth() * 2.54 / len(crowds)
        boxes = [
            ((n + 0.5) * room - SIDE_CM / 2, 0.1, SIDE_CM, SIDE_CM) for n in range(len(crowds))
        ]
        insets = add_row(ax, SIDE_CM + 0.3, boxes)
    side = min(SIDE * min(ax.bbox.width, ax.figure.bbox.width), 0.45 * ax.bbox.height)
    for _ in crowds[len(insets) :]:
        box = free_spot(ax, side, [inset.bbox for inset in insets])
        insets.append(ax.inset_axes(box.transformed(ax.transAxes.inverted()).bounds, zorder=10))
        insets[-1].set_in_layout(False)
    for number, (crowd, inset) in enumerate(zip(crowds, insets, strict=True), 1):
        box = inset.bbox.frozen()
        # Of the crowds of its class, the one nearest the inset.
        alike = [
            _nearest_image(zone.fold(c.centre[None])[0], zone, box, to_pixels) for c in crowd.alike
        ]
        nearest = int(length(to_pixels(np.array(alike)) - (box.p0 + box.p1) / 2).argmin())
        own, centre, radius = crowd.alike[nearest], alike[nearest], radius_of(crowd)
        background(inset, centre, radius, partial(offsets, centre=centre))
        mark_points(
            inset, own.members, list(offsets(centre + own.offsets, centre)[:, None]), points
        )
        inset.set(
            xlim=(-radius, radius), ylim=(-1.25 * radius, 0.75 * radius), xticks=[], yticks=[]
        )
        _scale_bar(inset, radius, unit)
        _point_to(ax, inset, box, to_pixels(centre[None])[0])
        canvas.adopt(ax, inset, f"inset {number}")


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
        [-size / 2, size / 2], [-0.78 * radius] * 2, color="black", lw=1.5, solid_capstyle="butt"
    )
    text = f"{size:g}{unit[1:] if unit.startswith('1/') else ''}"
    inset.text(0, -0.88 * radius, text, ha="center", va="top", bbox=backing, parse_math=False)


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
    style.update(ec="0.4", ls=":")
    inset.add_artist(ConnectionPatch(start, end, ax.transAxes, **style))
