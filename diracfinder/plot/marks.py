"""Markers for points, junctions and events. Shape always repeats what colour says."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from diracfinder.arrays import Array
from diracfinder.classification.records import Junction, Point
from diracfinder.plot import canvas
from diracfinder.plot.canvas import BLUE, GREEN, ORANGE, VERMILLION

Marked = Point | Junction


def styles_of(points: Sequence[Marked]) -> dict[str, dict[str, Any]]:
    """The marker for each name in the legend. A figure's panels share them."""
    spare = {"dirac": itertools.cycle("oph"), "degenerate": itertools.cycle("sDP")}
    styles: dict[str, dict[str, Any]] = {}
    for point in points:
        if (name := name_of(point)) in styles:
            continue
        if isinstance(point, Junction):
            crossing = point.label == "line crossing"
            style = (
                {"marker": "o", "mfc": "black", "ms": 3}
                if crossing
                else {"marker": "D", "mfc": "#F0E442", "ms": 3.8}
            )
        elif point.kind == "avoided":
            style = {"marker": "o", "mfc": "white", "ms": 3.5, "zorder": 5}
        elif charge := point.charge:
            shapes = ("^", "v") if abs(charge) == 1 else (">", "<")
            style = {"marker": shapes[charge < 0], "mfc": BLUE if charge < 0 else ORANGE, "ms": 5.5}
        else:
            colour = VERMILLION if point.kind == "dirac" else GREEN
            style = {"marker": next(spare[point.kind]), "mfc": colour}
        styles[name] = {"ls": "", "mec": "black", "zorder": 6, "clip_on": False} | style
    return styles


def name_of(point: Marked) -> str:
    """What the legend calls it."""
    name, charge = (
        point.label.removeprefix("type-II ").removeprefix("type-III "),
        getattr(point, "charge", 0),
    )
    return name + (f", {charge:+d}".replace("-", "\N{MINUS SIGN}") if charge else "")


def mark_points(
    ax: Any,
    points: Sequence[Marked],
    places: Sequence[Array],
    among: Sequence[Marked] | None = None,
) -> None:
    """Each point has one or more rows of plot coordinates. Styles are shared out `among` these."""
    for name, style in styles_of(points if among is None else among).items():
        own = [rows for point, rows in zip(points, places, strict=True) if name_of(point) == name]
        if own:
            canvas.line(ax, name, np.vstack(own), label=name, **style)
