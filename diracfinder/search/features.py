"""What is known of one gap, and the test of whether a run has found something new."""

from dataclasses import dataclass, field

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.bloch.bands import Bands
from diracfinder.iteration.cone import (
    rises_linearly,
    singular_directions,
    softest_direction,
    valley_gaps,
)
from diracfinder.iteration.continuation import BULGE, offset_from
from diracfinder.iteration.minimum import UNCHECKABLE, Settled, minimise, settle
from diracfinder.iteration.newton import ROUNDING, Runs, newton
from diracfinder.iteration.target import Cluster
from diracfinder.search.lines import LINE_STEP, THICKEST
from diracfinder.search.plan import Gap
from diracfinder.search.runner import Runner
from diracfinder.search.samples import Shape
from diracfinder.search.shapes import COMPACT, examine, mirror_image

# A verdict is firm if it survives a gap_tol this many times larger or smaller.
MODEST_CHANGE = 10.0
# A cone needs no probing if its curvature could matter only this far above gap_tol.
CLEARLY_LINEAR = 1e4
# Two runs that end at one minimum agree to about the square root of rounding; this is generous.
SAME_MINIMUM = 1e-5
# Gaps at minima that symmetry relates agree to this share of the spectral width.
SAME_GAP = 1e-9
# Points of symmetry have coordinates in twelfths. A flat touching or minimum is located only to a
# root of rounding, and may be this far from its own.
SYMMETRIC, SNAP_DISTANCE = 12, 1e-3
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


def iterate_task(bands: Bands, starts: Array, reach: Array, gap: Gap) -> Runs:
    """The iteration alone, for seeds of which only touchings are wanted."""
    return newton(bands, starts, gap.cluster, gap.scales, reach)


