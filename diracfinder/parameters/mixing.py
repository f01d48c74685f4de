"""A path through several fits: linear between each two, once their gauges are aligned.

Two fits of one crystal differ by t_ij(R) -> t_ij(R + s_j - s_i) exp(i (φ_j - φ_i)), where orbital i
has gained the phase φ_i and moved by s_i cells. Mixing them as they are would cancel hoppings. The
cells follow from the orbitals' positions. The phases maximise the overlap Re Σ t* t' of the tables.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length, nearest_image
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.limits import MAX_HOPPINGS, check_limit
from diracfinder.hamiltonian.table import Hoppings, HoppingTable, Recipe, cell_keys
from diracfinder.scales import CORRECTOR_STEPS, LOCAL
from diracfinder.symmetry.operations import Blocks, overlap_scale
from diracfinder.symmetry.sites import positions_by_hoppings

# The hoppings of one orbital in two fits must have a cosine of at least this. Pressure changes
# their size far more than their pattern, and two different orbitals have about 0.
ALIKE = 0.8
# Two lattices whose metrics differ by more than this share are different choices of cell.
STRAIN = 0.3


def path_through(sources: dict[float, HoppingTable]) -> Recipe:
    """With the parameter x, at whose given values the bands are those of each source."""
    values, tables, notes = sorted(sources), [sources[min(sources)]], []
    for value in values[1:]:
        where = f"interpolate: the sources at x = {values[len(tables) - 1]:g} and {value:g}"
        _check_alike(tables[-1], sources[value], where)
        table, changes = _aligned(tables[-1], sources[value], where)
        tables.append(table)
        notes.append(f"At x = {value:g}: {table.name}, {changes}.")
    first = tables[0]
    pairs = [_on_same_entries(a.hoppings, b.hoppings) for a, b in itertools.pairwise(tables)]
    notes = [*first.notes, f"Linear in x, from {first.name} at x = {values[0]:g}.", *notes]

    def build(parameters: Mapping[str, Any]) -> HoppingTable:
        if isinstance(x := parameters["x"], complex):
            raise InputError("Parameter x must be real, or H is not Hermitian.")
        n = int(np.clip(np.searchsorted(values, x) - 1, 0, len(pairs) - 1))
        share = (x - values[n]) / (values[n + 1] - values[n])

        def mixed(name: str, both: Any = tables[n : n + 2]) -> Any:
            low, high = (getattr(one, name) for one in both)
            return None if low is None or high is None else (1 - share) * low + share * high

        entries = {name: mixed(name, pairs[n]) for name in ("amplitude", "overlap")}
        beyond = [f"x = {x:g} lies beyond the sources, and is extrapolated."] * (
            not 0 <= share <= 1
        )
        return replace(
            first,
            hoppings=replace(pairs[n][0], **entries),
            fitted=any(table.fitted for table in tables),
            # Each symmetrised fit has its own matrices, so a mixture keeps theirs only roughly.
            symmetrized=first.symmetrized and "partly",
            notes=(*notes, *beyond),
            **{name: mixed(name) for name in ("lattice", "orbitals", "atoms", "fermi_level")},
        )

    return Recipe(first.name, build, {"x": values[0]}, linear={"x": tuple(values[1:-1])})


def _check_alike(one: HoppingTable, other: HoppingTable, where: str) -> None:
    facts = [
        {
            "number of orbitals": table.hoppings.size,
            "dimension": table.hoppings.cells.shape[1],
            "basis": "orthogonal" if table.hoppings.overlap is None else "with overlaps",
            "unit of energy": table.energy_unit or None,
            "unit of length": table.length_unit or None,
            "spin": table.spin,
            "shape of lattice": None if table.lattice is None else table.lattice.shape,
            "number of atoms": None if table.atoms is None else len(table.atoms),
        }
        for table in (one, other)
    ]
    for name, own in facts[0].items():
        if None not in (own, facts[1][name]) and own != facts[1][name]:
            raise InputError(f"{where} differ in their {name}: {own} and {facts[1][name]}.")
    if one.lattice is not None and other.lattice is not None:
        sizes = length(one.lattice), length(other.lattice)
        ways = one.lattice / sizes[0][:, None], other.lattice / sizes[1][:, None]
        change = np.maximum(length(ways[1] - ways[0]), np.abs(np.log(sizes[1] / sizes[0])))
        if change.max() > STRAIN:
            n = int(change.argmax())
            raise InputError(
                f"{where} have different cells: lattice vector {n + 1} is "
                f"{one.lattice[n].round(4).tolist()} and {other.lattice[n].round(4).tolist()}."
            )
    entries = max(len(t.hoppings.cells) for t in (one, other)) * one.hoppings.size**2
    check_limit(entries, MAX_HOPPINGS, "the number of cells times orbitals squared", where)


def _aligned(one: HoppingTable, other: HoppingTable, where: str) -> tuple[HoppingTable, str]:
    """`other` in the gauge of `one`, and what that took."""
    size, dimension = one.hoppings.size, one.hoppings.cells.shape[1]
    own, theirs = Blocks.of(one.hoppings), Blocks.of(other.hoppings)
    bonds = _strongest_bonds((np.abs(own.values[:, 0]) ** 2).sum(axis=0))
    shifts = np.zeros((size, dimension), int)
    for offsets in _offsets(one, other):
        trial = 0 * shifts
        for known, new in bonds:
            trial[new] = trial[known] + np.rint(offsets[new] - offsets[known])
        # Positions may be listed in other cells than those of the hoppings, so each is tested.
        fits = [
            _common(own, theirs.moved(s, np.arange(size), np.eye(dimension, dtype=int)))
            for s in (shifts, trial)
        ]
        shifts = trial if fits[1] > fits[0] else shifts
    cells, values = theirs.moved(shifts, np.arange(size), np.eye(dimension, dtype=int))
    mine, moved = own.at(cells)[:, 0], values[:, 0].copy()
    for matrices in mine, moved:
        matrices[~cells.any(axis=1)] *= 1 - np.eye(size)  # the zero of energy is free
    overlap, phases = (mine * moved.conj()).sum(axis=0), np.ones(size, complex)
    for known, new in bonds:
        phases[new] = phases[known] * np.exp(1j * np.angle(overlap[known, new]))
    for orbital in list(range(size)) * CORRECTOR_STEPS:
        pull = phases @ overlap[:, orbital] - phases[orbital] * overlap[orbital, orbital]
        phases[orbital] = pull / abs(pull) if pull else phases[orbital]
    turn = phases.conj()[:, None] * phases
    if one.fitted or other.fitted:
        sizes = [np.linalg.norm(matrices, axis=(0, 2)) for matrices in (mine, moved)]
        unlike = (overlap * turn.conj()).real.sum(axis=1) < ALIKE * sizes[0] * sizes[1]
        if unlike.any():
            raise InputError(
                f"{where} do not correspond: orbitals {quoted(np.flatnonzero(unlike).tolist())} "
                "(from 0) hop differently, whatever their signs and cells. Fit both with the same "
                "projections, in the same order and on the same axes."
            )
    hoppings = Hoppings.from_blocks(cells, values[:, 0] * turn, where)
    if other.hoppings.overlap is not None:
        overlaps = values[:, 1] * turn / overlap_scale(other.hoppings)
        hoppings = hoppings.with_overlaps(Hoppings.from_blocks(cells, overlaps, where))
    places = {
        name: own_places + nearest_image(getattr(other, name) - own_places)
        for name in ("orbitals", "atoms")
        if (own_places := getattr(one, name)) is not None and getattr(other, name) is not None
    }
    counts = (np.abs(phases - 1) > LOCAL).sum(), shifts.any(axis=1).sum()
    changes = "with the phases of {} orbitals and the cells of {} changed to match".format(*counts)
    return replace(other, hoppings=hoppings, **places), changes


def _offsets(one: HoppingTable, other: HoppingTable) -> list[Array]:
    """Estimates, (orbitals, d), of the cells by which each orbital of `other` must move."""
    found = []
    if one.orbitals is not None and other.orbitals is not None:
        found.append(one.orbitals - other.orbitals)
    # Exact models with the same bonds are in the same cells, however their strengths differ.
    bonds = [_bonds(table.hoppings) for table in (one, other) if not table.fitted]
    if len(bonds) < 2 or not (bonds[0] <= bonds[1] or bonds[1] <= bonds[0]):
        found.append(positions_by_hoppings(one) - positions_by_hoppings(other))
    return found


def _bonds(hoppings: Hoppings) -> set[int]:
    places = (
        cell_keys(hoppings.cells)[hoppings.cell] * hoppings.size + hoppings.row
    ) * hoppings.size
    return set((places + hoppings.column)[hoppings.amplitude != 0].tolist())


def _common(one: Blocks, other: Blocks) -> float:
    return float(np.abs(one.at(other.cells)[:, 0] * other.values[:, 0]).sum())


def _strongest_bonds(weights: Array) -> list[tuple[int, int]]:
    """A spanning forest, as pairs of orbitals of which the first is already in it."""
    best, source, bonds = np.zeros(len(weights)), np.zeros(len(weights), int), []
    for _ in weights:
        new = int(best.argmax())
        bonds += [(int(source[new]), new)] * bool(best[new] > 0)
        best[new] = -1
        stronger = (best >= 0) & (weights[new] > best)
        best[stronger], source[stronger] = weights[new, stronger], new
    return bonds


def _on_same_entries(one: Hoppings, other: Hoppings) -> tuple[Hoppings, Hoppings]:
    def alone(weight: float) -> Hoppings:
        whole = Hoppings.combined((one, weight), (other, 1 - weight))
        if not (one.overlaps and other.overlaps):
            return whole
        overlaps = Hoppings.combined((one.overlaps, weight), (other.overlaps, 1 - weight))
        return replace(whole, overlap=overlaps.amplitude)

    return alone(1.0), alone(0.0)
