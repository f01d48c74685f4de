"""The names of the zone's special points, and of the place where a touching lies."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, lattice_points, length, nearest_image
from diracfinder.hamiltonian.zone import Zone, reduced_basis
from diracfinder.scales import FLAT_ERROR
from diracfinder.symmetry.detect import lattice_operations
from diracfinder.symmetry.group import Group

# A cell typed with four digits gets the names of the lattice that was meant.
NAMED_CELL = 2e-3
# ASE's tolerances are meant for cells of about this size, in Å.
_ASE_LENGTH = 4.0
# Hexagonal and square prisms, by their operations: the path, and the point above each of the base.
_PRISMS = {
    24: ("GMKGALHA,LM,KH", {"G": "A", "M": "L", "K": "H"}),
    16: ("GXMGZRAZ,XR,MA", {"G": "Z", "X": "R", "M": "A"}),
}


class SpecialPoints(NamedTuple):
    """In a zone's search coordinates, with G for Γ."""

    path: str  # the standard one
    points: dict[str, Array]
    operations: Array  # (count, searched, searched): those of the lattice


def special_points(metric: Array, tolerance: float = NAMED_CELL) -> SpecialPoints:
    """The points of Setyawan and Curtarolo's convention, for this metric on x."""
    return _special_points(tuple(map(tuple, np.round(metric / metric.trace(), 13))), tolerance)


@lru_cache(16)
def _special_points(entries: tuple[tuple[float, ...], ...], tolerance: float) -> SpecialPoints:
    operations = lattice_operations(np.array(entries), tolerance)
    metric = (operations @ np.array(entries) @ operations.swapaxes(1, 2)).mean(axis=0)
    basis = reduced_basis(metric)
    path, points = _standard(basis @ metric @ basis.T, len(operations))
    return SpecialPoints(path, {name: x @ basis for name, x in points.items()}, operations)


