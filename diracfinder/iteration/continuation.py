"""Pseudo-arclength continuation of a curve on which the gap stays closed.

It serves nodal lines, which are curves in k, and tracked points, which are curves in (k, p).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diracfinder.arrays import Array, length, nearest_image

# A step is kept if the corrector moves it by less than this share of its length. The curve then
# turns by some 20° a step at most, too little to slip on to a neighbour.
MAX_DRIFT = 0.18
# A point lies on a polyline within this share of a segment's length, which covers the bulge of
# a curve over a chord that passed the test above.
BULGE = 0.08
# Singular values above this share of the largest mark directions that surely cross the curve.
ACROSS = 1e-3
# A direction is believed if its cosine with the last chord is at least this.
LEAST_ALIGNMENT = 0.8


class Node(NamedTuple):
    """A point on a curve."""

    x: Array  # (d,)
    energies: Array  # (bands,)
    jacobian: Array  # (m², d)
    vectors: Array | None = None  # (n, m): the basis of the Jacobian, if the corrector needs it


# (guess, unit normal, step length, previous node) -> the node in the plane through the guess.
Corrector = Callable[[Array, Array, float, Node], Node | None]


@dataclass(frozen=True)
class Walker:
    """How one kind of curve is followed."""

    correct: Corrector
    longest: Callable[[Array], float]  # the longest step in a given direction
    shortest: Callable[[float], float]  # the step at which to give up, given the length so far
    periodic: Array  # (d,) bool: which coordinates have period 1
    floor: float = 0.0  # slopes up to this are rounding, and would give a false tangent

    def walk(self, start: Node, direction: Array, step: float) -> Iterator[Node]:
        """The nodes after `start`, until no step succeeds."""
        here, travelled, growth = start, 0.0, 2.0
        direction, last_drift = self._tangent(start, direction), np.inf
        while (step := min(step, self.longest(direction))) >= self.shortest(travelled):
            guess = here.x + step * direction
            node = self.correct(guess, direction, step, here)
            drift = np.inf if node is None else float(length(node.x - guess)) / step
            if node is None or drift > MAX_DRIFT:
                # Drift from curvature halves with the step. If it does not, the aim was off.
                if node is not None and 0.8 * last_drift < drift < 1:
                    direction, drift = (node.x - here.x) / length(node.x - here.x), np.inf
                step, growth, last_drift = step / 2, 1.0, drift
                continue
            yield node
            chord, last_drift = node.x - here.x, np.inf
            travelled += float(length(chord))
            here, direction = node, self._tangent(node, chord / length(chord))
            # No growth straight after a failure, so that an end is found by bisection.
            step, growth = step * min(growth, 0.6 * MAX_DRIFT / max(drift, 1e-9)), 2.0

    def trace(
        self, start: Node, direction: Array, step: float, stop: Callable[[list[Node]], bool]
    ) -> tuple[list[Node], bool]:
        """The curve through `start`, in order, and whether it closes.

        `stop` sees each half as it grows. A closed curve ends with an image of its first node.
        """
        halves = []
        for sense in (1, -1):
            nodes = [start]
            for node in self.walk(start, sense * direction, step):
                chord = node.x - nodes[-1].x
                back = start.x - nodes[-1].x
                back = np.where(self.periodic, nearest_image(back), back)
                share = back @ chord / (chord @ chord)
                if (
                    len(nodes) > 3
                    and 0 < share <= 1 + BULGE
                    and length(back - share * chord) < BULGE * length(chord)
                    and sense * direction @ chord > LEAST_ALIGNMENT * length(chord)
                ):
                    return [*nodes, start._replace(x=nodes[-1].x + back)], True
                nodes.append(node)
                if stop(nodes):
                    break
            halves.append(nodes)
        return halves[1][:0:-1] + halves[0], False

    def _tangent(self, node: Node, chord: Array) -> Array:
        """The unit vector nearest `chord` along which F stays zero; `chord` at a crossing."""
        _, singular, right = np.linalg.svd(node.jacobian, full_matrices=False)
        stiff = singular[: len(chord) - 1] > max(ACROSS * singular[0], self.floor)
        across = right[: len(chord) - 1][stiff]
        along = chord - (across @ chord) @ across
        size = length(along)
        return along / size if size > LEAST_ALIGNMENT else chord


def offset_from(polyline: Array, x: Array, periodic: Array | bool = True) -> tuple[Array, float]:
    """The shortest vector from `x` to a polyline (nodes, d), and the length of that segment."""
    starts = polyline[:-1] - x
    starts = np.where(periodic, nearest_image(starts), starts)
    chords = np.diff(polyline, axis=0)
    sizes = length(chords)
    share = np.clip(-(starts * chords).sum(axis=1) / np.maximum(sizes**2, 1e-300), 0, 1)
    offsets = starts + share[:, None] * chords
    nearest = length(offsets).argmin()
    return offsets[nearest], float(sizes[nearest])


def lies_on(polyline: Array, x: Array, periodic: Array | bool = True) -> bool:
    """Whether `x` is on the curve that the polyline samples."""
    offset, segment = offset_from(polyline, x, periodic)
    return bool(length(offset) <= BULGE * segment)
