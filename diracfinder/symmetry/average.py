"""The mean of U B U† over a group, with B the hoppings that an operation carries over.

Matrices U that are learned from noisy hoppings are only nearly a group, so learning and averaging
take turns, and the error falls quadratically.
"""

import numpy as np

from diracfinder.arrays import Array, dagger
from diracfinder.scales import MARGIN, MAX_STEPS, NULL, TIGHT
from diracfinder.symmetry.operations import Blocks, Learned, Operation, learn

# 48 turns, time reversal, and the translations of a modest supercell.
MAX_OPERATIONS = 10_000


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
    return Blocks(cells, values / len(parts))


def averaged(blocks: Blocks, generators: list[Learned], owner: Array) -> Blocks | None:
    """The hoppings once every generator holds; None if the rounds do not converge."""
    for _ in range(MAX_STEPS):
        if max((generator.residual for generator in generators), default=0) <= NULL / 2:
            return _hermitian(blocks)
        blocks = over_group(blocks, generators)
        before = max(generator.residual for generator in generators)
        generators = [learn(generator.operation, blocks, owner) for generator in generators]
        if before <= max(generator.residual for generator in generators):
            return _hermitian(blocks) if before <= TIGHT / MARGIN else None
    return None


def over_group(blocks: Blocks, generators: list[Learned]) -> Blocks:
    """The mean over the group of these generators, whose matrices stay as they are."""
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
    seen, images = {member.key for member in smaller}, [(identity, blocks)]
    for operation, image in images:  # the list grows
        for generator in generators:
            product = generator.operation.then(operation)
            if product.key not in seen:
                seen |= {product.then(member).key for member in smaller}
                images.append((product, generator.applied(image)))
    return mean_of([image for _, image in images])


def _hermitian(blocks: Blocks) -> Blocks:
    return mean_of([blocks, Blocks(-blocks.cells, dagger(blocks.values))])
