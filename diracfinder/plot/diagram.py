"""The phase diagram: shaded, labelled regions, and boundaries by kind."""

import itertools
import textwrap
from typing import Any

import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from diracfinder.arrays import Array, length
from diracfinder.explanation.invariants import worded
from diracfinder.plot import canvas
from diracfinder.results.result import PhaseDiagram
from diracfinder.scales import FLAT_ERROR
from diracfinder.tracking.diagram_records import UNKNOWN, Region

# In order of falling lightness, so that they differ in greyscale too. All carry black text.
_SHADES = "#FFFFFF", "#FDE9B4", "#B5D8EE", "#E3A587", "#6FB59B", "#9A8FC0"
_HATCHES = "", "..", "//", "xx"
_UNKNOWN = {UNKNOWN: ("#D9D9D9", "\\\\\\")}
_MARKS: dict[str, dict[str, Any]] = {
    "corner": {"marker": "s", "mfc": "white", "ms": 3.5},
    "closing": {"marker": "o", "mfc": canvas.VERMILLION, "ms": 5},
}
# A label keeps this share of the range from a closing, if it can.
_CLEAR = 0.2
DASHES = {
    "merging": "-",
    "touching": "--",
    "collision": ":",
    "line birth": "-.",
    "reconnection": (0, (5, 1, 1, 1, 1, 1)),
}
# The width of a letter and the height of a line, in font sizes.
_LETTER, _LINE = 0.62, 1.25


@canvas.styled
def phases(diagram: PhaseDiagram, ax: Any = None, *, columns: int = 1) -> Any:
    """Regions with their touchings or invariants. One too small for its label gets a letter."""
    diagram = canvas.expect(diagram, PhaseDiagram, "phases")
    ax = canvas.axes(ax, columns, 8.6)
    ax.set(xlim=diagram.ranges[0], ylim=diagram.ranges[1])
    ax.set_xlabel(diagram.parameters[0], parse_math=False)
    ax.set_ylabel(diagram.parameters[1], parse_math=False)
    styles = region_styles(diagram)
    size = 0.8 * ax.get_position().size * ax.figure.get_size_inches() * 72  # in points
    letters: dict[str, str] = {}
    for region in diagram.regions:
        name = region_name(region)
        shade, hatch = styles[name]
        patch = ax.add_patch(PathPatch(_path(region), ec="0.6", lw=0, fc=shade, hatch=hatch))
        per_point = np.ptp(diagram.ranges, axis=1) / size
        fitting = (textwrap.fill(name, n, break_long_words=False) for n in (24, 14, 8))
        text = next((text for text in fitting if _fits(text, region, per_point)), None)
        if text is None:
            text = letters.setdefault(name, chr(ord("a") + len(letters) % 26))
            patch.set_label(f"{text}: {textwrap.fill(name, 40)}")
        ax.text(
            *label_place(region, diagram), text, ha="center", va="center", clip_on=True, zorder=5
        )
    for index, boundary in enumerate(diagram.boundaries):
        dashes, kind = DASHES[boundary.kind], boundary.kind
        # One that runs along the frame must stand out from it.
        is_rim = _on_frame(boundary.values, diagram).all()
        style = {"color": "black", "ls": dashes, "clip_on": False} | ({"lw": 2} if is_rim else {})
        canvas.line(ax, f"boundary {index}", boundary.values, label=kind, **style)
    for name, places in marked_places(diagram).items():
        style = {"ls": "", "mec": "black", "clip_on": False, "zorder": 6} | _MARKS[name]
        canvas.line(ax, name, places, label=name, **style)
    return canvas.finish(ax, diagram)


def region_styles(diagram: PhaseDiagram) -> dict[str, tuple[str, str]]:
    """The shade and the hatch for each name of a region."""
    known = [region for region in diagram.regions if region.points is not None]
    known.sort(
        key=lambda r: (
            r.summary != "no touchings",
            r.points,
            sum(np.abs(v).sum() for v in r.invariants.values()),
        )
    )
    styles = itertools.cycle((shade, hatch) for hatch in _HATCHES for shade in _SHADES)
    return dict(zip(dict.fromkeys(map(region_name, known)), styles, strict=False)) | _UNKNOWN


def marked_places(diagram: PhaseDiagram) -> dict[str, Array]:
    """The closings, and the corners: where boundaries end inside the range. Each is (places, 2)."""
    is_open = [b for b in diagram.boundaries if (b.values[0] != b.values[-1]).any()]
    ends = np.reshape([boundary.values[[0, -1]] for boundary in is_open], (-1, 2))
    closings = np.reshape([closing.values for closing in diagram.closings], (-1, 2))
    marked = {"corner": ends[~_on_frame(ends, diagram)], "closing": closings}
    return {name: places for name, places in marked.items() if len(places)}


def label_place(region: Region, diagram: PhaseDiagram) -> Array:
    """The place inside a region, moved clear of any closing that its label would cover."""
    span = np.ptp(diagram.ranges, axis=1)
    places = (
        region.values + np.outer([0, 1, -1], [0, region._depth(region.values, span) / 2]) * span
    )
    clear = [
        min([_CLEAR, *(float(length((c.values - place) / span)) for c in diagram.closings)])
        for place in places
    ]
    return places[np.argmax(clear)]


def _on_frame(values: Array, diagram: PhaseDiagram) -> Array:
    low, high = np.transpose(diagram.ranges)
    return np.abs((values - low) / (high - low) - 0.5).max(axis=1) > 0.5 - FLAT_ERROR


def region_name(region: Region) -> str:
    """Its touchings; or its most telling invariant, with any touchings of other gaps."""
    known = {} if region.chern is None else {"chern": region.chern}
    known |= region.invariants
    names = [worded(key, known[key]) for key in ("winding", "zak", "z2", "chern") if key in known]
    names = [
        name.replace(" = ", "\u00a0=\u00a0").replace("-", "\N{MINUS SIGN}") for name in names[:1]
    ]
    if region.summary != "no touchings":
        names.append(region.summary.split(" (")[0].split(";")[0])
    return ", ".join(names) or region.summary


def _path(region: Region) -> Path:
    """The rim anticlockwise and the holes clockwise, which leaves those unfilled."""
    rings = []
    for index, ring in enumerate(region.outline):
        area = (ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]).sum()
        rings.append(Path(ring if (area > 0) == (index == 0) else ring[::-1], closed=True))
    return Path.make_compound_path(*rings)


def _fits(text: str, region: Region, per_point: Array) -> bool:
    lines = text.split("\n")
    half = np.array([_LETTER * max(map(len, lines)), _LINE * len(lines)]) * canvas.FONT_SIZE / 2
    corners = region.values + half * per_point * [
        [1, 1],
        [1, -1],
        [-1, 1],
        [-1, -1],
        [0, 1],
        [0, -1],
    ]
    return all(region._depth(corner, per_point) > 0 for corner in corners)
