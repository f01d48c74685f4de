"""One gap of a model, with its tolerances and the curvature of its bands."""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array
from diracfinder.scales import SIMPLE_ERROR
from diracfinder.solvers.newton import Scales
from diracfinder.solvers.target import Cluster


class Gap(NamedTuple):
    """One gap, with all that a task needs to search it. Energies are from the bands' offset."""

    cluster: Cluster  # the bands next to it, with their everywhere-degenerate partners
    scales: Scales
    max_gap: float
    window: tuple[float, float]  # infinite if none was asked for
    bend: float  # of F from its linear model, at a corner of a cell of the first grid
    sag: float  # the same for the energies themselves
    curvature: float  # the second derivative of F that `bend` stands for
    basis: Array  # (searched, d): the step in reduced k for a unit step of each x
    noise: float = 0.0  # by which the images that a cell stands for may differ from it
    wall: float = np.inf  # of a box: the farthest that an x lies from 1/2

    @property
    def is_whole(self) -> bool:
        """Whether neither a window nor a box hides any of its touchings."""
        return self.window[0] == -np.inf and self.wall == np.inf

    def in_box(self, x: Array, margin: float = SIMPLE_ERROR) -> Array:
        """Whether each place, (..., searched + parameters), is this near the box or inside it."""
        return np.abs(x[..., : len(self.basis)] - 0.5).max(axis=-1) <= self.wall + margin

    def in_window(self, energy: Array) -> Array:
        """Whether each energy lies in the window."""
        return (self.window[0] <= energy) & (energy <= self.window[1])

    def widened(self, noise: float) -> "Gap":
        """The gap as it must be judged in a cell that stands for images with this much noise."""
        scales = self.scales._replace(gap_tol=self.scales.gap_tol + noise)
        window = self.window[0] - noise, self.window[1] + noise
        return self._replace(
            scales=scales, max_gap=self.max_gap + noise, window=window, noise=noise
        )