def settle_task(bands: Bands, starts: Array, reach: Array, descend: Array, gap: Gap) -> Settled:
    """The iteration, and then the minimiser where it fails."""
    return settle(bands, starts, gap.cluster, gap.scales, reach, descend)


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

    def probe(self, starts: Array, reach: float) -> None:
        """Iterate from these points, and keep the touchings."""
        rows = starts, np.full(len(starts), reach)
        self._add_touchings(self.runner.map(iterate_task, Runs, rows, self.gap, samples=5))

    def settle(self, starts: Array, reach: Array, descend: Array) -> None:
        """Take these points to touchings or minima, and keep both."""
        runs = self.runner.map(settle_task, Settled, (starts, reach, descend), self.gap, samples=5)
        self._add_touchings(runs.runs)
        gaps = self.gap.cluster.gap(runs.energies)
        is_open = gaps > self.gap.scales.gap_tol
        self.unsettled += int((is_open & ~runs.converged & (gaps <= self.gap.max_gap)).sum())
        wanted = (
            is_open & runs.converged & self.gap.in_window(self.gap.cluster.energy(runs.energies))
        )
        for run in np.flatnonzero(wanted)[gaps[wanted].argsort(kind="stable")]:
            minimum = Minimum(runs.x[run], runs.energies[run], runs.runs.iterates(run))
            self._add_minimum(minimum, runs.flat[run])

    def tidy(self) -> None:
        """Drop soft points that are only the fringe of a thick manifold, and snap the rest."""
        self.points = [p for p in self.points if p.linear or not self._on_manifold(p.x, THICKEST)]
        self._snap()

    def _snap(self) -> None:
        """Move points that are known to few digits on to a point of symmetry that does as well."""
        loose: list[Touching | Minimum] = [point for point in self.points if not point.linear]
        loose += self.minima
        if not loose:
            return
        x = np.array([point.x for point in loose])
        rounded = np.rint(x * SYMMETRIC) / SYMMETRIC
        trials = np.where(np.abs(rounded - x) < SNAP_DISTANCE, rounded, x)
        if not len(moved := np.flatnonzero((trials != x).any(axis=1))):
            return
        cluster, rounding = self.gap.cluster, UNCHECKABLE * ROUNDING * self.gap.scales.width
        for index, energies in zip(moved, self.runner.bands.energies(trials[moved]), strict=True):
            point = loose[index]
            if cluster.gap(energies) <= cluster.gap(point.energies) + rounding:
                point.x, point.energies = trials[index], energies
                point.history = np.vstack([point.history, point.x])

    def _add_touchings(self, runs: Runs) -> None:
        cluster, scales = self.gap.cluster, self.gap.scales
        closed = cluster.gap(runs.energies) <= scales.gap_tol
        self.closes |= bool(closed.any())
        runs = runs.take(closed & self.gap.in_window(cluster.energy(runs.energies)))
        if not len(runs.x):
            return
        singular, right = singular_directions(cluster, runs.blocks)
        slope, isolation = singular[:, -1], cluster.isolation(runs.energies)
        alone = isolation > scales.gap_tol
        radius = np.minimum(2 * scales.gap_tol / (slope + 1e-300), COMPACT)
        curvature = self.gap.curvature + singular[:, 0] ** 2 / np.maximum(isolation, scales.gap_tol)
        firm = alone & (slope**2 > CLEARLY_LINEAR * scales.gap_tol * (curvature + scales.width))
        fresh = np.flatnonzero(~self.near_points(runs.x))
        # Copies of one cone agree far better than its radius, so most go before any probing.
        copies = np.rint(runs.x[fresh] % 1 / max(radius.min() / 4, 1e-15))
        fresh = fresh[np.sort(np.unique(copies, axis=0, return_index=True)[1])]
        if len(unsure := fresh[alone[fresh] & ~firm[fresh]]):
            wider = scales._replace(gap_tol=MODEST_CHANGE * scales.gap_tol)
            cone = runs.x[unsure], slope[unsure], right[unsure, -1]
            firm[unsure] = rises_linearly(self.runner.bands, *cone, cluster, wider)
        for run in fresh:
            state = runs.x[run], runs.energies[run], cluster, runs.blocks[run], runs.iterates(run)
            point = Touching(*state, float(radius[run]), True, True, right[run, -1])
            if firm[run] and not self.near_points(point.x[None])[0] and not self._on_sheet(point.x):
                self.points.append(point)
            elif not firm[run] and not self._is_known(point.x):
                self._add_unusual(point)

    def _add_unusual(self, point: Touching) -> None:
        """Add a touching that is soft, or has more bands: as a point, or as what it lies on."""
        bands, pair, scales = self.runner.bands, self.gap.cluster, self.gap.scales
        while (wider := point.cluster.widened(point.energies, scales.gap_tol)) != point.cluster:
            # The whole cluster has one best point, where noise leaves the pair many.
            run = newton(bands, point.x[None], wider, scales, point.radius)
            if pair.gap(run.energies[0]) > scales.gap_tol:
                run = newton(bands, point.x[None], wider, scales, 0.0)
            point.history = np.vstack([point.history[:-1], run.iterates(0)])
            point.x, point.energies = run.x[0], run.energies[0]
            point.cluster, point.blocks = wider, run.blocks[0]
            if self._is_known(point.x):
                return
        slope, point.soft_direction = softest_direction(point.cluster, pair, point.blocks)
        cone = point.x[None], np.array([slope]), point.soft_direction[None]
        level = max(scales.gap_tol, 2 * float(np.ptp(point.energies[point.cluster.rows])))
        point.linear, point.firm = (
            bool(rises_linearly(bands, *cone, pair, scales._replace(gap_tol=height))[0])
            for height in (level, max(level, MODEST_CHANGE * scales.gap_tol))
        )
        if point.linear:
            point.radius = 2 * level / slope
            self.points.append(point)
            return
        lines = [shape.x for shape in self.manifolds if shape.dimension[0] == 1]
        shape = self.runner.map(examine, Shape, (point.x[None],), self.gap, lines)
        is_line = shape.dimension[0] == 1 < len(point.x)
        if is_line and all(map(self._on_manifold, shape.x)):
            return  # where strands meet, a walk may leave its own for one that is known
        if shape.dimension[0]:
            self.manifolds.append(shape)
            if is_line:
                self._add_mirror_image(shape)
            self.points = [old for old in self.points if old.firm or not self._on_manifold(old.x)]
            if shape.dimension[0] > 1:
                self.manifolds = [old for old in self.manifolds if not _covered(old, shape)]
        else:
            point.radius = float(shape.radius[0])
            self.points.append(point)

    def _add_mirror_image(self, line: Shape) -> None:
        places = -line.x[np.arange(1, 8) * len(line.x) // 8]
        # Another line may cross it at some of these places, but must not run along it.
        if sum(self._on_manifold(x, within=0.0) for x in places) <= len(places) // 3 and (
            image := mirror_image(self.runner.bands, line, self.gap)
        ):
            self.manifolds.append(image)

    def near_points(self, x: Array, margin: float = 0.0, cones: float = 0.0) -> Array:
        """(points,) bool: whether each is within `margin` of a known point's blur.

        Firm cones get the further margin `cones`.
        """
        if not self.points:
            return np.zeros(len(x), bool)
        known = np.array([point.x for point in self.points])
        radii = np.array([point.radius + cones * point.firm for point in self.points]) + margin
        return (length(nearest_image(x[:, None] - known)) <= radii).any(axis=1)

    def _is_known(self, x: Array) -> bool:
        if self.near_points(x[None])[0] or self._on_manifold(x):
            return True
        offsets = [(nearest_image(point.x - x), point) for point in self.points if not point.firm]
        return any(
            length(offset) < min(COMPACT, 50 * point.radius) and self._connected(x, offset)
            for offset, point in offsets
        )

    def _on_sheet(self, x: Array) -> bool:
        return any(
            shape.dimension[0] == len(x)
            and length(nearest_image(shape.x - x)).min() < shape.radius[0] / 2
            for shape in self.manifolds
        )

    def _on_manifold(self, x: Array, within: float = LINE_STEP) -> bool:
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

    def _add_minimum(self, new: Minimum, flat: Array) -> None:
        cluster, scales = self.gap.cluster, self.gap.scales
        depth, same = cluster.gap(new.energies), SAME_GAP * scales.width
        for old in self.minima:
            distance = length(nearest_image(old.x - new.x))
            level = abs(cluster.gap(old.energies) - depth) <= same
            # A minimum with no curvature is located only to the fourth root of rounding.
            if distance < SAME_MINIMUM or (
                level and flat.any() and (old.extended or distance < 1e-3)
            ):
                return
        if flat.any():
            beside = (new.x + COMPACT * flat)[None]
            other = minimise(self.runner.bands, beside, cluster, scales, COMPACT)
            stayed = length(other.x[0] - new.x) > COMPACT / 2
            new.extended = bool(stayed and abs(cluster.gap(other.energies[0]) - depth) <= same)
        self.minima.append(new)


def _covered(line: Shape, sheet: Shape) -> bool:
    """Whether a manifold found earlier is only a part of this sheet."""
    return line is not sheet and all(
        length(nearest_image(sheet.x - x)).min() <= 1.5 * sheet.radius[0] for x in line.x[::4]
    )
