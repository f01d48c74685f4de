"""The mean of U B U† over a group, with B the hoppings that an operation carries over.

Matrices U that are learned from noisy hoppings are only nearly a group, so learning and averaging
take turns, and the error falls quadratically.
"""

import numpy as np

from diracfinder.arrays import Array, chunks, dagger
from diracfinder.hamiltonian.table import cell_keys
from diracfinder.scales import MARGIN, MAX_STEPS, NULL, TIGHT
from diracfinder.symmetry.operations import LEARNED_FROM, Blocks, Learned, Operation, learn

# 48 turns, time reversal, and the translations of a modest supercell.
MAX_OPERATIONS = 10_000
# Elements of a table that are averaged at once.
AT_ONCE = 40_000


def generated(start: list[Operation], generators: list[Operation]) -> list[Operation]:
    """The group that holds `start` and these generators."""
    members = {operation.key: operation for operation in start}
    waiting = list(start)
    while waiting and len(members) <= MAX_OPERATIONS:
        member = waiting.pop()
        for product in (member.then(generator) for generator in generators):
            if members.setdefault(product.key, product) is product:
                waiting.append(product)
    return list(members.values())


def mean_of(parts: list[Blocks]) -> Blocks:
    """The mean of several tables."""
    cells, values = Blocks.summed(parts)
    values /= len(parts)
    return Blocks(cells, values)


def averaged(blocks: Blocks, generators: list[Learned], owner: Array) -> Blocks | None:
    """The hoppings once every generator holds; None if the rounds do not converge."""
    for _ in range(MAX_STEPS):
        if (before := _worst(generators)) <= NULL / 2:
            return blocks
        blocks, generators = _round(blocks, generators, owner)
        if before <= _worst(generators):
            return blocks if before <= TIGHT / MARGIN else None
        # Only the largest t(R) teach the matrices, so the others can sit out the later rounds.
        if len(blocks.cells) > 4 * LEARNED_FROM and _worst(generators) > NULL / 2:
            head, own = _largest_with_images(blocks, generators), generators
            while NULL / 2 < _worst(own) < before / 2:
                before, (head, own) = _worst(own), _round(head, own, owner)
            generators = [a._replace(matrix=b.matrix) for a, b in zip(generators, own, strict=True)]
    return None


def _round(blocks: Blocks, generators: list[Learned], owner: Array) -> tuple[Blocks, list[Learned]]:
    blocks = over_group(blocks, generators)
    return blocks, [learn(generator.operation, blocks, owner) for generator in generators]


def _worst(generators: list[Learned]) -> float:
    return max((generator.residual for generator in generators), default=0.0)


def _largest_with_images(blocks: Blocks, generators: list[Learned]) -> Blocks:
    """The largest t(R), with every element to which the group carries them."""
    cells, values = blocks.largest(3 * LEARNED_FROM // 2)
    plain = [one._replace(matrix=np.eye(len(one.matrix))) for one in generators]
    marks = [Blocks(sense * cells, np.ones_like(values)) for sense in (1, -1)]
    cells, reached = over_group(Blocks.summed(marks), plain)
    return Blocks(cells, blocks.at(cells) * (reached != 0))


def over_group(blocks: Blocks, generators: list[Learned]) -> Blocks:
    """The mean of a Hermitian table over the group of these generators, with their matrices."""
    for count in range(1, len(generators) + 1):
        blocks = _over_cosets(blocks, generators[:count])
    return blocks


def _over_cosets(blocks: Blocks, generators: list[Learned]) -> Blocks:
    """For hoppings that keep all but the last generator: their mean over the group of all.

    One image for each coset of the smaller group is enough, which saves most of the work.
    """
    first = generators[0].operation
    identity = Operation(
        np.eye(len(first.turn), dtype=int), np.sort(first.order), 0 * first.shifts, False
    )
    smaller = generated([identity], [generator.operation for generator in generators[:-1]])
    seen, leaders = {member.key for member in smaller}, list[Learned]()
    waiting = list(generators)
    for one in waiting:  # the list grows
        if one.operation.key not in seen:
            seen |= {one.operation.then(member).key for member in smaller}
            leaders.append(one)
            waiting += [generator.then(one) for generator in generators]
    reached = [blocks.reach(one.shifts, one.order, one.turn) for one, *_ in leaders]
    cells = np.concatenate([blocks.cells, *reached])
    # One of each pair ±R is enough, and a few at a time stay in the cache.
    cells = np.concatenate([cells, -cells])
    cells = cells[np.unique(cell_keys(cells), return_index=True)[1]]
    values, count = np.empty((len(cells), *blocks.values.shape[1:]), complex), (len(cells) + 1) // 2
    for part in chunks(count, max(1, AT_ONCE // values[0].size)):
        images = (one.applied(blocks, cells[part]).values for one in leaders)
        values[part] = sum(images, blocks.at(cells[part])) / (1 + len(leaders))
        values[::-1][part] = dagger(values[part])
    home = values[count - 1 : len(cells) - count + 1]
    home[:] = (home + dagger(home)) / 2
    return Blocks(cells, values)
