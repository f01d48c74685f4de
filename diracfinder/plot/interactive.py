"""The Plotly figure of a report. Pointing at a feature shows its numbers."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from diracfinder.arrays import Array
from diracfinder.plot import canvas
from diracfinder.plot.diagram import DASHES, label_place, marked_places, region_name, region_styles
from diracfinder.plot.geometry import View
from diracfinder.plot.marks import Marked, name_of, styles_of
from diracfinder.plot.paths import named_points
from diracfinder.results.report import printable
from diracfinder.results.result import Outcome, PhaseDiagram, Result, Track
from diracfinder.results.sentences import is_line
from diracfinder.symmetry.places import greek

# The slider stops at this many even values, and at every event.
STOPS = 61
# Plotly has few shapes in 3D. These stand for Matplotlib's.
_SYMBOLS = {
    "o": "circle",
    "^": "diamond",
    ">": "diamond",
    "v": "square",
    "<": "square",
    "D": "cross",
}
_HIDDEN = {"history", "cut_values", "cut_offsets", "cut_energies", "k_cartesian", "irreps"}


def figure_of(outcome: Outcome) -> Any:
    """The zone of a result or a track, or the plane of a phase diagram."""
    figure = go.Figure()
    margin = {"l": 50, "r": 10, "t": 10, "b": 10}
    figure.update_layout(template="plotly_white", height=640, margin=margin, uirevision="kept")
    if isinstance(outcome, PhaseDiagram):
        _diagram(figure, outcome)
        return figure
    view = View(outcome.model.zone)
    _outline(figure, view, outcome)
    if isinstance(outcome, Result):
        _found(figure, view, outcome)
    elif isinstance(outcome, Track):
        _tracked(figure, view, outcome)
    return figure


def _literal(text: str) -> str:
    """Plotly reads tags, entities and %{...} in its labels, and users' text must stay text."""
    return html.escape(printable(text), quote=False).replace("%", "&#37;").replace("$", "&#36;")


def _numbers(record: Any, title: str) -> str:
    rows = (f"{name}: {text}" for name, text in record._shown() if name not in _HIDDEN)
    return "<br>".join(
        map(_literal, [title, *(row.replace("'", "") for row in rows if "samples>" not in row)])
    )


def _add(figure: Any, places: Array, **style: Any) -> None:
    """A trace at plot coordinates (samples, 1 to 3). A row of NaN breaks a line."""
    kind = go.Scatter3d if places.shape[1] == 3 else go.Scatter
    figure.add_trace(kind(**_coordinates(places), **{"hoverinfo": "text"} | style))


def _coordinates(places: Array) -> dict[str, list[Any]]:
    padded = np.round(np.pad(places, ((0, 0), (0, max(0, 2 - places.shape[1])))), 10)
    return dict(
        zip("xyz", np.where(np.isnan(padded), np.array(None), padded).T.tolist(), strict=False)
    )


def _broken(pieces: Sequence[Array]) -> Array:
    return np.vstack([rows for piece in pieces for rows in (piece, piece[:1] * np.nan)])


def _outline(figure: Any, view: View, outcome: Outcome) -> None:
    rims = _broken([np.vstack([face, face[:1]]) for face in view.faces])
    quiet = {"hoverinfo": "skip", "showlegend": False}
    _add(figure, rims, mode="lines", line={"color": canvas.GREY, "width": 2}, **quiet)
    names = named_points(view)
    places = view.place(
        np.reshape([images[0] for images in names.values()], (-1, len(view.zone.origin)))
    )
    dots = {"size": 3, "color": canvas.GREY}
    _add(
        figure,
        places,
        mode="markers+text",
        text=list(map(greek, names)),
        textposition="top center",
        marker=dots,
        **quiet,
    )
    axes = [
        "xyzw"[row.argmax()] if row.max() > 0.9998 else n + 1 for n, row in enumerate(view.frame)
    ]
    titles = [{"title": {"text": _literal(f"k{axis} ({canvas.k_unit(outcome)})")}} for axis in axes]
    if view.zone.dimension == 3:
        scene = dict(zip(("xaxis", "yaxis", "zaxis"), titles, strict=True))
        figure.update_layout(
            scene=scene | {"aspectmode": "data", "camera": {"eye": {"x": 1.7, "y": 1.1, "z": 0.8}}}
        )
    else:
        second = titles[1] | {"scaleanchor": "x"} if len(titles) > 1 else {"visible": False}
        figure.update_layout(xaxis=titles[0], yaxis=second)