def _standard(metric: Array, operations: int) -> tuple[str, dict[str, Array]]:
    """For a reduced cell, which ASE recognises most reliably."""
    size = len(metric)
    # Importing ASE takes longer than most searches, so the commonest lattices do without.
    if (size, operations) == (2, 12):
        corner = np.array([1 + (metric[0, 1] < 0), 1]) / 3
        return "GMKG", {"G": np.zeros(2), "M": np.array([0.5, 0]), "K": corner}
    if (size, operations) == (2, 8):
        return "MGXM", {"G": np.zeros(2), "X": np.array([0.5, 0]), "M": np.array([0.5, 0.5])}
    if (size, operations) == (3, 48) and np.allclose(metric / metric[0, 0], np.eye(3)):
        corners = np.array([[0, 0, 0], [1, 1, 0], [1, 1, 1], [0, 1, 0]]) / 2
        return "GXMGRX,MR", dict(zip("GMRX", corners, strict=True))
    upright = np.flatnonzero(np.isclose(metric / metric.diagonal(), np.eye(size)).all(axis=1))
    if size == 3 and operations in _PRISMS and len(upright):
        # Of a square prism's three upright axes, the one sought leaves two of equal length.
        axis = min(upright, key=lambda n: np.ptp(np.delete(metric.diagonal(), n)))
        base = np.delete(np.delete(metric, axis, 0), axis, 1)
        path, names = _PRISMS[operations]
        return path, {
            name: np.insert(x, axis, height)
            for below, x in _standard(base, operations // 2)[1].items()
            for name, height in ((below, 0.0), (names[below], 0.5))
        }
    if size > 1:
        from ase.cell import Cell

        cell = np.zeros((3, 3))
        cell[:size, :size] = np.linalg.inv(np.linalg.cholesky(metric)).T
        cell *= _ASE_LENGTH / length(cell).max()
        try:
            found = Cell(cell).bandpath(npoints=0, pbc=[axis < size for axis in range(3)])
            return found.path, {name: x[:size] for name, x in found.special_points.items()}
        except (RuntimeError, ValueError, AssertionError):
            pass  # a cell on the border of two lattice types
    path = "GXMRG"[: size + 1] + ("G" if size > 1 else "")
    return path, dict(zip("GXMR", np.tri(size + 1, size, -1) / 2, strict=False))


def greek(name: str) -> str:
    """A special point's name as it is printed."""
    return "Γ" if name.upper() in ("G", "GAMMA", "\\GAMMA", "GM") else name


def location(x: Array, keeping: Group, group: Group, zone: Zone) -> str | None:
    """Where x lies, given the operations `keeping` it in place; None at a general position.

    A slice takes the names of the whole zone.
    """
    if len(keeping) == 1 or len(zone.hopping_axes) > 3:
        return None
    # Averaging over the images puts a noisy point exactly on its symmetry element.
    x = x + nearest_image(keeping.images(x[None])[:, 0] - x).mean(axis=0)
    _, singular, directions = np.linalg.svd(keeping.linear.mean(axis=0))
    free = directions[singular > 0.5] @ zone.basis[:, zone.hopping_axes]
    names, places = _named_images(zone, group)
    offsets = nearest_image(places - zone.to_k(x)[list(zone.hopping_axes)])
    if length(offsets).min() <= FLAT_ERROR:
        return greek(names[(length(offsets) <= FLAT_ERROR).argmax()])
    if len(free) != 1:
        return "mirror plane" if len(free) else "rotation axis"
    around = lattice_points((0.0, -1.0, 1.0), zone.dimension) @ zone.short_basis
    offsets = offsets[:, None] + around[:, zone.hopping_axes]
    along = offsets @ free[0] / (free[0] @ free[0])
    on_line = length(offsets - along[..., None] * free[0]) <= FLAT_ERROR
    ends = []
    for sense in 1, -1:
        ahead = np.where(on_line & (sense * along > 0), np.round(np.abs(along), 9), np.inf)
        if np.isfinite(ahead.min()):
            ends.append(names[ahead.min(axis=1).argmin()])
    if len(ends) < 2:
        return "rotation axis" if zone.dimension == 3 else "mirror line"
    return "–".join(map(greek, sorted(ends, key=names.index)))


def named_places(zone: Zone) -> dict[str, Array]:
    """The standard k of each special point, on the hopping axes, by the names of `location`."""
    whole = zone.unsliced
    points = special_points(whole.cartesian_basis @ whole.cartesian_basis.T).points
    return {greek(name): k for name, k in points.items()}


def names_at(k: Array, zone: Zone, matrices: Array) -> list[str]:
    """The names that `location` may give to k, in a model with these operations."""
    names, places = _images_under(zone, matrices.astype(int).tobytes())
    is_there = length(nearest_image(places - k[list(zone.hopping_axes)])) <= FLAT_ERROR
    return [greek(name) for name, there in zip(names, is_there, strict=True) if there]


def _named_images(zone: Zone, group: Group) -> tuple[list[str], Array]:
    """Every image of every special point, as k on the hopping axes, in the order of the path."""
    return _images_under(zone, group.matrices.astype(int).tobytes())


@lru_cache(4)  # every class of a result asks for the same ones
def _images_under(zone: Zone, group: bytes) -> tuple[list[str], Array]:
    whole, size = zone.unsliced, len(zone.origin)
    matrices = np.frombuffer(group, int).reshape(-1, size, size)[:, whole.axes][:, :, whole.axes]
    metric = whole.cartesian_basis @ whole.cartesian_basis.T
    if zone.lattice is None and zone.dimension == whole.dimension:
        inverse = np.linalg.inv(zone.basis[:, whole.axes])
        metric = inverse @ inverse.T
    if zone.dimension == whole.dimension:
        metric = (matrices @ metric @ matrices.swapaxes(1, 2)).mean(axis=0)
    path, points, operations = special_points(metric)
    ordered = sorted(points, key=lambda name: (name != "G", (path + name).index(name)))
    stars = [points[name] @ operations for name in ordered]
    stars = [star[np.unique(star.round(9) % 1, axis=0, return_index=True)[1]] for star in stars]
    names = [name for name, star in zip(ordered, stars, strict=True) for _ in star]
    return names, np.concatenate(stars)
