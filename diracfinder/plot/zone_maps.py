"""Figures of the whole zone: its outline with what was found, and the gap across it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.patches import Polygon
from matplotlib.ticker import LogLocator

from diracfinder.arrays import Array, nearest_image
from diracfinder.classification.records import Manifold, Point
from diracfinder.errors import InputError
from diracfinder.plot import canvas
from diracfinder.plot.geometry import DrawnBands, View
from diracfinder.results.result import Outcome, Result

MAP_SAMPLES, LEAST_MAP_SAMPLES = 240**2, 16**2
# Things within this distance of a plane, in reduced k, are drawn on its map: about a pixel.
IN_PLANE = 2e-3
# The colour scale covers this ratio at most, or one pixel at a node would flatten all the rest.
COLOUR_RANGE = 1e3
# A zone is drawn true to shape unless one side is below this share of the longest.
THINNEST = 0.25


@canvas.styled
def zone(result: Result, ax: Any = None, *, columns: int = 1) -> Any:
    """The first Brillouin zone, with points by kind and charge, and lines cut at its faces."""
    result = canvas.expect(result, Result, "zone")
    view = View(result.model.zone)
    ax = zone_axes(result, view, ax, columns)
    _draw_found(ax, view, result.points, result.manifolds)
    if not result.points and not result.manifolds:
        canvas.say(ax, "nothing found")
    return canvas.finish(ax, result)


@canvas.styled
def gap_map(
    result: Result,
    ax: Any = None,
    *,
    plane: Mapping[str, float] | None = None,
    occupied: int | None = None,
    columns: int = 1,
) -> Any:
    """The gap over the zone, on a log scale, with the points marked.

    plane: for a 3D zone, such as {"k3": 0}. Default: the one that holds most of what was found.
    occupied: which gap. Default: the least of those that were searched.
    """
    result = canvas.expect(result, Result, "gap_map")
    gaps = (
        [occupied]
        if occupied is not None
        else result.options["occupied"] or [result.model.size // 2]
    )
    if not all(isinstance(n, int | np.integer) and 0 < n < result.model.size for n in gaps):
        raise InputError(f"occupied must be a whole number from 1 to {result.model.size - 1}.")
    points = [p for p in result.points if any(p.bands[0] < n <= p.bands[-1] for n in gaps)]
    manifolds = [manifold for manifold in result.manifolds if manifold.occupied in gaps]
    if plane is None:
        plane = (
            _fullest_plane(result, points, manifolds) if result.model.zone.dimension == 3 else {}
        )
    model = result.model.slice(**plane)
    view, drawn = View(model.zone), DrawnBands(model, gaps)
    if view.zone.dimension not in (1, 2):
        raise InputError("plane must leave one or two directions free, such as {'k3': 0}.")
    count = int(drawn.affordable(MAP_SAMPLES, LEAST_MAP_SAMPLES) ** 0.5)
    corners = view.faces[0]
    ticks = np.linspace(corners.min(axis=0), corners.max(axis=0), count).T
    places = np.stack(np.meshgrid(*ticks), axis=-1)
    depth = drawn.gaps(drawn(view.k_at(places)), gaps).min(axis=-1)
    top = max(float(depth.max()), 10 * result.options["gap_tol"])
    bottom = min(max(float(depth.min()), top / COLOUR_RANGE), top / 10)

    fixed, origin = list(model.fixed), view.zone.origin

    def in_plane(k: Array) -> Array:
        return (np.abs(nearest_image(k - origin)[..., fixed]) <= IN_PLANE).all(axis=-1)

    def flattened(k: Array) -> Array:
        return np.where(np.isin(np.arange(len(origin)), fixed), origin, k)

    ax = zone_axes(result, view, ax, columns)
    points = [point for point in points if in_plane(point.k)]
    marks = [view.images(view.zone.fold(flattened(point.k[None]))[0]) for point in points]
    if view.zone.dimension == 1:
        canvas.line(
            ax, "gap", np.column_stack([ticks[0], np.maximum(depth, bottom)]), color="black"
        )
        ax.set(yscale="log", ylim=(bottom, 1.5 * top))
        ax.yaxis.set_visible(True)
        canvas.label(ax.yaxis, "Gap", canvas.energy_unit(result))
        marks = [on_page(m) + [0, max(p.gap, bottom)] for m, p in zip(marks, points, strict=True)]
    else:
        norm = LogNorm(bottom, top)
        mesh = ax.pcolormesh(
            *ticks,
            np.maximum(depth, bottom),
            norm=norm,
            cmap="cividis",
            rasterized=True,
            shading="gouraud",
        )
        mesh.set_clip_path(Polygon(corners, transform=ax.transData))
        canvas.keep(ax, "gap", np.column_stack([places.reshape(-1, 2), depth.ravel()]))
        bar = colour_bar(ax, mesh, extend="min" if depth.min() < bottom else "neither")
        bar.ax.tick_params(which="minor", labelright=False)
        if top < 100 * bottom:  # too few powers of ten to read the scale from
            bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            bar.ax.yaxis.set_major_formatter("{x:g}")
        canvas.label(bar.ax.yaxis, "Gap", canvas.energy_unit(result))
        for manifold in manifolds:
            if (k := _meeting_plane(manifold, in_plane(manifold.k), fixed, origin)).size:
                places = view.place(view.zone.fold(flattened(k)))
                style = {"ls": "", "marker": "s", "ms": 3, "mew": 0, "color": canvas.GREEN}
                canvas.line(ax, manifold.label, places, label=manifold.label, **style)
    canvas.mark_points(ax, points, marks)
    return canvas.finish(
        ax, result, ", ".join(f"k{axis + 1} = {k:.4g}" for axis, k in model.fixed.items())
    )


def zone_axes(outcome: Outcome, view: View, ax: Any, columns: int) -> Any:
    """Labelled axes with the outline of the zone."""
    dimension = view.zone.dimension
    reach = np.abs(np.vstack(view.faces)).max(axis=0)
    shape = np.maximum(reach / reach.max(), THINNEST)
    height = {1: 4.5, 2: 3.0 + 4.8 * min(shape[-1] / shape[0], 1.1), 3: 8.6}[dimension]
    ax = canvas.axes(ax, columns, height, three_d=dimension == 3)
    for name, symbol, limit in zip("xyz", view.symbols, reach, strict=False):
        canvas.label(getattr(ax, f"{name}axis"), symbol, canvas.k_unit(outcome))
        ax.set(**{f"{name}lim": (-1.06 * limit, 1.06 * limit)})
    if dimension == 1:
        ax.yaxis.set_visible(False)
        for edge in view.faces[0][:, 0]:
            ax.axvline(edge, color=canvas.GREY, lw=0.6)
        return ax
    for face in view.faces:
        canvas.line(ax, "zone", np.vstack([face, face[:1]]), color=canvas.GREY, lw=0.6, zorder=2)
    if dimension == 3:
        canvas.tidy_3d(ax, shape.tolist())
        ax.view_init(elev=20, azim=-55)
    else:
        ax.set_box_aspect(shape[1] / shape[0])
    return ax


def colour_bar(ax: Any, mappable: Any, **style: Any) -> Any:
    """A colour bar as tall as flat axes, or under 3D ones."""
    if ax.name == "3d" and isinstance(ax.figure, canvas.JournalFigure):
        under = ax.figure.add_axes((0.2, 0.2, 0.6, 0.025))
        return ax.figure.colorbar(mappable, cax=under, orientation="horizontal", **style)
    if ax.name == "3d":
        return ax.figure.colorbar(mappable, ax=ax, location="left", shrink=0.55, pad=0.0, **style)
    return ax.figure.colorbar(mappable, cax=ax.inset_axes((1.04, 0, 0.05, 1)), **style)


def on_page(places: Array) -> Array:
    """Plot coordinates, with a second column of zeros for a 1D zone."""
    return np.pad(places, ((0, 0), (0, max(0, 2 - places.shape[1]))))


def _draw_found(
    ax: Any, view: View, points: Sequence[Point], manifolds: Sequence[Manifold]
) -> None:
    for index, manifold in enumerate(manifolds):
        series, style = (
            f"{manifold.label} {index}",
            {"color": canvas.GREEN, "label": manifold.label},
        )
        if manifold.label == "nodal line":
            for piece in view.inside(manifold.k):
                canvas.line(ax, series, piece, lw=1.4, zorder=4, **style)
        else:
            places = on_page(view.place(view.zone.fold(manifold.k)))
            canvas.line(ax, series, places, ls="", marker=".", ms=3, mew=0, zorder=3, **style)
    canvas.mark_points(ax, points, [on_page(view.images(point.k)) for point in points])


def _fullest_plane(
    result: Result, points: list[Point], manifolds: list[Manifold]
) -> dict[str, float]:
    touchings = [point for point in points if point.kind != "avoided"]
    found = (
        [p.k[None] for p in touchings] or [m.k for m in manifolds] or [p.k[None] for p in points]
    )
    axes = result.model.zone.axes[::-1]
    if not found:
        return {f"k{axes[0] + 1}": 0.0}
    k = nearest_image(np.vstack(found))
    boxes = {axis: np.rint(k[:, axis] / IN_PLANE).astype(int) for axis in axes}
    counts = Counter(
        (axis, box) for axis in axes for box in sorted(boxes[axis], key=lambda n: (abs(n), -n))
    )
    axis, box = counts.most_common(1)[0][0]
    return {f"k{axis + 1}": float(np.round(np.median(k[boxes[axis] == box, axis]), 9)) + 0.0}


def _meeting_plane(manifold: Manifold, inside: Array, fixed: list[int], origin: Array) -> Array:
    """The samples in the plane, and the places where a line pierces it."""
    found = [manifold.k[inside]]
    for axis in fixed if manifold.label == "nodal line" else ():
        height = nearest_image(manifold.k[:, axis] - origin[axis])
        rise = np.diff(height)
        crossing = (
            (height[:-1] * height[1:] < 0) & (np.abs(rise) < 0.5) & (np.abs(rise) > IN_PLANE / 10)
        )
        shares = (height[:-1][crossing] / -rise[crossing])[:, None]
        found.append(manifold.k[:-1][crossing] + shares * np.diff(manifold.k, axis=0)[crossing])
    return np.vstack(found)
