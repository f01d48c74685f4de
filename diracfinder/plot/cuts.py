"""Close-ups of the bands along a short line through one member of each class."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from diracfinder.arrays import Array, length
from diracfinder.classification.records import Junction, Manifold
from diracfinder.plot import canvas
from diracfinder.plot.geometry import DrawnBands
from diracfinder.plot.marks import Marked, mark_points
from diracfinder.results.classes import Classes
from diracfinder.results.result import Result, chosen
from diracfinder.results.sentences import is_line
from diracfinder.scales import RESOLUTION

PANELS_PER_COLUMN, MOST_ROWS = 2, 2
# Heights in cm: of the path alone, of the path above close-ups, and of each row of those.
PATH_ALONE, PATH_ABOVE, ROW = 6.6, 6.0, 3.7
# A cut reaches this share of the zone's shortest vector to each side. It takes in a neighbour
# that is nearer than the second share, and goes on this share of their distance beyond each.
HALF_LENGTH, NEIGHBOUR, BEYOND = 0.03, 0.07, 0.6
# Points on the path run together within this share of its length.
CROWDED = 0.015
# A point is on a cut within this share of the cut's length.
ON_CUT = 0.02
SAMPLES = 121
# A band takes the colour of a representation if it has more than this weight in it.
MOSTLY = 0.75
_IRREPS: list[dict[str, Any]] = [
    {"color": canvas.BLUE, "lw": 1.2},
    {"color": canvas.ORANGE, "lw": 2.4},
    {"color": canvas.GREEN, "lw": 1.8},
]


class Cut(NamedTuple):
    """From centre - half to centre + half, in reduced k."""

    name: str
    centre: Array
    half: Array
    bands: tuple[int, ...]


def choose_cuts(
    result: Result,
    shown: list[Marked],
    met: list[int],
    path_length: float,
    asked: Sequence[int | str] | None,
    columns: int,
) -> tuple[list[Cut], int]:
    """The cuts, and how many classes got none. The path shows `shown`, and the gaps `met`."""
    if asked is not None:
        rows = (chosen(result, row) for row in asked)
        return [(_across if isinstance(r, Manifold) else _through)(result, r) for r in rows], 0
    level, window = result.model.table.fermi_level, result.options.get("window", (-np.inf, np.inf))
    points, junctions = (Classes(result, name).rows for name in ("points", "junctions"))
    wanted: list[Marked] = [point for point in points if point.kind != "avoided"]
    wanted += [junction for junction in junctions if junction.label != "line crossing"]
    wanted = wanted if wanted or result.manifolds else points
    wanted = [point for point in wanted if window[0] <= point.energy <= window[1]]
    if level is not None:
        wanted.sort(
            key=lambda point: round(abs(point.energy - level) / result.options["spectral_width"], 3)
        )
    done = {_class(p) for p in shown if _neighbour(result, p, CROWDED * path_length) is None}
    cuts = []
    for point in wanted:
        if _class(point) not in done:
            cuts.append(cut := _through(result, point))
            done |= {_class(other) for other, _ in _on_cut(result, cut)} | {_class(point)}
    lines = {m.occupied: m for m in result.manifolds if m.occupied not in met and len(m.k) > 1}
    cuts += [_across(result, manifold) for manifold in lines.values()]
    room = PANELS_PER_COLUMN * columns * (MOST_ROWS if columns == 1 else 1)
    return cuts[:room], max(0, len(cuts) - room)


def with_panels(ax: Any, columns: int, count: int) -> tuple[Any, list[Any]]:
    """The axes of the path, and `count` small ones below it, within the space that it had."""
    across = min(max(count, 1), PANELS_PER_COLUMN * (2 if columns == 2 else 1))
    rows = math.ceil(count / across)
    ax = canvas.axes(ax, columns, PATH_ABOVE + rows * ROW if rows else PATH_ALONE)
    if not count:
        return ax, []
    if ax.get_subplotspec() is None:
        box = ax.get_position()
        ax.set_subplotspec(
            ax.figure.add_gridspec(left=box.x0, right=box.x1, bottom=box.y0, top=box.y1)[0]
        )
    spaces = {} if ax.figure.canvas.figure.get_layout_engine() else {"hspace": 0.8, "wspace": 0.55}
    grid = ax.get_subplotspec().subgridspec(
        1 + rows, across, height_ratios=[1.6] + [1] * rows, **spaces
    )
    ax.set_subplotspec(grid[0, :])
    return ax, [ax.figure.add_subplot(grid[1 + n // across, n % across]) for n in range(count)]


def draw_cut(panel: Any, cut: Cut, result: Result, drawn: DrawnBands, zero: float) -> None:
    """The bands along the cut, over the range of those that meet on it."""
    points = _on_cut(result, cut)
    even = np.linspace(-1, 1, drawn.affordable(20 * SAMPLES, 500) // 20)
    shares = np.r_[even, [share for _, share in points]]
    k = cut.centre + np.outer(shares, cut.half)
    for row, (point, _) in enumerate(points, len(even)):  # the curves pass exactly through each
        k[row] = point.k + result.model.zone.whole_part(k[row] - point.k)
    order = shares.argsort(kind="stable")
    size = float(length(cut.half @ result.model.zone.reciprocal))
    q, energies = size * shares[order], drawn(k[order]) - zero
    meeting = sorted({*cut.bands, *(band for point, _ in points for band in point.bands)})
    own = energies[
        :, [band - drawn.first for band in meeting if 0 <= band - drawn.first < energies.shape[1]]
    ]
    margin = 0.08 * np.ptp(own) or result.options["gap_tol"]
    low, high = own.min() - margin, own.max() + margin
    for column in np.flatnonzero((energies.max(axis=0) > low) & (energies.min(axis=0) < high)):
        band = drawn.first + column
        style = {"color": "black"} if band in meeting else {"color": canvas.GREY, "lw": 0.6}
        canvas.line(panel, f"band {band}", np.column_stack([q, energies[:, column]]), **style)
    for point, _ in sorted(points, key=lambda pair: abs(pair[1]))[:1]:
        _colour_by_irrep(panel, point, k[order], np.column_stack([q, energies]), drawn)
    places = [np.array([size * share, point.energy - zero]) for point, share in points]
    mark_points(panel, [point for point, _ in points], places, [*result.points, *result.junctions])
    panel.set(xlim=(-size, size), ylim=(low, high))
    panel.xaxis.set_major_locator(MaxNLocator(3, symmetric=True))
    panel.yaxis.set_major_locator(MaxNLocator(3))
    panel.ticklabel_format(style="plain")
    panel.set_title(cut.name, pad=3, parse_math=False)
    canvas.label_in_powers(panel.xaxis, "$q$", canvas.k_unit(result), size, least=0.01)


def _colour_by_irrep(panel: Any, point: Marked, k: Array, table: Array, drawn: DrawnBands) -> None:
    """Draw over each stretch of a band that lies mostly in one of the point's representations."""
    labels = list(dict.fromkeys(irrep.label for irrep in point.irreps))
    if len(labels) < 2 or any(irrep.states is None for irrep in point.irreps):
        return
    rows = slice(point.bands[0] - drawn.first, point.bands[-1] + 1 - drawn.first)
    states, weights = drawn.states(k, rows), np.zeros((len(labels), len(k), len(point.bands)))
    for irrep in point.irreps:
        bras = np.tensordot([1, -1j], np.asarray(irrep.states), 1).T
        weights[labels.index(irrep.label)] += (np.abs(bras @ states) ** 2).sum(axis=1)
    energies = table[:, 1:][:, rows]
    # At the crossing itself any mixture is a state.
    weights[:, np.ptp(energies, axis=1) <= RESOLUTION * np.ptp(energies)] = 1
    for label, own, style in zip(labels, weights > MOSTLY, itertools.cycle(_IRREPS), strict=False):
        for band, curve in zip(point.bands, np.where(own, energies, np.nan).T, strict=True):
            name, places = label.partition(", ")[2] or label, np.column_stack([table[:, 0], curve])
            canvas.line(panel, f"band {band}, {name}", places, label=name, zorder=3, **style)


