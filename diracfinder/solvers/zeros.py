"""Events on a curve, as the zeros of a test function.

A test function ψ is continuous along the curve and changes sign at the event: the energy less the
edge of a window, or the tilt less 1. Between two nodes of opposite sign the zero is bracketed, and
each trial place on their chord is corrected on to the curve. Folds and junctions, where J itself
loses rank, are bracketed in the same way, but solved for by deflation.
"""

from collections.abc import Callable

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.scales import FINAL_STEP
from diracfinder.solvers.corrector import Equations, Nodes


def sign_changes(values: Array, tolerance: float = 0.0) -> Array:
    """(changes, 2): the nodes that bracket each. Values within `tolerance` of 0 have no sign."""
    signed = np.flatnonzero(np.abs(values) > tolerance)
    changes = np.flatnonzero(values[signed[:-1]] * values[signed[1:]] < 0)
    return np.column_stack([signed[changes], signed[changes + 1]])


def bracketed_zeros(test: Callable[[Array, Array], Array], values: Array) -> Array:
    """(brackets,): the share of each at which `test(shares, brackets)` vanishes.

    `values`, (brackets, 2), are those at the ends, where the test is not called: an end may be a
    fold or a junction, and the corrector has nothing to hold there.
    """
    from scipy.optimize.elementwise import find_root

    def inside(shares: Array, brackets: Array) -> Array:
        brackets, inner = brackets.astype(int), (shares > 0) & (shares < 1)
        found = values[brackets, (shares > 0).astype(int)]
        if inner.any():
            found[inner] = test(shares[inner], brackets[inner])
        return found

    every = np.arange(len(values))
    ends = 0.0 * every, 1.0 + 0 * every
    return find_root(inside, ends, args=(every,), tolerances={"xatol": FINAL_STEP}).x


def zeros_on_curve(
    equations: Equations, ends: Array, values: Array, test: Callable[[Nodes], Array]
) -> Nodes:
    """The zero of `test` between each pair of nodes, (pairs, 2, D), at which it has `values`."""
    chords = ends[:, 1] - ends[:, 0]

    def nodes(shares: Array, pairs: Array) -> Nodes:
        guesses, sizes = ends[pairs, 0] + shares[:, None] * chords[pairs], length(chords[pairs])
        return equations.correct(guesses, chords[pairs] / sizes[:, None], sizes / 2, polish=True)

    return nodes(bracketed_zeros(lambda *at: test(nodes(*at)), values), np.arange(len(ends)))
