"""The band structure, sampled exactly through the points that were found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.transforms import offset_copy

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.classification.records import Point
from diracfinder.plot import canvas
from diracfinder.plot.geometry import DrawnBands, View
from diracfinder.plot.local import chosen_point
from diracfinder.plot.paths import Segment, choose_path, places_on
from diracfinder.results.layout import printable
from diracfinder.results.result import Result

SAMPLES, LEAST_SAMPLES = 500, 80
# Each extra cut, and the space before it, as shares of the path's length.
CUT_LENGTH, CUT_SPACE = 0.13, 0.02
# More cuts than this, for each column of width, leave no room for their labels.
CUTS_PER_COLUMN = 4
# Points look alike in a band structure if their velocities agree to this share.
ALIKE = 0.01
# A point at a corner lies on two segments. Marks within this share of one look the same in print.
SAME_PLACE = 1e-4
# Up to this many bands all are shown. Above, the window reaches this share of the spectral width
# beyond the points.
ALL_BANDS_UP_TO, WINDOW = 6, 0.07
# A dip of the gap along the path is narrowed this many times, by a factor of 8 each.
ZOOMS = 13


@dataclass
class _Stretch:
    """A segment as drawn: it starts at `position` on the axis."""

    segment: Segment
    position: float
    size: float
    exact: list[tuple[float, Array]] = field(default_factory=list)  # shares, and the k to use there


@canvas.styled
def bands(
    result: Result,
    ax: Any = None,
    *,
    path: Any = None,
    energy: Sequence[float] | None = None,
    points: Sequence[int] | None = None,
    columns: int = 1,
) -> Any:
    """Bands along a high-symmetry path, with a short cut through each kind of point off it.

    path: names such as "GMKG", or a list of (label, reduced k).
    energy: the (low, high) to show.
    points: indices into `result.points` of those that get a cut if they are off the path.
    """
    result = canvas.expect(result, Result, "bands")
    view, gaps = View(result.model.zone), result.options["occupied"]
    stretches, position = [], 0.0
    for segment in choose_path(result.model, view, path):
        if size := float(length((segment.end - segment.start) @ view.zone.reciprocal)):
            stretches.append(_Stretch(segment, position, size))
            position += size
    ticks = _ticks(stretches)
    marks = _marks(result.points, stretches, view)
    drawn = DrawnBands(result.model, gaps)
    spacing = position / drawn.affordable(SAMPLES, LEAST_SAMPLES)
    curves = [_sampled(stretch, spacing, drawn, result) for stretch in stretches]

    cuts, left_out = _cuts(result, [point for point, _ in marks], curves, drawn, points, columns)
    edges = []
    for name, k, direction in cuts:
        size = CUT_LENGTH * position
        half = direction * size / 2 / length(direction @ view.zone.reciprocal)
        start = stretches[-1].position + stretches[-1].size + CUT_SPACE * position
        stretches.append(_Stretch(Segment("", k - half, "", k + half), start, size, [(0.5, k)]))
        marks += _marks(result.points, stretches[-1:], view)
        curves.append(_sampled(stretches[-1], spacing, drawn, result))
        ticks.append((start + size / 2, name))
        edges.append(start)

    ax = canvas.axes(ax, columns, 6.6)
    _draw_bands(ax, curves, drawn, result)
    for place, _ in ticks[1 : len(ticks) - len(cuts)]:
        ax.axvline(place, color="0.8", lw=0.5, zorder=0)
    for edge in edges:
        ax.axvspan(edge - CUT_SPACE * position, edge, fc="0.88", ec="black", lw=0.5, zorder=4)
    low, high = energy if energy is not None else _window(result, curves, drawn)
    marks = [(point, place) for point, place in marks if low <= point.energy <= high]
    places = [np.array([place, point.energy]) for point, place in marks]
    canvas.mark_points(ax, [point for point, _ in marks], places)
    if (level := result.model.table.fermi_level) is not None and low < level < high:
        ax.axhline(level, color="black", lw=0.5, ls=":", label="Fermi level")
    end = stretches[-1].position + stretches[-1].size
    ax.set(xlim=(0, end), ylim=(low, high))
    _label_ticks(ax, ticks, end)
    canvas.label(ax.yaxis, "Energy", canvas.energy_unit(result))
    ax.set_xlabel("Wave vector" + (f" ({left_out} more points not shown)" if left_out else ""))
    return canvas.finish(ax, result)


def _ticks(stretches: list[_Stretch]) -> list[tuple[float, str]]:
    ticks = [(0.0, stretches[0].segment.start_label)]
    for before, after in zip(stretches, [*stretches[1:], None], strict=True):
        name = before.segment.end_label
        if after and after.segment.start_label != name:
            name += f"|{after.segment.start_label}"
        ticks.append((before.position + before.size, name))
    return ticks


def _marks(
    points: Sequence[Point], stretches: list[_Stretch], view: View
) -> list[tuple[Point, float]]:
    """Each point that lies on a stretch, with its place on the axis. The stretch will sample it."""
    marks: list[tuple[Point, float]] = []
    for stretch in stretches:
        for point in points:
            for share, k in places_on(stretch.segment, point.k, view):
                stretch.exact.append((share, k))
                place = stretch.position + share * stretch.size
                if not any(
                    other is point and abs(place - old) < SAME_PLACE * stretch.size
                    for other, old in marks
                ):
                    marks.append((point, place))
    return marks


def _sampled(stretch: _Stretch, spacing: float, drawn: DrawnBands, result: Result) -> Array:
    """(samples, 1 + bands): the place on the axis, then the energies."""
    start, chord = stretch.segment.start, stretch.segment.end - stretch.segment.start
    shares = np.linspace(0, 1, max(5, int(stretch.size / spacing)))
    energies = drawn(start + np.outer(shares, chord))
    exact = list(stretch.exact)
    # The path may pierce a line or surface anywhere, so every dip of those gaps is narrowed down.
    for occupied in {manifold.occupied for manifold in result.manifolds}:
        gap = drawn.gaps(energies, [occupied])[:, 0]
        sides = np.maximum(gap[:-2], gap[2:])
        dips = (gap[1:-1] <= np.minimum(gap[:-2], gap[2:])) & (gap[1:-1] < 0.6 * sides)
        for dip in np.flatnonzero(dips & (gap[1:-1] > result.options["gap_tol"])) + 1:
            best, width = shares[dip], shares[1]
            for _ in range(drawn.affordable(ZOOMS * 1000, 2000) // 1000):
                trials = best + width * np.linspace(-1, 1, 17)
                depths = drawn.gaps(drawn(start + np.outer(trials, chord)), [occupied])
                best, width = trials[depths.argmin()], width / 8
            exact.append((best, start + best * chord))
    if exact:
        shares = np.r_[shares, [share for share, _ in exact]]
        energies = np.vstack([energies, drawn(np.array([k for _, k in exact]))])
    order = shares.argsort(kind="stable")
    return np.column_stack([stretch.position + stretch.size * shares[order], energies[order]])


def _cuts(
    result: Result,
    on_path: list[Point],
    curves: list[Array],
    drawn: DrawnBands,
    asked: Sequence[int] | None,
    columns: int,
) -> tuple[list[tuple[str, Array, Array]], int]:
    """Label, centre and direction of each extra cut, and how many points got none."""
    shown, wanted = list(on_path), []
    tolerance = max(result.options["gap_tol"], 1e-9 * result.options["spectral_width"])
    touches = result.manifolds or any(point.kind != "avoided" for point in result.points)
    for index in range(len(result.points)) if asked is None else asked:
        point = chosen_point(result, index)
        if asked is None and (
            (touches and point.kind == "avoided")
            or any(_alike(point, old, tolerance) for old in shown)
        ):
            continue
        if not any(point is old for old in on_path):
            shown.append(point)
            wanted.append((f"#{index}", point.k, _cut_direction(result, point)))
    met = np.vstack(curves)[:, 1:]
    for occupied in sorted({manifold.occupied for manifold in result.manifolds}):
        if drawn.gaps(met, [occupied]).min() > result.options["gap_tol"]:
            k = next(manifold.k for manifold in result.manifolds if manifold.occupied == occupied)
            along, basis = k[len(k) // 2] - k[len(k) // 2 - 1], result.model.zone.basis
            wanted.append(("line", k[len(k) // 2], basis[np.abs(basis @ along).argmin()]))
    room = len(wanted) if asked is not None else CUTS_PER_COLUMN * (2 if columns == 2 else 1)
    return wanted[:room], max(0, len(wanted) - room)


def _alike(point: Point, other: Point, tolerance: float) -> bool:
    if (point.label, point.bands) != (other.label, other.bands):
        return False
    same_cone = (
        point.velocities is None
        or other.velocities is None
        or np.allclose(point.velocities, other.velocities, rtol=ALIKE, atol=0)
    )
    return (
        same_cone and max(abs(point.energy - other.energy), abs(point.gap - other.gap)) <= tolerance
    )


def _cut_direction(result: Result, point: Point) -> Array:
    """Towards a close neighbour, so that the cut shows both; else away from the zone's centre."""
    zone = result.model.zone
    others = [other.k for other in result.points if other is not point and other.kind == point.kind]
    offsets = nearest_image(np.reshape(others, (-1, len(point.k))) - point.k)
    offsets = offsets[(length(offsets) > 1e-6) & (length(offsets) < CUT_LENGTH)]
    if len(offsets):
        return offsets[length(offsets @ zone.reciprocal).argmin()]
    outward = point.k - zone.origin
    return outward if length(outward) > 1e-6 else zone.basis[0]