def _class(point: Marked) -> tuple[Any, ...]:
    """Without symmetry, points that look alike share a cut all the same."""
    if point.orbit is None:
        return point.label, point.bands, f"{point.energy:.6g}"
    return isinstance(point, Junction), point.orbit


def _candidates(result: Result, bands: tuple[int, ...]) -> list[Marked]:
    marked: list[Marked] = [*result.points, *result.junctions]
    return [point for point in marked if len(set(point.bands) & set(bands)) > 1]


def _neighbour(result: Result, point: Marked, within: float) -> Array | None:
    """The offset in reduced k of the nearest other touching of these bands, if that near."""
    zone, avoided = result.model.zone, point.label == "avoided crossing"
    others = [
        p.k for p in _candidates(result, point.bands) if (p.label == "avoided crossing") == avoided
    ]
    offsets = zone.fold(np.array([point.k, *others]) - point.k)
    distances = np.where(zone.distance(offsets) > 1e-7, length(offsets @ zone.reciprocal), np.inf)
    return offsets[distances.argmin()] if distances.min() < within else None


def _shortest(result: Result) -> float:
    zone = result.model.zone
    return float(length(zone.short_basis @ zone.reciprocal).min())


def _through(result: Result, point: Marked) -> Cut:
    """Towards a close neighbour, so that the cut shows both; else away from the zone's centre."""
    zone, shortest = result.model.zone, _shortest(result)
    digits = 2 - round(np.log10(shortest)) * zone.is_box
    name = point.location or f"near ({', '.join(f'{round(k, digits) + 0.0:g}' for k in point.k)})"
    name = name.replace("-", "\N{MINUS SIGN}")
    if (offset := _neighbour(result, point, NEIGHBOUR * shortest)) is not None:
        return Cut(name, point.k + offset / 2, offset * (0.5 + BEYOND), point.bands)
    outward = (
        point.k - zone.centre if zone.distance(point.k - zone.centre) > 1e-6 else zone.basis[0]
    )
    half = outward * HALF_LENGTH * shortest / length(outward @ zone.reciprocal)
    return Cut(name, point.k, half, point.bands)


def _across(result: Result, manifold: Manifold) -> Cut:
    zone, middle = result.model.zone, len(manifold.k) // 2
    along = manifold.k[middle] - manifold.k[middle - 1]
    direction = zone.basis[np.abs(zone.basis @ along).argmin()]
    half = direction * HALF_LENGTH * _shortest(result) / length(direction @ zone.reciprocal)
    return Cut(
        f"across the {'line' if is_line(manifold) else 'surface'}",
        manifold.k[middle],
        half,
        manifold.bands,
    )


def _on_cut(result: Result, cut: Cut) -> list[tuple[Marked, float]]:
    """The points on it, each with its place from -1 to 1."""
    found, zone = [], result.model.zone
    for point in _candidates(result, cut.bands):
        (offset,) = zone.fold((point.k - cut.centre)[None])
        share = float(offset @ cut.half / (cut.half @ cut.half))
        if abs(share) <= 1 and length(offset - share * cut.half) <= ON_CUT * length(cut.half):
            found.append((point, share))
    return found
