"""The invariants of a gap that is open everywhere, each given only where its symmetry is found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from diracfinder.arrays import Array, dagger, generic_points
from diracfinder.explanation.crystal import (
    MOST_ORBITALS,
    bands_in_k,
    centred_blocks,
    readings_of,
    table_of_blocks,
)
from diracfinder.explanation.wilson import chern_number, mesh_of, z2_index
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.table import Hoppings, HoppingTable
from diracfinder.hamiltonian.zone import Zone
from diracfinder.scales import DOUBLE_ERROR, LADDER, MARGIN, SEEDS_AT_ONCE, SIMPLE_ERROR, TIGHT
from diracfinder.search.features import Features
from diracfinder.symmetry.average import mean_of
from diracfinder.symmetry.detect import FIT_NOISE
from diracfinder.symmetry.operations import Learned, Operation, learn
from diracfinder.symmetry.sites import MAX_UNKNOWNS

# In one dimension a fine mesh costs nothing, and no step of a phase is then near π.
FINE_OVERLAP = 0.999
_NAMES = {"winding": "winding", "zak": "Zak phase", "chern": "C", "z2": "Z2"}


@dataclass(frozen=True, eq=False)
class OpenGap:
    """A gap in which a search found no touching."""

    occupied: int
    minima: Array  # (minima, searched): the x of the lowest

    @classmethod
    def among(cls, found: list[Features], table: HoppingTable, zone: Zone) -> "OpenGap | None":
        """Of several gaps the middle one speaks; or, near a Fermi level, the only open one."""
        gaps = {own.runner.bands.first + own.gap.cluster.split: own for own in found}
        is_open = [n for n, own in gaps.items() if not (own.closes or own.failures)]
        occupied = min(gaps, key=lambda n: abs(2 * n - table.hoppings.size), default=0)
        if table.fermi_level is not None and len(is_open) == 1:
            (occupied,) = is_open
        if occupied not in is_open or not (own := gaps[occupied]).gap.is_whole or own.unsearched:
            return None
        lowest = sorted(own.minima, key=lambda minimum: own.gap.cluster.gap(minimum.energies))
        x = [minimum.x for minimum in lowest[: 2 * SEEDS_AT_ONCE]]
        return cls(occupied, np.reshape(x, (-1, zone.dimension)))


def invariants_of(
    table: HoppingTable, zone: Zone, gap: OpenGap, chern: int | None = None
) -> dict[str, Any]:
    """Those that are defined and converge. A 2D `chern` that is known is not computed again."""
    if table.hoppings.size > MOST_ORBITALS:
        return {}
    insulator = _Insulator(table, zone, gap)
    found = insulator.of_chain() if zone.dimension == 1 else insulator.of_planes(chern)
    return {name: value for name, value in found.items() if None not in np.ravel(value)}


def worded(name: str, *values: Any) -> str:
    """Such as "Z2 = (1; 000)"; with two values, as the change from one to the other."""

    def text(value: Any) -> str:
        if name == "z2" and np.ndim(value):
            return "({}; {}{}{})".format(*value)
        if name == "chern":
            signed = ", ".join(f"{n:+d}" if n else "0" for n in np.ravel(value))
            return f"({signed})" if np.ndim(value) else signed
        return "π" if name == "zak" and value else f"{value:g}"

    return f"{_NAMES[name]}{' =' if len(values) == 1 else ':'} {' → '.join(map(text, values))}"


class _Insulator:
    def __init__(self, table: HoppingTable, zone: Zone, gap: OpenGap) -> None:
        self.table, self.zone, self.occupied, self.minima = table, zone, gap.occupied, gap.minima
        # The user's reciprocal vectors, as steps in x.
        self.periods = np.rint(np.linalg.inv(zone.basis[:, zone.axes]))
        self.through = gap.minima @ zone.basis[:, zone.axes]

    @cached_property
    def bands(self) -> Bands:
        return self._bands_of(self.table.hoppings)

    def of_planes(self, chern: int | None) -> dict[str, Any]:
        size, reversible = self.zone.dimension, self._reversible()
        sense = self.zone.handedness * round(np.linalg.det(self.periods))

        def plane(normal: int, height: float = 0.0) -> tuple[Array, Array, Array]:
            axes = [(normal + 1) % 3, (normal + 2) % 3]
            origin = height * self.periods[normal % size]
            return origin, self.periods[axes], self.through[:, axes]

        def signed(normal: int) -> int | None:
            number = 0 if reversible else chern_number(self.bands, self.occupied, *plane(normal))
            return number and sense * number

        if size == 2:
            index = reversible and z2_index(reversible, self.occupied, *plane(2))
            return {"chern": signed(2) if chern is None else chern, "z2": index}
        found: dict[str, Any] = {"chern": tuple(map(signed, range(3)))}
        if reversible:
            planes = [plane(normal, height) for height in (0, 0.5) for normal in range(3)]
            indices = [z2_index(reversible, self.occupied, *own) for own in planes]
            # Each pair of planes gives the strong index, which checks them all.
            strong = {a != b for a, b in zip(indices[:3], indices[3:], strict=True)}
            if None not in indices and len(strong) == 1:
                found["z2"] = int(strong.pop()), *indices[3:]
        return found

    def of_chain(self) -> dict[str, Any]:
        """These depend on the cell, so only a symmetry that keeps each cell whole counts."""
        line = np.zeros(1), self.periods, self.through
        size, hoppings = self.table.hoppings.size, self.zone.restrict(self.table.hoppings)
        mesh = mesh_of(self.bands, self.occupied, *line, least=FINE_OVERLAP)
        if mesh is None or size**2 > MAX_UNKNOWNS:
            return {}
        blocks, one_site = centred_blocks(hoppings, self.bands.offset), np.zeros(size, int)

        def matrix_of(sense: int, reverses: bool, flips: bool) -> Array | None:
            if flips and (2 * self.occupied != size or hoppings.overlap is not None):
                return None
            parts = np.array([[sense]]), np.arange(size), one_site[:, None], reverses, flips
            learned = learn(Operation(*parts), blocks, one_site)
            return learned.matrix if learned.residual <= TIGHT else None

        found, chiral = dict[str, Any](), matrix_of(1, False, True)
        if chiral is not None:
            found["winding"] = _winding(chiral, mesh.states @ dagger(mesh.states))
        # Inversion, PT and particle-hole symmetry quantise it too.
        others = (
            matrix_of(*kind) for kind in ((-1, False, False), (-1, True, False), (1, True, True))
        )
        phase = abs(np.angle(np.linalg.det(mesh.overlaps[0]).prod()))
        is_quantised = chiral is not None or any(matrix is not None for matrix in others)
        if is_quantised and min(phase, np.pi - phase) < 1 / MARGIN:
            found["zak"] = np.pi * round(phase / np.pi)
        return found

    def _reversible(self) -> Bands | None:
        """The bands, if they keep a T with T² = -1; for a fit, averaged over it."""
        table, zone = self.table, self.zone
        if self.occupied % 2 or table.hoppings.size % 2 or (2 * zone.origin % 1).any():
            return None
        x = np.vstack([np.zeros(zone.dimension), generic_points(3, zone.dimension), self.minima])
        energies, noise = self.bands.energies(x), FIT_NOISE if table.is_noisy else SIMPLE_ERROR
        if np.diff(energies[0])[::2].max() > noise * np.ptp(energies):
            return None
        identity = np.eye(len(zone.origin), dtype=int)
        for sites, blocks in readings_of(table, self.bands.offset):
            operation = Operation(identity, np.arange(len(sites.owner)), 0 * sites.cell, True)
            # With a conserved spin there are many solutions, and one of these has T² = -1.
            matrix = learn(operation, blocks, sites.owner).matrix
            left, singular, right = np.linalg.svd(matrix - matrix.T)
            image = Learned(operation, left @ right, 0.0).applied(blocks)
            residual = image.distance(blocks)
            if singular[-1] > DOUBLE_ERROR and residual <= TIGHT:
                return self.bands
            if singular[-1] > DOUBLE_ERROR and table.is_noisy:
                mean = self._bands_of(table_of_blocks(mean_of([blocks, image]), table.hoppings))
                moved = np.abs(mean.energies(x) - energies)
                gaps = energies[:, self.occupied] - energies[:, self.occupied - 1]
                beside = moved[:, self.occupied - 1 : self.occupied + 1].max(axis=1)
                if moved.max() <= noise * np.ptp(energies) and (LADDER * beside < gaps).all():
                    return mean
        return None

    def _bands_of(self, hoppings: Hoppings) -> Bands:
        return bands_in_k(self.zone.restrict(hoppings))


def _winding(chiral: Array, projectors: Array) -> int | None:
    """The turns of det ⟨+|P|-⟩. Each conserved sector has its own sign, so their sizes add."""
    from scipy.linalg import schur

    triangle, basis = schur(chiral, output="complex")
    values, total = triangle.diagonal(), 0
    for n, value in enumerate(values):
        plus, minus = (np.abs(values - sign * value) < DOUBLE_ERROR for sign in (1, -1))
        if (plus | minus).argmax() == n:
            if plus.sum() != minus.sum():
                return None
            circle = np.linalg.det(dagger(basis[:, plus]) @ projectors @ basis[:, minus])
            total += abs(round(np.angle(np.roll(circle, -1) / circle).sum() / (2 * np.pi)))
    return total
