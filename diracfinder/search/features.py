"""What is known of one gap, and the test of whether a run has found something new."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from diracfinder.arrays import Array, length, nearest_image, uneven_shares
from diracfinder.errors import NUMERICAL_FAILURES
from diracfinder.hamiltonian.neighbourhoods import Neighbourhoods
from diracfinder.manifolds.graph import Edge, passing_near
from diracfinder.manifolds.network import Network
from diracfinder.manifolds.sheets import Sheet
from diracfinder.scales import LOCAL, NULL, SPACING
from diracfinder.solvers.continuation import offsets_from
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.minimiser import minimise
from diracfinder.solvers.profile import lowest_gaps
from diracfinder.solvers.target import Cluster
from diracfinder.symmetry.group import Group
from diracfinder.workers.runner import Runner

# The closed set of a cone is taken as no wider than this. It is several times that of a semi-Dirac
# point of a material at the default gap_tol.
COMPACT = 0.02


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


@dataclass(eq=False)
class Minimum:
    """A local minimum at which the gap is open."""

    x: Array
    energies: Array
    history: Array
    extended: bool = False  # the gap is the same all along a trough through it


@dataclass
class Features:
    """The touchings, lines, sheets and minima of one gap, each once."""

    runner: Runner
    gap: Gap
    group: Group
    points: list[Touching] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)
    minima: list[Minimum] = field(default_factory=list)
    closes: bool = False  # somewhere, if only outside the energy window
    searched: bool = False  # some of the gap lies in the energy window
    unsettled: int = 0  # runs that reached neither a touching nor a minimum
    unsearched: float = 0.0  # share of the zone left when the budget ran out
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.network = Network(self.runner.bands, self.gap, self.group)

    @contextmanager
    def guarded(self, step: str) -> Iterator[None]:
        """Turn a numerical failure of this step into a warning, and keep what was found."""
        try:
            yield
        except NUMERICAL_FAILURES as error:
            if (failure := f"{step} failed ({error})") not in self.failures:
                self.failures.append(failure)

    @property
    def manifolds(self) -> list[Array]:
        """The samples of each edge and sheet."""
        return [edge.x for edge in self.network.edges] + [sheet.x for sheet in self.sheets]

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many points, samples of manifolds and minima are known."""
        return len(self.points), sum(map(len, self.manifolds)), len(self.minima)

    def near_points(self, x: Array, margin: float = 0.0, cones: float = 0.0) -> Array:
        """(points,) bool: whether each is within `margin` of a known point's closed set.

        Firm cones get the further margin `cones`.
        """
        known = ((point.x, point.radius + cones * point.firm) for point in self.points)
        return Neighbourhoods(known).holds(x, margin)

    def is_known(self, x: Array) -> bool:
        """Whether this touching, which is no firm cone, is part of something known."""
        if self.near_points(x[None])[0] or self.on_manifold(x):
            return True
        offsets = [(nearest_image(point.x - x), point) for point in self.points if not point.firm]
        return any(
            length(offset) < min(2 * LOCAL, 50 * point.radius) and self._connected(x, offset)
            for offset, point in offsets
        )

    def in_region(self, x: Array) -> bool:
        """Whether x is inside a set that fills some of the zone."""
        return any(
            sheet.dimension == len(x)
            and length(nearest_image(sheet.x - x)).min() < sheet.spacing / 2
            for sheet in self.sheets
        )

    def on_manifold(self, x: Array, within: float = SPACING) -> bool:
        """Whether x is on a known manifold, or joined by a closed gap to an edge this near."""
        if any(sheet.holds(x[None])[0] for sheet in self.sheets) or self.network.holds(x[None])[0]:
            return True
        lines = [edge.x for edge in self.network.edges]
        near = passing_near(lines, x[None], within, True)[:, 0] if lines and within else ()
        ways = (offsets_from(lines[n], x[None])[0][0] for n in np.flatnonzero(near))
        return any(length(way) < within and self._connected(x, way) for way in ways)

    def floors(self, x: Array) -> Array:
        """(points, d): where the gap stops falling, on the way down from each closed place."""
        exact = self.gap.scales._replace(gap_tol=NULL * self.gap.scales.width)
        return minimise(self.runner.bands, x, self.gap.cluster, exact, SPACING).x

    def drains(self, x: Array, edges: list[Edge], floors: Array | None = None) -> Array:
        """(points,) bool: whether the gap falls all the way from each place to one of the edges."""
        if not len(x) or not edges:
            return np.zeros(len(x), bool)
        floors = self.floors(x) if floors is None else floors
        return self.network.holds(np.vstack([x, floors]), edges=edges).reshape(2, -1).any(axis=0)

    def _connected(self, x: Array, offset: Array) -> bool:
        """Whether the gap stays closed on the way to x + offset."""
        if not offset.any():
            return True
        probes = np.outer(uneven_shares(3), offset)
        gaps, _ = lowest_gaps(self.runner.bands, x, probes, self.gap.cluster, self.gap.scales)
        return bool((gaps <= self.gap.scales.gap_tol).all())
