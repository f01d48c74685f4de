"""The operations that a proof may use, with a rigorous bound on how far they are broken.

Let an operation carry the hoppings t(R) to B(R), whose bands at k are those of t at its image.
For any unitary U, Weyl's inequality gives, at every k and for every band,

    |E(k M) - E(k)| ≤ ε = Σ_R ‖t(R) - U B(R) U†‖.

U is only a guess, learned from the hoppings: a poor one makes ε large, never wrong. The ε of a
product of operations is at most the sum of theirs.
"""

from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, dagger
from diracfinder.hamiltonian.table import HoppingTable
from diracfinder.hamiltonian.zone import Zone
from diracfinder.search.bounds import ROUNDING_MARGIN
from diracfinder.symmetry.group import Group
from diracfinder.symmetry.operations import Blocks, Learned, learn, site_operations
from diracfinder.symmetry.restore import on_sites
from diracfinder.symmetry.sites import MAX_UNKNOWNS, has_sites, one_site, possible_sites


class ProvedSymmetry(NamedTuple):
    """No band differs from its images under `group` by more than `breaking`."""

    group: Group
    breaking: float


def proved_symmetry(table: HoppingTable, zone: Zone, group: Group, limit: float) -> ProvedSymmetry:
    """The largest part of `group` whose generators are proved to be broken by less than `limit`."""
    best = ProvedSymmetry(Group.trivial(zone), 0.0)
    if len(group) == 1 or zone.dimension < len(zone.origin):
        return best
    lattice = np.eye(zone.dimension) if table.lattice is None else table.lattice
    # Where the sites are unknown, all orbitals on one still gives time reversal.
    for sites in possible_sites(table, lattice) if has_sites(table) else [one_site(table)]:
        if (np.bincount(sites.owner) ** 2).sum() > MAX_UNKNOWNS:
            continue
        blocks, generators = on_sites(table, sites), list[tuple[Array, float]]()
        found = _products(generators, zone)
        known = {_key(matrix) for matrix in group.matrices}
        for operation in site_operations(sites, lattice, group.matrices.swapaxes(1, 2)):
            if _key(operation.on_k) in known - {_key(m) for m in found.group.matrices}:
                bound = breaking_bound(learn(operation, blocks, sites.owner), blocks)
                if bound <= limit:
                    generators.append((operation.on_k, bound))
                    found = _products(generators, zone)
        best = max(best, found, key=lambda proved: len(proved.group))
        if len(best.group) == len(group):
            break
    return best


def breaking_bound(learned: Learned, blocks: Blocks) -> float:
    """ε, with an allowance for rounding and for a U that is unitary only to rounding."""
    cells, values = learned.applied(blocks)
    difference = Blocks.summed([blocks, Blocks(cells, -values)]).values
    size, matrix = len(learned.matrix), learned.matrix
    slack = 3 * np.linalg.norm(matrix @ dagger(matrix) - np.eye(size)) + size * ROUNDING_MARGIN
    total = np.linalg.norm(blocks.values, axis=(2, 3)).sum()
    return float(np.linalg.norm(difference, 2, axis=(2, 3)).sum() + slack * total)


def _products(generators: list[tuple[Array, float]], zone: Zone) -> ProvedSymmetry:
    """The group of these (M, ε), each member bounded by a short product that gives it."""
    members = [(np.eye(zone.dimension, dtype=int), 0.0)]
    seen = {_key(members[0][0])}
    for matrix, bound in members:  # which grows meanwhile
        for generator, own in generators:
            if (key := _key(matrix @ generator)) not in seen:
                seen.add(key)
                members.append((matrix @ generator, bound + own))
    matrices, bounds = zip(*members, strict=True)
    return ProvedSymmetry(Group.of(np.array(matrices), zone), max(bounds))


def _key(matrix: Array) -> bytes:
    return np.rint(matrix).astype(int).tobytes()
