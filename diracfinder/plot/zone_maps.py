"""Figures of the whole zone: its outline with what was found, and the gap across it."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Polygon
from matplotlib.ticker import LogLocator, MaxNLocator

from diracfinder.arrays import Array, length
from diracfinder.classification.records import Manifold, Point
from diracfinder.errors import InputError
from diracfinder.hamiltonian.zone import Zone
from diracfinder.plot import canvas
from diracfinder.plot.geometry import DrawnBands, View
from diracfinder.plot.insets import add_insets
from diracfinder.plot.layout import to_pixels
from diracfinder.plot.marks import Marked, mark_points
from diracfinder.plot.outline import page_axes, zone_axes
from diracfinder.results.result import Result
from diracfinder.results.sentences import axis_name, is_line
from diracfinder.scales import SIMPLE_ERROR

MAP_SAMPLES, LEAST_MAP_SAMPLES = 240**2, 16**2
# Things within this distance of a plane, in reduced k, are drawn on its map: about a pixel.
IN_PLANE = 2e-3
# A plane that holds this share of the samples of lines has a line lying in it.
LYING = 0.12
# The colour scale covers this ratio at most, or one pixel at a node would flatten all the rest.
COLOUR_RANGE = 1e3
# Lines are cut into stretches of this many samples, to draw the nearer over the farther.
STRETCH = 4
# Samples along each side of an inset's map.
INSET_SAMPLES = 70
# The colour and width of each kind of line.
_LINES = (canvas.GREEN, 1.3), ("#CC79A7", 2.4), (canvas.BLUE, 0.8)


@canvas.styled
def zone(
    result: Result, ax: Any = None, *, along: Any = None, by_energy: bool = False, columns: int = 1
) -> Any:
    """The first Brillouin zone, with points by kind and charge, lines and their junctions.

    along: "kx", "ky", "kz" or a Cartesian vector, along which a 3D zone is projected.
    by_energy: colour the lines by their energy.
    """
    result = canvas.expect(result, Result, "zone")
    view = View.of(result.model.zone, along)
    marked: list[Marked] = [*result.points, *result.junctions]
    images = [view.images(point.k) for point in marked]
    lines = [manifold for manifold in result.manifolds if is_line(manifold)]
    contents = [*images, *(piece[::3] for line in lines for piece in view.inside(line.k))]
    ax = zone_axes(result, view, ax, columns, contents)
    _draw_manifolds(ax, view, result, by_energy and bool(lines))
    mark_points(ax, marked, list(map(view.page, images)))
    if not result.points and not result.manifolds:
        canvas.say(ax, "nothing found")
    canvas.finish(ax, result)
    if view.zone.dimension > 1:
        pixels = partial(_pixels, ax, view)

        def with_lines(inset: Any, k: Array, radius: float, to_inset: Any) -> None:
            for line in lines:
                near = line.k - view.zone.whole_part(
                    line.k[view.zone.distance(line.k - k).argmin()] - k
                )
                places = to_inset(near)
                places[length((near - k) @ view.zone.reciprocal) > 3 * radius] = np.nan
                inset.plot(*places.T, color=_line_style(result, line)[0], lw=1.3)

        add_insets(ax, marked, view.zone, pixels, canvas.k_unit(result), with_lines)
    return ax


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
    points: list[Any] = [
        p for p in result.points if any(p.bands[0] < n <= p.bands[-1] for n in gaps)
    ]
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
        return (np.abs(_heights(view.zone, k)[..., fixed]) <= IN_PLANE).all(axis=-1)

    def flattened(k: Array) -> Array:
        return np.where(np.isin(np.arange(len(origin)), fixed), origin, k)

    ax = zone_axes(result, view, ax, columns)
    joints = [j for j in result.junctions if any(j.bands[0] < n <= j.bands[-1] for n in gaps)]
    points = [point for point in (*points, *joints) if in_plane(point.k)]
    marks = [view.images(view.zone.fold(flattened(point.k[None]))[0]) for point in points]
    if view.zone.dimension == 1:
        canvas.line(
            ax, "gap", np.column_stack([ticks[0], np.maximum(depth, bottom)]), color="black"
        )
        ax.set(yscale="log", ylim=(bottom, 1.5 * top))
        ax.yaxis.set_visible(True)
        canvas.label(ax.yaxis, "Gap", canvas.energy_unit(result))
        marks = [view.page(m) + [0, max(p.gap, bottom)] for m, p in zip(marks, points, strict=True)]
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
            if (k := _meeting_plane(manifold, in_plane(manifold.k), fixed, view.zone)).size:
                places = view.place(view.zone.fold(flattened(k)))
                style = {"ls": "", "marker": "s", "ms": 3, "mew": 0, "color": canvas.GREEN}
                canvas.line(ax, manifold.label, places, label=manifold.label, **style)
    mark_points(ax, points, marks)
    canvas.finish(
        ax,
        result,
        ", ".join(f"{axis_name(model, axis)} = {k:.4g}" for axis, k in model.fixed.items()),
    )

    def close_up(inset: Any, k: Array, radius: float, _: Any) -> None:
        near = np.linspace(-1.3, 1.3, min(INSET_SAMPLES, count)) * radius
        above = near[near > -0.68 * radius]  # the scale bar
        mesh = view.place(flattened(k)) + np.stack(np.meshgrid(near, above), axis=-1)
        own = drawn.gaps(drawn(view.k_at(mesh)), gaps).min(axis=-1)
        # Its own scale, since all of it would lie at the foot of the whole map's.
        scale = LogNorm(max(own.min(), own.max() / COLOUR_RANGE), own.max(), clip=True)
        inset.pcolormesh(
            near,
            above,
            own + 1e-300,
            norm=scale,
            cmap="Greys_r",
            rasterized=True,
            shading="gouraud",
        )

    if view.zone.dimension == 2:
        add_insets(
            ax, points, view.zone, partial(_pixels, ax, view), canvas.k_unit(result), close_up
        )
    return ax


def colour_bar(ax: Any, mappable: Any, **style: Any) -> Any:
    """A colour bar as tall as flat axes, or under 3D ones."""
    if ax.name == "3d" and isinstance(ax.figure, canvas.JournalFigure):
        under = ax.figure.add_axes((0.2, 0.2, 0.6, 0.025))
        return ax.figure.colorbar(mappable, cax=under, orientation="horizontal", **style)
    if ax.name == "3d":
        return ax.figure.colorbar(mappable, ax=ax, location="left", shrink=0.55, pad=0.0, **style)
    return ax.figure.colorbar(mappable, cax=ax.inset_axes((1.04, 0, 0.05, 1)), **style)


def _pixels(ax: Any, view: View, k: Array) -> Array:
    return to_pixels(ax, view.page(view.place(k)))


def coloured_line(ax: Any, places: Array, values: Array, colours: Any, **own: Any) -> None:
    """A curve (samples, 2 or 3) with the colour of a value at each sample."""
    segments = np.stack([places[:-1], places[1:]], axis=1)
    shades = colours.to_rgba((values[:-1] + values[1:]) / 2)
    style: dict[str, Any] = {"colors": shades, "lw": 2, "capstyle": "round", "zorder": 4} | own
    if ax.name == "3d":
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        ax.add_collection(Line3DCollection(segments, clip_on=False, **style), autolim=False)
    else:
        ax.add_collection(LineCollection(list(segments), **style), autolim=False)


def _line_style(result: Result, manifold: Manifold) -> tuple[str, float]:
    names = list(dict.fromkeys(own.label for own in result.manifolds))
    return _LINES[names.index(manifold.label) % len(_LINES)]


def _draw_manifolds(ax: Any, view: View, result: Result, by_energy: bool) -> None:
    if by_energy:
        energies = np.concatenate([m.energy for m in result.manifolds if is_line(m)])
        slack = result.options["gap_tol"] + 1e-6 * result.options["spectral_width"]
        colours = ScalarMappable(
            Normalize(energies.min() - slack, energies.max() + slack), "viridis"
        )
        bar = colour_bar(ax, colours)
        bar.locator = MaxNLocator(4)
        canvas.label(
            bar.ax.xaxis if bar.orientation == "horizontal" else bar.ax.yaxis,
            "Energy",
            canvas.energy_unit(result),
        )
    stretches = []
    for index, manifold in enumerate(result.manifolds):
        series, name = f"{manifold.label} {index}", manifold.label
        colour, width = _line_style(result, manifold)
        if any(other < index for other, _ in manifold.links):
            name, colour, width = "linked with it", canvas.ORANGE, 2.2
        if not is_line(manifold):
            places = view.page(view.place(view.zone.fold(manifold.k)))
            canvas.line(
                ax,
                series,
                places,
                ls="",
                marker=".",
                ms=3,
                mew=0,
                zorder=3,
                color=colour,
                label=name,
            )
            continue
        for piece in view.inside(manifold.k, manifold.energy):
            places, style = (
                view.page(piece[:, :-1]),
                {"color": colour, "lw": width, "clip_on": False},
            )
            if by_energy:
                coloured_line(ax, places, piece[:, -1], colours)
                canvas.keep(ax, series, piece)
                continue
            canvas.line(ax, series, places, zorder=4, label=name, **style)
            if manifold.links and ax.name == "3d":
                stretches += [
                    (places[n : n + STRETCH + 2], style) for n in range(0, len(places) - 1, STRETCH)
                ]
    # A link shows only in which line passes over which.
    for places, style in sorted(stretches, key=lambda s: s[0].mean(axis=0) @ page_axes(ax)[2]):
        ax.plot(
            *places[1:-1].T, color="white", lw=5, solid_capstyle="butt", zorder=4.1, clip_on=False
        )
        ax.plot(*places.T, zorder=4.1, **style)


def _fullest_plane(
    result: Result, points: list[Point], manifolds: list[Manifold]
) -> dict[str, float]:
    touchings = [point for point in points if point.kind != "avoided"]
    found = (
        [p.k[None] for p in touchings] or [m.k for m in manifolds] or [p.k[None] for p in points]
    )
    zone = result.model.zone
    axes = zone.axes[::-1]
    if not found:
        return {f"k{axes[0] + 1}": float(zone.centre[axes[0]])}
    k = np.vstack(found) - zone.whole_part(np.vstack(found))
    if zone.is_box:  # rounding may have left a place just outside
        k = np.clip(k, *np.asarray(result.model.table.box))
    boxes = {axis: np.rint(k[:, axis] / zone.units[axis] / IN_PLANE).astype(int) for axis in axes}
    counts = Counter(
        (axis, box) for axis in axes for box in sorted(boxes[axis], key=lambda n: (abs(n), -n))
    )
    (axis, box), count = counts.most_common(1)[0]
    if not touchings and manifolds and count < LYING * len(k):
        # No line lies in such a plane, and the fullest only grazes one. Cut through them.
        return {f"k{axes[0] + 1}": float(f"{np.median(k[:, axes[0]]):.3g}") + 0.0}
    height = float(np.median(k[boxes[axis] == box, axis]))
    return {f"k{axis + 1}": height if abs(height) > SIMPLE_ERROR * zone.units[axis] else 0.0}


def _heights(zone: Zone, k: Array) -> Array:
    """(..., d): the offsets from a slice's origin, as shares of the zone."""
    return (k - zone.origin - zone.whole_part(k - zone.origin)) / zone.units


def _meeting_plane(manifold: Manifold, inside: Array, fixed: list[int], zone: Zone) -> Array:
    """The samples in the plane, and the places where a line pierces it."""
    found = [manifold.k[inside]]
    for axis in fixed if is_line(manifold) else ():
        height = _heights(zone, manifold.k)[:, axis]
        rise = np.diff(height)
        crossing = (
            (height[:-1] * height[1:] < 0) & (np.abs(rise) < 0.5) & (np.abs(rise) > IN_PLANE / 10)
        )
        shares = (height[:-1][crossing] / -rise[crossing])[:, None]
        found.append(manifold.k[:-1][crossing] + shares * np.diff(manifold.k, axis=0)[crossing])
    return np.vstack(found)
