"""The phase diagram: shaded, labelled regions, and boundaries by kind."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from diracfinder.arrays import Array
from diracfinder.plot import canvas
from diracfinder.results.result import PhaseDiagram
from diracfinder.results.sentences import signed
from diracfinder.tracking.diagram_records import Region

# In order of falling lightness, so that they differ in greyscale too. All carry black text.
SHADES = "#FFFFFF", "#FDE9B4", "#B5D8EE", "#E3A587", "#6FB59B", "#9A8FC0"
_HATCHES = "", "..", "//", "xx"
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
    """Regions with their touchings or Chern numbers. One too small for its label gets a letter."""
    diagram = canvas.expect(diagram, PhaseDiagram, "phases")
    ax = canvas.axes(ax, columns, 8.6)
    ax.set(xlim=diagram.ranges[0], ylim=diagram.ranges[1])
    ax.set_xlabel(diagram.parameters[0], parse_math=False)
    ax.set_ylabel(diagram.parameters[1], parse_math=False)
    ordered = sorted(
        diagram.regions, key=lambda r: (r.summary != "no touchings", r.points, abs(r.chern or 0))
    )
    names = list(dict.fromkeys(map(region_name, ordered)))
    size = 0.8 * ax.get_position().size * ax.figure.get_size_inches() * 72  # in points
    letters: dict[str, str] = {}
    for region in diagram.regions:
        name = region_name(region)
        rank = names.index(name)
        style = {
            "fc": SHADES[rank % len(SHADES)],
            "hatch": _HATCHES[rank // len(SHADES) % len(_HATCHES)],
        }
        patch = ax.add_patch(PathPatch(_path(region), ec="0.6", lw=0, **style))
        per_point = np.ptp(diagram.ranges, axis=1) / size
        fitting = (textwrap.fill(name, n, break_long_words=False) for n in (24, 14, 8))
        text = next((text for text in fitting if _fits(text, region, per_point)), None)
        if text is None:
            text = letters.setdefault(name, chr(ord("a") + len(letters) % 26))
            patch.set_label(f"{text}: {textwrap.fill(name, 40)}")
        ax.text(*region.values, text, ha="center", va="center", clip_on=True, zorder=5)
    for index, boundary in enumerate(diagram.boundaries):
        dashes, kind = DASHES[boundary.kind], boundary.kind
        canvas.line(ax, f"boundary {index}", boundary.values, color="black", ls=dashes, label=kind)
    return canvas.finish(ax, diagram)


def region_name(region: Region) -> str:
    """Its Chern number, or else its touchings."""
    if region.chern is not None:
        return f"C\u00a0=\u00a0{signed(region.chern)}".replace("-", "\N{MINUS SIGN}")
    return (
        "gapped"
        if region.summary == "no touchings"
        else region.summary.split(" (")[0].split(";")[0]
    )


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