def _markers(
    figure: Any, view: View, records: Sequence[tuple[Any, str]], name: str, **marker: Any
) -> None:
    images = [view.images(record.k) for record, _ in records]
    texts = [
        _numbers(r, title) for (r, title), own in zip(records, images, strict=True) for _ in own
    ]
    size = 5 if view.zone.dimension == 3 else 11
    marker |= {"size": size, "line": {"color": "black", "width": 1}}
    _add(figure, np.vstack(images), mode="markers", name=name, hovertext=texts, marker=marker)


def _curve(
    figure: Any, view: View, k: Array, values: Array, title: str, quantity: str, **style: Any
) -> None:
    """A curve in k, at whose samples the pointer shows k and this quantity's value."""
    rows = _broken(list(view.inside(k, values)))
    places = zip(view.k_at(rows[:, :-1]), rows[:, -1], strict=True)
    texts = [
        f"{title}<br>k: {np.round(at, 5).tolist()}<br>{quantity}: {value:.7g}"
        for at, value in places
    ]
    _add(figure, rows[:, :-1], mode="lines", hovertext=texts, **style)


def _found(figure: Any, view: View, result: Result) -> None:
    for index, manifold in enumerate(result.manifolds):
        title, name = f"L{index} {manifold.label}", manifold.label
        first = all(other.label != name for other in result.manifolds[:index])
        listed = {"name": name, "legendgroup": name, "showlegend": first}
        colour = (
            canvas.ORANGE if any(other < index for other, _ in manifold.links) else canvas.GREEN
        )
        if is_line(manifold):
            _curve(
                figure,
                view,
                manifold.k,
                manifold.energy,
                title,
                "energy",
                line={"color": colour, "width": 5},
                **listed,
            )
        else:
            texts = [f"{title}<br>energy: {energy:.7g}" for energy in manifold.energy]
            places = view.place(view.zone.fold(manifold.k))
            _add(
                figure,
                places,
                mode="markers",
                hovertext=texts,
                marker={"color": colour, "size": 3},
                **listed,
            )
    marked: list[tuple[Marked, str]] = [(p, f"P{n}") for n, p in enumerate(result.points)]
    marked += [(junction, f"junction J{n}") for n, junction in enumerate(result.junctions)]
    for name, style in styles_of([point for point, _ in marked]).items():
        own = [pair for pair in marked if name_of(pair[0]) == name]
        _markers(
            figure,
            view,
            own,
            name,
            color=style["mfc"],
            symbol=_SYMBOLS.get(style["marker"], "circle"),
        )


def _tracked(figure: Any, view: View, track: Track) -> None:
    name = _literal(track.parameter)
    for index, branch in enumerate(track.branches):
        line = {"color": "#56B4E9", "width": 4}
        _curve(
            figure,
            view,
            branch.k,
            branch.values,
            f"branch B{index}",
            name,
            line=line,
            showlegend=False,
        )
    for kind in dict.fromkeys(event.kind for event in track.events):
        own = [(event, f"event E{n}") for n, event in enumerate(track.events) if event.kind == kind]
        _markers(figure, view, own, kind, color="white", symbol="square")
    stops = np.union1d(
        np.linspace(min(track.range), max(track.range), STOPS), [e.value for e in track.events]
    )
    states = [_points_at(view, track, value) for value in stops]
    start = int(np.argmax([len(places) > 0 for places, _ in states]))
    size = 7 if view.zone.dimension == 3 else 14
    marker = {"color": canvas.VERMILLION, "size": size, "line": {"color": "black", "width": 1}}
    _add(
        figure,
        states[start][0],
        mode="markers",
        name="touchings",
        hovertext=states[start][1],
        marker=marker,
    )
    steps = [
        {
            "method": "restyle",
            "label": f"{value:.6g}",
            "args": [
                {key: [v] for key, v in (_coordinates(places) | {"hovertext": texts}).items()},
                [len(figure.data) - 1],
            ],
        }
        for value, (places, texts) in zip(stops, states, strict=True)
    ]
    shown = {"prefix": f"{name} = "}
    figure.update_layout(
        sliders=[{"steps": steps, "active": start, "currentvalue": shown, "pad": {"t": 40}}]
    )


