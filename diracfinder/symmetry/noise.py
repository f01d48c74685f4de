"""How far symmetrising moves the bands, against the noise that those bands show themselves.

A coupling v that a false operation removes moves the bands by v²/gap at a general k, and by v
where they cross. So the mean shift over the zone cannot see it, and each gap is also compared
where it is smallest, in the input and in the average. The noise of a band is the median over k of
its scatter among the images of k; real breaking shows only near crossings, and hardly enters that.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, generic_points
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.overlaps import OverlapBands
from diracfinder.hamiltonian.table import Hoppings
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import BUDGET, MARGIN, NOISE_MARGIN, NULL
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.target import Cluster
from diracfinder.symmetry.detect import detect

# Averaging over a true symmetry moves the bands by up to this many times their noise, in the mean
# over the zone.
ALLOWED_MOVE = 4.0
# It changes the gaps, where they are small, by up to NOISE_MARGIN times their noise in the mean
# over the gaps, and this many times in the worst one. Good fits reach 3 and 10; taking the
# spin-orbit coupling out of a ferromagnet gives 9 in the mean.
LARGEST_CHANGE = 14.0
# Pairs of bands split by less than this share of the width, all over the zone, are Kramers pairs.
REAL_SPLITTING = 2e-3
# Bands are compared at this many generic k. From the lowest quarter of them, the iteration then
# takes this many steps towards the touchings of each gap.
COMPARED_POINTS, STEPS = 24, 5


class GapChange(NamedTuple):
    """The effect of symmetrising where one gap is small."""

    occupied: int
    shift: float  # the largest, of either band next to the gap
    change: float  # the largest, of the gap itself
    noise: float  # of those bands


def harm_of(changes: list[GapChange]) -> GapChange | None:
    """The change that stands out most, unless noise can account for them all."""
    ratios = np.array([gap.change / gap.noise for gap in changes])
    is_noise = _rms(ratios) <= NOISE_MARGIN and ratios.max(initial=0) <= LARGEST_CHANGE
    return None if is_noise else changes[ratios.argmax()]


class NoisyBands:
    """The bands of the fit as given, against which every average is measured."""

    def __init__(self, hoppings: Hoppings, zone: Zone) -> None:
        self.zone, self.x = zone, generic_points(COMPARED_POINTS, zone.dimension)
        self.bands = self._bands_of(hoppings)
        self.energies = _absolute(self.bands, self.x)
        self.width = float(np.ptp(self.energies))
        self.floor = MARGIN * NULL * self.width
        self.group = detect(self.bands, zone, slice(None), self.width, self.floor, True)
        # Noise also shows as a splitting of Kramers pairs, which no operation on k sees.
        splitting = _rms(np.diff(self.energies)[:, ::2])
        paired = hoppings.size % 2 == 0 and splitting < REAL_SPLITTING * self.width
        self.copies = 2 if paired else 1
        self.noise = max(self.group.noise, splitting * paired, self.floor)

    def moved(self, energies: Array) -> float:
        """The root mean square distance of these bands, (points, bands) at `x`, from the fit's."""
        return _rms(energies - self.energies)

    def gap_changes(self, hoppings: Hoppings) -> list[GapChange]:
        """For each gap, how these hoppings differ from the fit where either has it smallest."""
        other, changes = self._bands_of(hoppings), []
        for cluster, own in self._smallest_gaps.items():
            x = np.vstack([own, self._descend(other, cluster)])
            before, after = (_absolute(bands, x) for bands in (self.bands, other))
            noise = self._band_noise[cluster.rows].max()
            if self.copies == 2:  # such pairs are split most where they meet the next pair
                noise = max(noise, np.diff(before[:, cluster.rows])[:, ::2].max())
            change = np.abs(cluster.gap(after) - cluster.gap(before)).max()
            shift = np.abs(after - before)[:, cluster.split - 1 : cluster.split + 1].max()
            changes.append(GapChange(cluster.split, float(shift), float(change), float(noise)))
        return changes

    @cached_property
    def _band_noise(self) -> Array:
        """(bands,)."""
        images = self.group.images(self.x[: COMPARED_POINTS // 2])
        energies = self.bands.energies(images.reshape(-1, self.zone.dimension))
        scatter = energies.reshape(*images.shape[:2], -1).var(axis=0)
        noise = np.sqrt(2 * np.median(scatter, axis=0))
        if self.copies == 2:
            splittings = np.sqrt((np.diff(self.energies)[:, ::2] ** 2).mean(axis=0))
            noise = np.maximum(noise, np.repeat(splittings, 2))
        return np.maximum(noise, self.floor)

    @cached_property
    def _smallest_gaps(self) -> dict[Cluster, Array]:
        count, copies = self.bands.count, self.copies
        splits = sorted(range(copies, count, copies), key=lambda n: abs(2 * n - count))
        affordable = max(1, int(BUDGET / (COMPARED_POINTS * STEPS * self.bands.cost)))
        clusters = [Cluster(n - copies, n, n + copies) for n in sorted(splits[:affordable])]
        return {cluster: self._descend(self.bands, cluster) for cluster in clusters}

    def _descend(self, bands: Bands, cluster: Cluster) -> Array:
        lowest = cluster.gap(self.energies).argsort(kind="stable")[: COMPARED_POINTS // 4]
        scales = Scales(self.width, float(self._band_noise[cluster.rows].max()))
        reach = COMPARED_POINTS ** (-1 / self.zone.dimension) / 2
        steps = partial(newton, bands, polish=False, max_steps=STEPS, max_step=reach)
        # The steepest direction alone leads to general places of a low gap, and all to its ends.
        floor = steps(self.x[lowest], cluster, scales, rank=1).x
        return np.vstack([floor, steps(floor, cluster, scales).x])

    def _bands_of(self, hoppings: Hoppings) -> Bands:
        return (Bands if hoppings.overlap is None else OverlapBands)(self.zone.restrict(hoppings))


def _absolute(bands: Bands, x: Array) -> Array:
    return bands.energies(x) + bands.offset


def _rms(values: Array) -> float:
    return float(np.sqrt((values**2).mean())) if values.size else 0.0
