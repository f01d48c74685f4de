"""The approach to a merging: the separation of the points, the gap, and the bands."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from diracfinder.arrays import Array, length
from diracfinder.errors import InputError
from diracfinder.plot import canvas
from diracfinder.results.result import Track, chosen
from diracfinder.scales import LOCAL
from diracfinder.tracking.track_records import Branch, Event, Valley

# Critical values nearer than this share of the range share one label, or have none.
LABEL_SPACE = 0.16


@canvas.styled
def merging(
    track: Track,
    ax: Any = None,
    *,
    event: int | str | None = None,
    bands: bool = False,
    columns: int = 1,
) -> Any:
    """The separation of merging points, and the gap that they leave, against the parameter.

    event: index into `track.events`. With it, only its own gap is drawn. Default: all of
        them, and the first for `bands`.
    bands: add the bands before, at and after the event, along the valley through it.
    """
    track = canvas.expect(track, Track, "merging")
    events = track.events if event is None else [chosen(track, event)]
    bands = bands and bool(events)
    ax = canvas.axes(ax, columns, 10.4 if bands else 6.4)
    panels = _room_for_cuts(ax) if bands else []
    for first, second in sorted({e.branches[:2] for e in events if len(e.branches) > 1}):
        apart = _separation(track, track.branches[first], track.branches[second])
        canvas.line(
            ax, f"separation {first}-{second}", apart, color=canvas.BLUE, lw=1.3, label="separation"
        )
    gap_axes = ax.twinx()
    for index, valley in enumerate(track.minima):
        is_shown = not events or any(valley.occupied == e.occupied for e in events)
        if is_shown and (event is None or _leaves(valley, events[0], track)):
            gap_axes.plot(
                valley.values, valley.gap, color=canvas.VERMILLION, ls="--", lw=1.3, label="gap"
            )
            canvas.keep(ax, f"gap {index}", np.column_stack([valley.values, valley.gap]))
    low, high = sorted(track.range)
    labelled: list[float] = []
    for critical in events:
        ax.axvline(critical.value, color=canvas.GREY, lw=0.6, ls=":")
        canvas.keep(ax, critical.kind, np.array([[critical.value, 0.0]]))
        if all(abs(critical.value - value) > LABEL_SPACE * (high - low) for value in labelled):
            labelled.append(critical.value)
    top = ax.secondary_xaxis("top")
    top.set_xticks(labelled, [_number(value, 5, track.range) for value in labelled])
    ax.set_xlim(low, high)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    for side in (ax, gap_axes):
        side.set_ylim(
            0, 1.08 * side.dataLim.y1 if np.isfinite(side.dataLim.y0) and side.dataLim.y1 > 0 else 1
        )
    ax.set_xlabel(track.parameter, parse_math=False)
    canvas.label(ax.yaxis, "Separation", canvas.k_unit(track))
    canvas.label(gap_axes.yaxis, "Gap", canvas.energy_unit(track))
    if bands:
        _draw_cuts(ax, panels, track, events[0])
    return canvas.finish(ax, track, panels=panels)


def _leaves(valley: Valley, event: Event, track: Track) -> bool:
    """Whether this minimum is the one that the event leaves behind."""
    late = np.abs(valley.values[[0, -1]] - event.value) / np.ptp(track.range)
    return bool((late + track.model.zone.distance(valley.k[[0, -1]] - event.k)).min() < LOCAL)


def _number(value: float, digits: int, among: Any) -> str:
    """`value`, with this many digits of the spread of `among`."""
    decimals = digits - 1 - int(np.floor(np.log10(np.ptp(among) or 1.0)))
    return f"{round(value, decimals) + 0.0:.12g}".replace("-", "\N{MINUS SIGN}")


def _separation(track: Track, first: Branch, second: Branch) -> Array:
    """(samples, 2): the parameter, and the distance to the other point's nearest image."""
    values = np.union1d(first.values, second.values)
    low, high = max(first.values[0], second.values[0]), min(first.values[-1], second.values[-1])
    values = values[(values >= low) & (values <= high)]
    one, other = (
        np.column_stack([np.interp(values, branch.values, k) for k in branch.k.T])
        for branch in (first, second)
    )
    zone = track.model.zone
    return np.column_stack([values, length(zone.fold(one - other) @ zone.reciprocal)])


def _room_for_cuts(ax: Any) -> list[Any]:
    """Three small axes below `ax`, within the space that it had."""
    if ax.get_subplotspec() is None:
        raise InputError("bands=True needs axes that are a subplot, which it can divide.")
    grid = ax.get_subplotspec().subgridspec(2, 3, height_ratios=(1.6, 1))
    ax.set_subplotspec(grid[0, :])
    return [ax.figure.add_subplot(grid[1, column]) for column in range(3)]


def _draw_cuts(ax: Any, panels: list[Any], track: Track, event: Event) -> None:
    low, high = event.cut_energies.min(), event.cut_energies.max()
    margin = 0.05 * (high - low) or 1.0
    for index, (value, energies) in enumerate(
        zip(event.cut_values, event.cut_energies, strict=True)
    ):
        panel = panels[index]
        for band in energies.T:
            panel.plot(event.cut_offsets, band, color="black")
            canvas.keep(ax, f"bands at {value:.9g}", np.column_stack([event.cut_offsets, band]))
        panel.set(xlim=event.cut_offsets[[0, -1]], ylim=(low - margin, high + margin))
        panel.xaxis.set_major_locator(MaxNLocator(2, symmetric=True))
        panel.set_title(_number(value, 3, event.cut_values), pad=3)
        panel.tick_params(labelleft=index == 0)
        if index == 0:
            canvas.label(panel.yaxis, "Energy", canvas.energy_unit(track))
        if index == 1:
            canvas.label(panel.xaxis, "$q$", canvas.k_unit(track))
