"""Random models whose touchings are known in closed form, and changes that leave those alone."""

import itertools
from dataclasses import dataclass

import numpy as np
from helpers import SX, SY, SZ, blocks_of, from_blocks, random_unitary
from numpy import cos, pi, sin


@dataclass
class Disguise:
    """Another origin of k, cell, orbital basis and unit, with a tilt and perhaps two far bands."""

    origin: np.ndarray
    cell: np.ndarray
    basis: np.ndarray
    far: np.ndarray
    tilt: float
    unit: float

    @classmethod
    def drawn(cls, rng, dimension, size=2):
        on = rng.random(5) < 0.5
        cell, far = np.eye(dimension), np.array([-30.0, 45.0] * int(on[0]))
        cell[-1, 0] += on[1] * (dimension > 1)
        basis = random_unitary(rng, size + len(far)) if on[2] else np.eye(size + len(far))
        tilt, unit = rng.uniform(-0.3, 0.3) * on[3], 10 ** rng.uniform(-3, 3)
        return cls(rng.random(dimension) * on[4], cell, basis, far, tilt, unit)

    def model(self, h, reach=1):
        """`h` takes one angle for each direction, and reaches this many cells."""

        def whole(k):
            angles = 2 * pi * (k @ self.cell + self.origin)
            own = np.asarray(h(*angles), complex)
            matrix = np.diag(np.r_[np.zeros(len(own)), self.far] + self.tilt * cos(angles[0]) + 0j)
            matrix[: len(own), : len(own)] += own
            return self.unit * self.basis @ matrix @ self.basis.conj().T

        reach *= int(self.cell.sum(axis=1).max())
        return from_blocks(np.eye(len(self.cell)), blocks_of(whole, len(self.cell), reach))

    def k(self, angles):
        return (np.asarray(angles) / (2 * pi) - self.origin) @ np.linalg.inv(self.cell)

    def occupied(self, below=1):
        return below + len(self.far) // 2


def nodes_at(rng, dimension):
    """H and its 2^d nodes, at cos k_i = a_i; some of them have nearly merged."""
    a = rng.choice([-1, 1], dimension) * (1 - 10 ** rng.uniform(-5, 0, dimension))
    mixing = np.eye(dimension) + rng.uniform(-0.3, 0.3, (dimension, dimension))
    matrices = np.tensordot(mixing, [SX, SZ, SY][:dimension], 1)
    signs = np.array(list(itertools.product((1, -1), repeat=dimension)))
    return lambda *k: np.tensordot(cos(k) - a, matrices, 1), signs * np.arccos(a)


def soft_lines(least, along_x, along_y):
    """Four lines. Across two of them the gap opens with only the slope `least`, at y = 0."""

    def h(x, y, z):
        slope = least + along_x * (1 - cos(x)) + along_y * (1 - cos(y))
        return (cos(z) + 0.2 * cos(y) - 0.3) * SZ + slope * sin(x) * SX

    return h
