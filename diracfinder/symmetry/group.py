"""A group of operations on k, and what it makes of a list of places.

An operation is an integer matrix M with E(k M) = E(k). On the search coordinates it is
x -> x A + b, where b is zero unless a slice misses the axis of the operation.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diracfinder.arrays import Array, chunks, nearest_image, separations
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import FLAT_ERROR, PAIRS_AT_ONCE

# The groups with mirrors in one or two dimensions, by their number of rotations.
_WITH_MIRRORS = {1: "m", 2: "2mm", 3: "3m", 4: "4mm", 6: "6mm"}


@dataclass(frozen=True, eq=False)
class Group:
    """The operations of one search. The identity comes first."""

    matrices: Array  # (count, d, d): M
    linear: Array  # (count, searched, searched): A
    shifts: Array  # (count, searched): b
    noise: float = 0.0  # the energy by which the searched bands break them
    is_exact: bool = True  # that is far below gap_tol
    match: float = FLAT_ERROR  # how far from an image its partner may lie
    exact: "Group | None" = None  # the subgroup that holds exactly, if the whole does not

    @classmethod
    def of(cls, matrices: Array, zone: Zone) -> "Group":
        """From matrices M that keep the searched part of the zone."""
        inverse = np.linalg.pinv(zone.basis)
        shifts = nearest_image((zone.origin @ matrices - zone.origin) @ inverse)
        return cls(matrices, np.rint(zone.basis @ matrices @ inverse), np.round(shifts, 14))

    @classmethod
    def trivial(cls, zone: Zone) -> "Group":
        """The identity alone."""
        return cls.of(np.eye(len(zone.origin), dtype=int)[None], zone)

    def __len__(self) -> int:
        return len(self.matrices)

    def subset(self, chosen: Array) -> "Group":
        """Some of the operations."""
        parts = self.matrices[chosen], self.linear[chosen], self.shifts[chosen]
        return Group(*parts, self.noise, self.is_exact, self.match)

    @property
    def exact_part(self) -> "Group":
        """The operations that noise does not break."""
        return self if self.is_exact else self.exact or self.subset(np.array([0]))

    @property
    def are_exact(self) -> Array:
        """(count,) bool: which operations are those of `exact_part`."""
        return (self.matrices[:, None] == self.exact_part.matrices).all(axis=(2, 3)).any(axis=1)

    @cached_property
    def cosets(self) -> "Group":
        """One operation of each set whose images differ only by those of `exact_part`."""
        products = self.matrices[:, None] @ self.exact_part.matrices
        same = (products[:, :, None] == self.matrices).all(axis=(3, 4)).any(axis=1)
        return self.subset(np.flatnonzero(~np.tril(same, -1).any(axis=1)))

    def images(self, x: Array) -> Array:
        """(points, searched + extra) -> (count, points, the same). Extra columns stay fixed."""
        size = self.linear.shape[1]
        images = np.repeat(x[None], len(self), axis=0)
        images[..., :size] = x[:, :size] @ self.linear + self.shifts[:, None]
        return images

    def partners(self, x: Array, tolerance: float | Array = 0.0) -> Array:
        """(count, points): the index of the point at each image of each point, or -1 for none."""
        found = np.full((len(self), len(x)), -1)
        images = self.images(x)
        for part in chunks(len(self), max(1, PAIRS_AT_ONCE // len(x) ** 2)) if len(x) else ():
            apart = separations(images[part].reshape(-1, x.shape[1]), x).reshape(-1, len(x), len(x))
            near = apart.min(axis=2) <= np.maximum(tolerance, self.match)
            found[part] = np.where(near, apart.argmin(axis=2), -1)
        return found

    def leaders(self, x: Array) -> Array:
        """The first of each class among these points."""
        return x[np.unique(classes_of(self.partners(x)))] if len(self) > 1 and len(x) > 1 else x

    @cached_property
    def metric(self) -> Array:
        """(searched, searched): a metric on x that every operation keeps."""
        return (self.linear @ self.linear.swapaxes(1, 2)).mean(axis=0)

    @cached_property
    def name(self) -> str:
        """The Hermann-Mauguin symbol of the operations on the searched directions."""
        if self.linear.shape[1] < 3:  # importing spglib would take longer than such a search
            rotations = int((np.linalg.det(self.linear) > 0).sum())
            return _WITH_MIRRORS[rotations] if rotations < len(self) else str(rotations)
        import spglib

        with quiet_spglib():
            return (spglib.get_pointgroup(self.linear.astype("intc")) or "1")[0].strip()


@contextmanager
def quiet_spglib() -> Iterator[None]:
    """spglib warns at every call that its way of reporting errors will change. Both are handled."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        yield


def classes_of(partners: Array) -> Array:
    """(items,): for each, the lowest index that a chain of `partners` (count, items) leads to."""
    classes = np.arange(partners.shape[1])
    _, item = np.nonzero(partners >= 0)
    other = partners[partners >= 0]
    while (classes[item] != classes[other]).any():
        np.minimum.at(classes, item, classes[other])
        np.minimum.at(classes, other, classes[item])
    return classes