def _points_at(view: View, track: Track, value: float) -> tuple[Array, list[str]]:
    """The places of the touchings at one value, between their samples, and what each shows."""
    found = [(e.k, e.energy, f"event E{n}") for n, e in enumerate(track.events) if e.value == value]
    for index, branch in enumerate(track.branches):
        if branch.values[0] <= value <= branch.values[-1]:
            *k, energy = (
                np.interp(value, branch.values, own) for own in (*branch.k.T, branch.energy)
            )
            charge = "" if branch.charge is None else f", charge {branch.charge:+d}"
            found.append(
                (view.zone.fold(np.array([k]))[0], float(energy), f"branch B{index}{charge}")
            )
    texts = [
        f"{title}<br>k: {np.round(k, 4).tolist()}<br>energy: {energy:.5g}"
        for k, energy, title in found
    ]
    return view.place(np.reshape([k for k, _, _ in found], (-1, len(view.zone.origin)))), texts


def _diagram(figure: Any, diagram: PhaseDiagram) -> None:
    styles = region_styles(diagram)
    # An island is drawn after the region that surrounds it.
    for region in sorted(diagram.regions, key=lambda r: -np.ptp(r.outline[0], axis=0).prod()):
        (shade, _), text = styles[region_name(region)], _numbers(region, "region")
        fill = {"fill": "toself", "fillcolor": shade, "hoveron": "fills", "line": {"width": 0}}
        _add(figure, region.outline[0], mode="lines", text=text, showlegend=False, **fill)
        x, y = label_place(region, diagram)
        figure.add_annotation(x=x, y=y, text=region_name(region), showarrow=False)
    first, second = map(_literal, diagram.parameters)
    for boundary in diagram.boundaries:
        texts = [
            f"{boundary.kind}<br>{first}: {a:.9g}<br>{second}: {b:.9g}<br>"
            f"k: {np.round(k, 5).tolist()}"
            for (a, b), k in zip(boundary.values, boundary.k, strict=True)
        ]
        dash = ("solid", "dash", "dot", "dashdot", "longdashdot")[list(DASHES).index(boundary.kind)]
        _add(
            figure,
            boundary.values,
            mode="lines",
            name=boundary.kind,
            legendgroup=boundary.kind,
            showlegend=boundary is next(b for b in diagram.boundaries if b.kind == boundary.kind),
            hovertext=texts,
            line={"color": "black", "dash": dash},
        )
    for name, places in marked_places(diagram).items():
        texts = [f"corner<br>{first}: {a:.9g}<br>{second}: {b:.9g}" for a, b in places]
        marker = {"color": "white", "symbol": "square", "size": 9, "line": {"width": 1}}
        if name == "closing":
            texts = [_numbers(closing, name) for closing in diagram.closings]
            marker |= {"color": canvas.VERMILLION, "symbol": "circle", "size": 12}
        _add(figure, places, mode="markers", name=name, hovertext=texts, marker=marker)
    x, y = (
        {"title": {"text": n}, "range": r}
        for n, r in zip((first, second), diagram.ranges, strict=True)
    )
    figure.update_layout(xaxis=x, yaxis=y)
