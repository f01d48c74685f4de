"""What is known of one gap, and the test of whether a run has found something new."""

from dataclasses import dataclass, field

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.iteration.cone import (
    valley_gaps,
)
from diracfinder.iteration.continuation import BULGE, offset_from
from diracfinder.iteration.target import Cluster
from diracfinder.manifolds.lines import LINE_STEP
from diracfinder.manifolds.samples import Shape
from diracfinder.manifolds.shapes import COMPACT
from diracfinder.planning.plan import Gap
from diracfinder.workers.runner import Runner

# A verdict is firm if it survives a gap_tol this many times larger or smaller.
MODEST_CHANGE = 10.0
# Gaps at minima that symmetry relates agree to this share of the spectral width.
SAME_GAP = 1e-9
# Where the gap between two touchings is tested; uneven, to miss any third one between them.
_BETWEEN = np.array([0.27, 0.52, 0.77])


@dataclass(eq=False)
class Touching:
    """An isolated point at which the gap is closed."""

    x: Array
    energies: Array  # (bands,)
    cluster: Cluster  # all the bands that meet
    blocks: Array  # (d, m, m): their block of dH/dx
    history: Array
    radius: float  # within which the gap is closed, so that no second point can be told from it
    linear: bool  # the bands part linearly in every direction
    firm: bool  # and would still be found to, with a modestly larger gap_tol
    soft_direction: Array


@dataclass
class Minimum:
    """A local minimum at which the gap is open."""

    x: Array
    energies: Array
    history: Array
    extended: bool = False  # the gap is the same all along a valley through it


@dataclass
class Features:
    """The touchings, manifolds and minima of one gap, each once."""

    runner: Runner
    gap: Gap
    points: list[Touching] = field(default_factory=list)
    manifolds: list[Shape] = field(default_factory=list)
    minima: list[Minimum] = field(default_factory=list)
    closes: bool = False  # somewhere, if only outside the energy window
    searched: bool = False  # some of the gap lies in the energy window
    unsettled: int = 0  # runs that reached neither a touching nor a minimum
    unsearched: float = 0.0  # share of the zone left when the budget ran out

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many points, manifolds and minima are known."""
        return len(self.points), len(self.manifolds), len(self.minima)

    def near_points(self, x: Array, margin: float = 0.0, cones: float = 0.0) -> Array:
        """(points,) bool: whether each is within `margin` of a known point's blur.

        Firm cones get the further margin `cones`.
        """
        if not self.points:
            return np.zeros(len(x), bool)
        known = np.array([point.x for point in self.points])
        radii = np.array([point.radius + cones * point.firm for point in self.points]) + margin
        return (length(nearest_image(x[:, None] - known)) <= radii).any(axis=1)

    def is_known(self, x: Array) -> bool:
        if self.near_points(x[None])[0] or self.on_manifold(x):
            return True
        offsets = [(nearest_image(point.x - x), point) for point in self.points if not point.firm]
        return any(
            length(offset) < min(COMPACT, 50 * point.radius) and self._connected(x, offset)
            for offset, point in offsets
        )

    def on_sheet(self, x: Array) -> bool:
        return any(
            shape.dimension[0] == len(x)
            and length(nearest_image(shape.x - x)).min() < shape.radius[0] / 2
            for shape in self.manifolds
        )

    def on_manifold(self, x: Array, within: float = LINE_STEP) -> bool:
        """Whether x is on a known manifold, or joined to a line that is this near."""
        for shape in self.manifolds:
            if shape.dimension[0] > 1 or len(x) == 1:
                if length(nearest_image(shape.x - x)).min() <= 1.5 * shape.radius[0]:
                    return True
                continue
            offset, segment = offset_from(shape.x, x)
            if length(offset) <= max(BULGE * segment, shape.thickness[0]) or (
                length(offset) < within and self._connected(x, offset)
            ):
                return True
        return False

    def _connected(self, x: Array, offset: Array) -> bool:
        """Whether the gap stays closed on the way to x + offset."""
        probes = np.outer(_BETWEEN, offset)
        gaps, _ = valley_gaps(self.runner.bands, x, probes, self.gap.cluster, self.gap.scales)
        return bool((gaps <= self.gap.scales.gap_tol).all())