def _draw_bands(ax: Any, curves: list[Array], drawn: DrawnBands, result: Result) -> None:
    blank = np.full((1, curves[0].shape[1]), np.nan)
    table = np.vstack([rows for curve in curves for rows in (curve, blank)][:-1])
    involved = {band for point in result.points for band in point.bands}
    involved |= {band for manifold in result.manifolds for band in manifold.bands}
    for column in range(1, table.shape[1]):
        band = drawn.first + column - 1
        style = (
            {"color": "black", "zorder": 3}
            if band in involved or not involved
            else {"color": canvas.GREY, "lw": 0.6}
        )
        canvas.line(ax, f"band {band}", table[:, [0, column]], **style)
    for name, occupied in {(manifold.label, manifold.occupied) for manifold in result.manifolds}:
        closed = drawn.gaps(table[:, 1:], [occupied])[:, 0] <= result.options["gap_tol"]
        for point in result.points:
            closed &= (
                np.abs(table[:, occupied - drawn.first] - point.energy) > result.options["gap_tol"]
            )
        if closed.any():
            places = table[closed][:, [0, occupied - drawn.first]]
            canvas.line(
                ax, name, places, label=name, ls="", marker="s", ms=3, color=canvas.GREEN, zorder=4
            )


def _window(result: Result, curves: list[Array], drawn: DrawnBands) -> tuple[float, float]:
    energies = np.vstack(curves)[:, 1:]
    low, high = float(energies.min()), float(energies.max())
    found = [[p.energy - p.gap / 2, p.energy + p.gap / 2] for p in result.points]
    found += [[m.energy.min(), m.energy.max()] for m in result.manifolds]
    if result.model.size > ALL_BANDS_UP_TO:
        reach = min(WINDOW * result.options["spectral_width"], (high - low) / 3)
        interest = found or result.options["energy"] or [(low + high) / 2]
        return float(np.min(interest) - reach), float(np.max(interest) + reach)
    margin = 0.06 * (high - low) or 1.0
    return low - margin, high + margin


def _label_ticks(ax: Any, ticks: list[tuple[float, str]], end: float) -> None:
    """Names that would collide drop to a further line."""
    points_per_unit = 0.95 * ax.get_position().width * ax.figure.get_figwidth() * 72 / end
    right_edges: list[float] = []
    names = []
    for place, name in ticks:
        centre, half = place * points_per_unit, 0.38 * canvas.FONT_SIZE * len(name)
        row = next(
            (n for n, edge in enumerate(right_edges) if centre - half > edge), len(right_edges)
        )
        right_edges[row : row + 1] = [centre + half + 1]
        names.append((printable(name), row))
    ax.set_xticks([place for place, _ in ticks], [name for name, _ in names], parse_math=False)
    for tick, (_, row) in zip(ax.xaxis.get_major_ticks(), names, strict=True):
        tick.label1.set_transform(
            offset_copy(
                tick.label1.get_transform(),
                ax.figure,
                y=-1.3 * canvas.FONT_SIZE * row,
                units="points",
            )
        )
