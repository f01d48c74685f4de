"""Paths through the zone: the standard one, the user's, and short cuts through points."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, lattice_points, length
from diracfinder.errors import InputError, choices, quoted
from diracfinder.hamiltonian.checks import real_array
from diracfinder.plot.geometry import View
from diracfinder.results.result import Result
from diracfinder.symmetry.places import greek, named_places, names_at, special_points

# A point this near a segment, in reduced k, is on it: the accuracy of a degenerate point, and of
# a path typed with six digits.
ON_PATH = 1e-6
# Paths in input files have thirds typed with as few as four digits.
TYPED_FRACTION = 5e-5
# Products of lattice vectors that agree to this share are equal as typed.
EXACT_CELL = 1e-6


class Segment(NamedTuple):
    """A straight part of a path, in reduced k."""

    start_label: str
    start: Array
    end_label: str
    end: Array


def choose_path(result: Result, view: View, path: Any) -> list[Segment]:
    """The user's path, else the one in the model's files if it suits the zone, else ASE's."""
    model = result.model
    if path is not None and not isinstance(path, str):
        return _joined(_listed(path, model.dimension))
    if path is None and model.table.path:
        typed = [Segment(a, _exact(p), b, _exact(q)) for a, p, b, q in model.table.path]
        ends = np.array([[segment.start, segment.end] for segment in typed])
        if all(np.allclose(ends[..., axis], k) for axis, k in model.fixed.items()):
            return [Segment(_name(result, a, p), p, _name(result, b, q), q) for a, p, b, q in typed]
    if view.zone.is_box:
        if path is not None:
            raise InputError("A box has no named points. Give the path as a list of (label, k).")
        return _along_axes(view)
    standard, points = _special_points(view)
    segments = []
    for part in (standard.split(",")[0] if path is None else path.replace("Γ", "G")).split(","):
        names = re.findall(r"[^\s\d-]\d*", part)
        for name in names:
            if name not in points:
                raise InputError(
                    f"path: no point {quoted(name)} in this zone. {choices(name, points)}"
                )
        # A plane that misses Γ has the points of its own 2D zone, which take a prime.
        prime = "′" if view.zone.origin.any() else ""
        segments += _joined([(greek(name) + prime, points[name]) for name in names])
    return segments


def _name(result: Result, typed: str, k: Array) -> str:
    """What the tables call k. A file's name for another place gets a prime if it is one of ours."""
    zone, typed = result.model.zone, greek(typed)
    matrices = result.symmetry.operations if result.symmetry else np.eye(len(k))[None]
    if names := names_at(k, zone, matrices):
        return typed if typed in names else names[0]
    return typed + "′" * (typed in named_places(zone))


def _along_axes(view: View) -> list[Segment]:
    """From wall to wall along each axis of a box, through k = 0 if that is inside."""
    zone, segments = view.zone, []
    is_inside = (np.abs(view.centre) < np.abs(view.faces[0] - view.centre).max(axis=0)).all()
    centre = view.k_at(view.centre * (not is_inside))
    for axis, side in zip(zone.axes, zone.short_basis, strict=True):
        low, high = (np.where(side > 0, zone.centre + way * side / 2, centre) for way in (-1, 1))
        name, middle = f"k{'xyz'[axis]}", "centre" if centre.any() else "0"
        segments += _joined([(f"−{name}", low), (middle, centre), (f"+{name}", high)])
    return segments


def places_on(segment: Segment, k: Array, view: View) -> list[tuple[float, Array]]:
    """For each image of k on the segment, its share of the way along, and the image."""
    chord = segment.end - segment.start
    around = (segment.start + segment.end) / 2 - k + lattice_points((-1.0, 0.0, 1.0), len(k))
    images = k + view.zone.whole_part(around)
    shares = np.clip((images - segment.start) @ chord / (chord @ chord), 0, 1)
    offsets = (segment.start + shares[:, None] * chord - images) / view.zone.units
    found = np.flatnonzero(length(offsets[:, view.zone.hopping_axes]) <= ON_PATH)
    return [
        (float(shares[n]), images[n]) for n in found[np.unique(shares[found], return_index=True)[1]]
    ]


def _listed(path: Any, dimension: int) -> list[tuple[str, Array]]:
    try:
        stops = [(str(name), k) for name, k in (path.items() if hasattr(path, "items") else path)]
    except (TypeError, ValueError):
        raise InputError("path must be text such as 'GMKG', or a list of (label, k).") from None
    checked = [(name, np.atleast_1d(real_array(k, "each k", "path"))) for name, k in stops]
    if any(k.shape != (dimension,) for _, k in checked):
        raise InputError(f"path: each k needs {dimension} reduced coordinates.")
    return checked


def _joined(stops: Sequence[tuple[str, Array]]) -> list[Segment]:
    pairs = zip(stops[:-1], stops[1:], strict=True)
    segments = [Segment(*start, *end) for start, end in pairs if (start[1] != end[1]).any()]
    if not segments:
        raise InputError("path needs at least two different points.")
    return segments


def _exact(k: Sequence[float]) -> Array:
    typed = np.array(k)
    thirds = np.rint(typed * 6) / 6
    return np.where(np.abs(thirds - typed) < TYPED_FRACTION, thirds, typed)


def _special_points(view: View) -> tuple[str, dict[str, Array]]:
    """The standard path, and the reduced k of each name."""
    metric, centre = view.steps @ view.steps.T, view.k_at(np.zeros(view.zone.dimension))
    path, points, _ = special_points(metric)
    # A cell that is nearly of a higher symmetry keeps the names of its own lattice too.
    points = special_points(metric, EXACT_CELL).points | points
    return path, {name: centre + x @ view.zone.basis for name, x in points.items()}


def named_points(view: View) -> dict[str, Array]:
    """The reduced k of each special point's images in the first zone, (images, d)."""
    if view.zone.is_box:
        return {}
    zone, centre = view.zone, view.k_at(np.zeros(view.zone.dimension))
    _, points, operations = special_points(view.steps @ view.steps.T)
    # Names with a number mark further corners of low symmetry, and would crowd a figure.
    return {
        name: centre + x @ operations @ zone.basis for name, x in points.items() if name.isalpha()
    }
