"""The paths of a track's touchings through the zone."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from diracfinder.plot import canvas
from diracfinder.plot.geometry import View
from diracfinder.plot.layout import add_row
from diracfinder.plot.outline import zone_axes
from diracfinder.plot.zone_maps import colour_bar, coloured_line
from diracfinder.results.classes import Classes
from diracfinder.results.result import Track
from diracfinder.results.sentences import signed
from diracfinder.scales import RESOLUTION, SPACING

_EVENT_MARKERS = {
    "creation": "o",
    "annihilation": "X",
    "collision": "D",
    "touching": "s",
    "reconnection": "P",
}
# In cm: the height of each panel of a coordinate, and the room for the labels below and beside.
PANEL, BELOW, BESIDE = 2.1, 1.1, 1.7


@canvas.styled
def trajectories(track: Track, ax: Any = None, *, along: Any = None, columns: int = 1) -> Any:
    """The paths of the points in the first zone, with one event of each class.

    In 2D they are coloured by the parameter. In 3D they are coloured by charge, above the
    coordinates of one branch of each class.

    along: "kx", "ky", "kz" or a Cartesian vector, along which a 3D zone is projected.
    """
    track = canvas.expect(track, Track, "trajectories")
    view, events = View.of(track.model.zone, along), Classes(track, "events").rows
    is_solid = view.zone.dimension == 3
    events = events if is_solid else list(track.events)
    contents = [view.images(event.k) for event in events]
    contents += [piece[::4] for branch in track.branches for piece in view.inside(branch.k)]
    ax = zone_axes(track, view, ax, columns, contents)
    colours = ScalarMappable(Normalize(min(track.range), max(track.range)), "viridis")
    flat = view.zone.dimension == 1
    for index, branch in enumerate(track.branches):
        style = (
            _style(branch.charge) if is_solid else {"color": colours.to_rgba(branch.values[-1:])[0]}
        )
        for piece in view.inside(branch.k, branch.values):
            places = piece if flat else view.page(piece[:, :-1])
            if is_solid:
                ax.plot(*places.T, zorder=4, clip_on=False, **style)
            else:
                coloured_line(ax, places, piece[:, -1], colours)
            canvas.keep(ax, f"branch {index}", piece if flat else np.c_[places, piece[:, -1]])
        places = view.page(view.place(branch.k))
        if not flat and np.ptp(places, axis=0).max() < SPACING * np.abs(view.steps).max():
            place = view.page(
                view.place(view.zone.fold(branch.k[-1:]))
            )  # too short to see as a line
            ax.plot(*place.T, **style | {"ls": "", "marker": "o", "ms": 3, "zorder": 4})
    for kind, marker in _EVENT_MARKERS.items():
        if own := [event for event in events if event.kind == kind]:
            images = [view.images(event.k)[: 1 if is_solid else None] for event in own]
            places = view.page(np.vstack(images))
            if flat:
                places[:, 1] = np.repeat([event.value for event in own], list(map(len, images)))
            style = {"ls": "", "marker": marker, "mec": "black", "mfc": "white", "clip_on": False}
            canvas.line(ax, kind, places, label=kind, zorder=6, ms=5 - is_solid, **style)
    if flat:
        ax.yaxis.set_visible(True)
        ax.set_ylim(sorted(track.range))
        ax.set_ylabel(track.parameter, parse_math=False)
    elif not is_solid:
        colour_bar(ax, colours).set_label(track.parameter, parse_math=False)
    if not track.branches and not track.events:
        canvas.say(ax, "nothing touches")
    canvas.finish(ax, track)
    if is_solid and (track.branches or events) and isinstance(ax.figure, canvas.JournalFigure):
        _coordinates(ax, view, track, events)
    return ax


def _style(charge: int | None) -> dict[str, Any]:
    if not charge:
        return {"color": canvas.GREEN, "lw": 1.0, "label": "no charge"}
    label = f"charge {signed(charge)}".replace("-", "\N{MINUS SIGN}")
    colour, dashes = (canvas.ORANGE, "-") if charge > 0 else (canvas.BLUE, (0, (3, 1)))
    return {"color": colour, "ls": dashes, "lw": min(0.4 + 0.7 * abs(charge), 2.5), "label": label}


def _coordinates(ax: Any, view: View, track: Track, events: list[Any]) -> None:
    """Panels below the zone, with each Cartesian coordinate that is not always zero."""
    branches = Classes(track, "branches")
    paths = {row: view.place(row.k) for row in branches.rows}
    # Of an event's images, that which the drawn branches reach.
    ends = {row.values[n]: path[n] for row, path in paths.items() for n in (0, -1)}
    marks = np.reshape([ends.get(event.value, view.place(event.k)) for event in events], (-1, 3))
    reach = np.abs(np.vstack([marks, *paths.values()])).max(axis=0)
    axes = np.flatnonzero(reach >= RESOLUTION * reach.max()).tolist()[:: -1 if reach.any() else 3]
    width = ax.figure.get_figwidth() * 2.54 - BESIDE - 0.4
    boxes = [(BESIDE, BELOW + n * PANEL, width, PANEL - 0.25) for n in range(len(axes))]
    for axis, panel in zip(axes, add_row(ax, BELOW + len(axes) * PANEL, boxes), strict=True):
        for branch, path in paths.items():
            places, style = np.c_[branch.values, path[:, axis]], _style(branch.charge)
            canvas.line(panel, branches.names[branch], places, **style)
        for event, place in zip(events, marks, strict=True):
            style = {"mec": "black", "mfc": "white", "ms": 4, "clip_on": False}
            panel.plot(event.value, place[axis], _EVENT_MARKERS[event.kind], **style)
        panel.set_xlim(sorted(track.range))
        panel.margins(y=0.12)
        panel.yaxis.set_major_locator(MaxNLocator(3))
        panel.xaxis.set_major_locator(MaxNLocator(6))
        panel.ticklabel_format(style="plain")
        panel.tick_params(labelbottom=axis == axes[0])
        panel.set_xlabel(track.parameter if axis == axes[0] else "", parse_math=False)
        canvas.label(panel.yaxis, view.symbols[axis], canvas.k_unit(track))
        canvas.adopt(ax, panel, f"coordinate {axis + 1}")
