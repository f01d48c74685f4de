"""Paths through the zone: the standard one, the user's, and short cuts through points."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, lattice_points, length
from diracfinder.core.checks import real_array
from diracfinder.errors import InputError, choices, quoted
from diracfinder.model.model import Model
from diracfinder.plot.geometry import View

# A point this near a segment, in reduced k, is on it: the accuracy of a degenerate point, and of
# a path typed with six digits.
ON_PATH = 1e-6
# Paths in input files have thirds typed with as few as four digits.
TYPED_FRACTION = 5e-5
# ASE's tolerances are meant for cells of about this size, in Å.
_ASE_LENGTH = 4.0
_GAMMA = ("G", "GAMMA", "\\GAMMA", "GM")


class Segment(NamedTuple):
    """A straight part of a path, in reduced k."""

    start_label: str
    start: Array
    end_label: str
    end: Array


def choose_path(model: Model, view: View, path: Any) -> list[Segment]:
    """The user's path, else the one in the model's files if it suits the zone, else ASE's."""
    if path is not None and not isinstance(path, str):
        return _joined(_listed(path, model.dimension))
    if path is None and model.table.path:
        typed = [Segment(a, _exact(p), b, _exact(q)) for a, p, b, q in model.table.path]
        ends = np.array([[segment.start, segment.end] for segment in typed])
        if all(np.allclose(ends[..., axis], k) for axis, k in model.fixed.items()):
            return [
                s._replace(start_label=_greek(s.start_label), end_label=_greek(s.end_label))
                for s in typed
            ]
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
        segments += _joined([(_greek(name) + prime, points[name]) for name in names])
    return segments


def places_on(segment: Segment, k: Array, view: View) -> list[tuple[float, Array]]:
    """For each image of k on the segment, its share of the way along, and the image."""
    chord = segment.end - segment.start
    nearest = k + np.rint((segment.start + segment.end) / 2 - k)
    images = nearest + lattice_points((-1.0, 0.0, 1.0), len(k))
    shares = np.clip((images - segment.start) @ chord / (chord @ chord), 0, 1)
    offsets = (segment.start + shares[:, None] * chord - images)[:, view.zone.hopping_axes]
    found = np.flatnonzero(length(offsets) <= ON_PATH)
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


def _greek(name: str) -> str:
    return "Γ" if name.upper() in _GAMMA else name


def _special_points(view: View) -> tuple[str, dict[str, Array]]:
    from ase.cell import Cell

    zone, size = view.zone, view.zone.dimension
    # ASE is given the shortest cell, which it recognises most reliably.
    steps = view.place(zone.short_basis)
    cell = np.zeros((3, 3))
    cell[:size, :size] = np.linalg.inv(steps).T
    cell *= _ASE_LENGTH / length(cell).max()
    try:
        found = Cell(cell).bandpath(npoints=0, pbc=[axis < size for axis in range(3)])
        standard, points = found.path, found.special_points
    except (RuntimeError, ValueError, AssertionError):  # a cell on the border of two lattice types
        standard = "GXMRG"[: size + 1] + ("G" if size > 1 else "")
        points = dict(zip("GXMR"[: size + 1], np.tri(4, 3, -1) / 2, strict=False))
    centre = view.k_at(np.zeros(size))
    return standard, {name: centre + x[:size] @ zone.short_basis for name, x in points.items()}
