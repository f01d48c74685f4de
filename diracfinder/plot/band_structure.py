"""The band structure, sampled exactly through the points that were found."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.transforms import offset_copy

from diracfinder.arrays import Array, length
from diracfinder.errors import InputError, quoted
from diracfinder.plot import canvas
from diracfinder.plot.cuts import PANELS_PER_COLUMN, choose_cuts, draw_cut, with_panels
from diracfinder.plot.geometry import DrawnBands, View
from diracfinder.plot.marks import Marked, mark_points
from diracfinder.plot.paths import Segment, choose_path, places_on
from diracfinder.plot.zone_maps import colour_bar, coloured_line
from diracfinder.results.report import printable
from diracfinder.results.result import Result
from diracfinder.results.sentences import LINE, is_line
from diracfinder.search.options import whole_numbers

SAMPLES, LEAST_SAMPLES = 500, 80
# A point at a corner lies on two segments. Marks within this share of one look the same in print.
SAME_PLACE = 1e-4
# Up to this many bands all are shown. Above, the window reaches this share of the spectral width
# beyond the points.
ALL_BANDS_UP_TO, WINDOW = 6, 0.03
# A dip of the gap along the path is narrowed this many times, by a factor of 8 each.
ZOOMS = 13
WEIGHT_COLOURS = LinearSegmentedColormap.from_list("weight", ["#56B4E9", "#BBBBBB", "#B02000"])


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
    points: Sequence[int | str] | None = None,
    from_fermi: bool = False,
    orbitals: Sequence[int] | None = None,
    columns: int = 1,
) -> Any:
    """Bands along a high-symmetry path, above a close-up of each class that the path does not show.

    path: names such as "GMKG", or a list of (label, reduced k).
    energy: the (low, high) to show.
    points: the rows that get a close-up, by name or by index into `result.points`.
    from_fermi: measure every energy, `energy` too, from the Fermi level.
    orbitals: colour the bands by their weight on these orbitals, counted from 0.
    """
    result = canvas.expect(result, Result, "bands")
    view, gaps = View(result.model.zone), result.options["occupied"]
    stretches, position = [], 0.0
    for segment in choose_path(result, view, path):
        if size := float(length((segment.end - segment.start) @ view.zone.reciprocal)):
            stretches.append(_Stretch(segment, position, size))
            position += size
    ticks = _ticks(stretches)
    marks = _marks([*result.points, *result.junctions], stretches, view)
    drawn = DrawnBands(result.model, gaps)
    spacing = position / drawn.affordable(SAMPLES, LEAST_SAMPLES)
    curves, places_in_k = zip(
        *(_sampled(own, spacing, drawn, result) for own in stretches), strict=True
    )
    chosen = whole_numbers(orbitals, "orbitals")
    if chosen and not 0 <= min(chosen) <= max(chosen) < result.model.size:
        raise InputError(
            f"orbitals must be from 0 to {result.model.size - 1}, not {quoted(orbitals)}."
        )

    level = result.model.table.fermi_level
    if from_fermi and level is None:
        raise InputError(f"{result.model.name} has no Fermi level to measure energies from.")
    zero = level if from_fermi and level is not None else 0.0
    met = drawn.gaps(np.vstack(curves)[:, 1:], gaps).min(axis=0) <= result.options["gap_tol"]
    low, high = energy if energy is not None else np.array(_window(result, curves, drawn)) - zero
    marks = [(point, place) for point, place in marks if low <= point.energy - zero <= high]
    # Only a close-up shows the representations.
    shown = [point for point, _ in marks if len({irrep.label for irrep in point.irreps}) < 2]
    cuts, left_out = choose_cuts(
        result, shown, list(itertools.compress(gaps, met)), position, points, columns
    )

    ax, panels = with_panels(ax, columns, len(cuts))
    _draw_bands(ax, curves, drawn, result, zero)
    if chosen:
        _draw_weights(
            ax, curves, places_in_k, drawn, sorted(set(chosen)), zero, result.options["gap_tol"]
        )
    for place, _ in ticks[1:-1]:
        ax.axvline(place, color="0.8", lw=0.5, zorder=0)
    places = [np.array([place, point.energy - zero]) for point, place in marks]
    mark_points(ax, [point for point, _ in marks], places, [*result.points, *result.junctions])
    if level is not None and low < level - zero < high:
        ax.axhline(level - zero, color="black", lw=0.5, ls=":", label="Fermi level")
    ax.set(xlim=(0, position), ylim=(low, high))
    _label_ticks(ax, ticks, position)
    symbol = r"$E - E_\mathrm{F}$" if from_fermi else "Energy"
    canvas.label(ax.yaxis, symbol, canvas.energy_unit(result))
    ax.set_xlabel("Wave vector" + (f" ({left_out} more classes not shown)" if left_out else ""))
    for index, (cut, panel) in enumerate(zip(cuts, panels, strict=True)):
        draw_cut(panel, cut, result, drawn, zero)
        if index % (PANELS_PER_COLUMN * columns) == 0:
            canvas.label(panel.yaxis, symbol, canvas.energy_unit(result))
        canvas.adopt(ax, panel, f"cut {index}")
    return canvas.finish(ax, result, panels=panels)


def _ticks(stretches: list[_Stretch]) -> list[tuple[float, str]]:
    ticks = [(0.0, stretches[0].segment.start_label)]
    for before, after in zip(stretches, [*stretches[1:], None], strict=True):
        name = before.segment.end_label
        if after and after.segment.start_label != name:
            name += f"|{after.segment.start_label}"
        ticks.append((before.position + before.size, name))
    return ticks


def _marks(
    points: Sequence[Marked], stretches: list[_Stretch], view: View
) -> list[tuple[Marked, float]]:
    """Each point that lies on a stretch, with its place on the axis. The stretch will sample it."""
    marks: list[tuple[Marked, float]] = []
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


def _sampled(
    stretch: _Stretch, spacing: float, drawn: DrawnBands, result: Result
) -> tuple[Array, Array]:
    """(samples, 1 + bands): the place on the axis, then the energies. Also their k."""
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
    table = np.column_stack([stretch.position + stretch.size * shares[order], energies[order]])
    return table, start + np.outer(shares[order], chord)


def _draw_weights(
    ax: Any,
    curves: Sequence[Array],
    k: Sequence[Array],
    drawn: DrawnBands,
    orbitals: list[int],
    zero: float,
    gap_tol: float,
) -> None:
    """Over the bands. The line widens with the weight, which greyscale then shows too."""
    colours = ScalarMappable(Normalize(0, 1), WEIGHT_COLOURS)
    for table, own in zip(curves, k, strict=True):
        energies = table[:, 1:]
        weights = (np.abs(drawn.states(own, slice(None))[:, orbitals]) ** 2).sum(axis=1)
        # Any mixture of equal bands is a state, so they share their weight.
        equal = np.abs(energies[:, None] - energies[..., None]) <= gap_tol
        weights = (equal @ weights[..., None])[..., 0] / equal.sum(axis=2)
        for band, (curve, weight) in enumerate(
            zip(energies.T, weights.T, strict=True), drawn.first
        ):
            places = np.column_stack([table[:, 0], curve - zero])
            coloured_line(ax, places, weight, colours, lw=0.8 + 1.6 * weight[1:], zorder=3.5)
            canvas.keep(ax, f"weight of band {band}", np.column_stack([places, weight]))
    listed = ", ".join(map(str, orbitals))
    named = (
        f"orbital{'s' * (len(orbitals) > 1)} {listed}"
        if len(listed) < 14
        else f"{len(orbitals)} orbitals"
    )
    colour_bar(ax, colours).set_label(f"Weight on {named}")


def _draw_bands(
    ax: Any, curves: Sequence[Array], drawn: DrawnBands, result: Result, zero: float
) -> None:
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
        canvas.line(ax, f"band {band}", table[:, [0, column]] - [0, zero], **style)
    names = {m.occupied: LINE if is_line(m) else m.label for m in result.manifolds}
    for occupied, name in names.items():
        closed = drawn.gaps(table[:, 1:], [occupied])[:, 0] <= result.options["gap_tol"]
        for point in list[Marked]([*result.points, *result.junctions]):
            closed &= (
                np.abs(table[:, occupied - drawn.first] - point.energy) > result.options["gap_tol"]
            )
        if closed.any():
            places = table[closed][:, [0, occupied - drawn.first]] - [0, zero]
            canvas.line(
                ax,
                name,
                places,
                label=name,
                ls="",
                marker="s",
                ms=2.5,
                color=canvas.GREEN,
                zorder=4,
            )


def _window(result: Result, curves: Sequence[Array], drawn: DrawnBands) -> tuple[float, float]:
    energies = np.vstack(curves)[:, 1:]
    low, high = float(energies.min()), float(energies.max())
    found = [[p.energy - p.gap / 2, p.energy + p.gap / 2] for p in result.points]
    found += [[m.energy.min(), m.energy.max()] for m in result.manifolds]
    if window := result.options.get("window"):  # what lies beyond it was not asked for
        found = [window]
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
