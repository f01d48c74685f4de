"""The equations of a curve on which the gap stays closed, and the corrector that solves them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from diracfinder.arrays import Array, nearest_image
from diracfinder.scales import CORRECTOR_STEPS, MARGIN, ROUNDING, TIGHT
from diracfinder.solvers.deflation import solve_singular
from diracfinder.solvers.gauss_newton import straying
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.target import BandFamily, Cluster


class Nodes(NamedTuple):
    """Corrected points."""

    x: Array  # (points, D)
    energies: Array
    closed: Array  # bool
    jacobian: Array  # (points, m², D)
    vectors: Array  # (points, n, m): its basis; empty on a singular curve


@dataclass(frozen=True)
class Equations:
    """What holds along one kind of curve: F = 0, and on a singular curve also P J N = 0."""

    family: BandFamily
    cluster: Cluster
    scales: Scales
    periodic: Array  # (D,) bool: coordinates of k. The others are parameters from 0 to 1.
    deflated: int | None = None  # the rank of J on a singular curve; None if it is full across it
    wall: float = np.inf  # of a box: the farthest that a coordinate of k lies from 1/2

    @property
    def rank(self) -> int:
        """The rank of J."""
        return len(self.periodic) - 1 if self.deflated is None else self.deflated

    def correct(
        self,
        guesses: Array,
        normals: Array,
        steps: Array,
        polish: bool = False,
        within: Array | None = None,
    ) -> Nodes:
        """The curve's point in the plane through each guess, at most about `steps` away.

        On a regular curve, a node that would lie beyond its `within` is not sought, and not closed.
        """
        cluster, scales, family = self.cluster, self.scales, self.family
        if self.deflated is None:
            tight = scales._replace(gap_tol=min(scales.gap_tol, TIGHT * scales.width))
            options: dict[str, Any] = {
                "normals": normals,
                "polish": polish,
                "max_steps": CORRECTOR_STEPS,
                "foresee": MARGIN * ROUNDING * scales.width if polish else tight.gap_tol,
                "abandon": None if within is None else straying(guesses, within),
            }
            runs = newton(family, guesses, cluster, scales if polish else tight, steps, **options)
            x, energies, vectors = runs[:3]
            jacobian = cluster.components(runs.blocks).swapaxes(1, 2)
        else:
            options = {"normals": normals}
            if not polish:
                options["precision"] = steps * 1e-7
            solved = solve_singular(
                family, guesses, cluster, scales, self.deflated, steps, **options
            )
            (x, energies, jacobian), vectors = solved[:3], np.zeros((len(guesses), 0, 0))
        return Nodes(x, energies, cluster.splitting(energies) <= scales.gap_tol, jacobian, vectors)

    def noise(self, energies: Array) -> Array:
        """(points,): the gap at each node, if that is more than the corrector leaves; else 0."""
        gaps = self.cluster.gap(energies)
        return gaps * (gaps > TIGHT * self.scales.width)

    def offsets(self, differences: Array) -> Array:
        """Differences of places, to the nearest image."""
        return np.where(self.periodic, nearest_image(differences), differences)
