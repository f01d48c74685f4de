"""`locate`: the iteration on any matrix function that the user gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from diracfinder.arrays import EPSILON, Array, dagger, length
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.bands import Sample, diagonalize
from diracfinder.hamiltonian.checks import real_array
from diracfinder.scales import FINAL_STEP, GAP_TOL, TIGHT
from diracfinder.solvers.cone import rises_linearly, singular_directions
from diracfinder.solvers.minimiser import settle
from diracfinder.solvers.newton import Scales, newton
from diracfinder.solvers.target import Cluster

# Fourth-order differences with this step leave truncation and rounding both near 1e-13.
DIFFERENCE_STEP = 2.0**-10
# A linear family has no truncation error, so a longer step leaves less rounding.
LINEAR_STEP = 2.0**-2
# Parameters are taken to be like angles, so a longer step than this leaves the neighbourhood.
MAX_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Located:
    """The outcome of `locate`."""

    x: Array  # (parameters,)
    kind: str | None  # "dirac", "degenerate" or "avoided"; None if no touching or minimum was met
    gap: float  # between the highest and the lowest of the bands
    energy: float  # their mean
    steps: int
    history: Array = field(repr=False)  # (steps + 1, parameters)

    def _repr_html_(self) -> str:
        names = "kind", "x", "gap", "energy", "steps"
        rows = "".join(f"<tr><th>{name}</th><td>{getattr(self, name)}</td></tr>" for name in names)
        return f"<table>{rows}</table>"


class _AllBands(Cluster):
    """A cluster that counts as closed only when all of its bands meet."""

    def gap(self, energies: Array) -> Array:
        return energies[..., self.stop - 1] - energies[..., self.start]


class _UserFamily:
    """The user's functions, checked at every call."""

    def __init__(self, matrix: Callable[..., Any], derivative: Callable[..., Any] | None) -> None:
        self.matrix, self.derivative = matrix, derivative
        self.size: int | None = None
        self.step = DIFFERENCE_STEP

    def sample(self, x: Array, rows: slice) -> Sample:
        return diagonalize(np.array([self.matrices(point) for point in x]), rows)

    def matrices(self, x: Array) -> Array:
        """(1 + d, n, n): the matrix and its derivatives."""
        value = self.call(self.matrix, "matrix", x, ())
        if self.derivative is not None:
            return np.array([value, *self.call(self.derivative, "derivative", x, (len(x),))])
        slopes = []
        for step in self.step * np.eye(len(x)):
            near, far = (
                self.call(self.matrix, "matrix", x + n * step, ())
                - self.call(self.matrix, "matrix", x - n * step, ())
                for n in (1, 2)
            )
            slopes.append((8 * near - far) / (12 * self.step))
        return np.array([value, *slopes])

    def call(
        self, function: Callable[..., Any], name: str, x: Array, lead: tuple[int, ...]
    ) -> Array:
        try:
            result = np.array(function(x.copy()), complex)
        except Exception as error:
            raise InputError(f"{name}(x) failed at x = {x}: {error!r}") from error
        self.size = self.size or (result.shape[-1] if result.ndim else 1)
        if result.shape != (wanted := (*lead, self.size, self.size)):
            raise InputError(f"{name}(x) must have the shape {wanted}, not {result.shape}.")
        if not np.isfinite(result).all():
            raise InputError(f"{name}(x) holds NaN or infinity at x = {x}.")
        if np.abs(result - dagger(result)).max() > TIGHT * np.abs(result).max():
            raise InputError(f"{name}(x) is not symmetric or Hermitian at x = {x}.")
        return result


def locate(
    matrix: Callable[[Array], Any],
    start: Any,
    bands: Sequence[int] = (0, 1),
    derivative: Callable[[Array], Any] | None = None,
) -> Located:
    """From `start`, find where the eigenvalues `bands` of `matrix(x)` meet, or come closest.

    `matrix(x)` is real symmetric or Hermitian, with any number of parameters, and varies over
    distances of order 1. `bands` are two or more consecutive 0-based indices. `derivative(x)`
    returns (len(x), n, n); without it, finite differences serve.
    """
    x = np.atleast_1d(real_array(start, "start", "locate"))
    if x.ndim != 1 or not len(x):
        raise InputError("locate: start must be a list with one number for each parameter.")
    family = _UserFamily(matrix, derivative)
    matrices = family.matrices(x)
    size = matrices.shape[-1]
    cluster = _cluster(bands, size)
    traces = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / size
    width = 2 * float(np.linalg.norm(matrices - traces * np.eye(size), 2, axis=(1, 2)).max())
    # A large multiple of the identity does not widen the spectrum, but does add rounding.
    gap_tol = max(GAP_TOL * width, 1e2 * EPSILON * float(np.abs(matrices[0]).max()))
    if width <= gap_tol:  # the start is itself a flat touching, so the scale lies farther out
        width = float(np.abs(family.matrices(x + MAX_STEP / 2)).max()) or 1.0
        gap_tol = max(gap_tol, GAP_TOL * width)
    scales = Scales(width, gap_tol)

    # A family that is linear is solved by one full step, however long. Others need the limit.
    history = x[None]
    if _is_linear(family, x, matrices):
        family.step = LINEAR_STEP
        history = newton(family, history, cluster, scales, 1 / EPSILON, max_steps=1).iterates(0)
        family.step = DIFFERENCE_STEP
    run = settle(family, history[-1:], cluster, scales, MAX_STEP)
    history = np.vstack([history[:-1], run.runs.iterates(0)])
    if len(history) > 2 and length(history[-1] - history[-2]) < FINAL_STEP * length(history[-1]):
        history = np.delete(history, -2, axis=0)  # a correction of rounding is no step
    gap = float(cluster.gap(run.energies)[0])
    kind = "avoided" if run.converged[0] else None
    if gap <= gap_tol:
        singular, right = singular_directions(cluster, run.blocks)
        linear = rises_linearly(family, run.x, singular[:, -1], right[:, -1], cluster, scales)
        kind = "dirac" if linear[0] else "degenerate"
    energy = float(run.energies[0, cluster.rows].mean())
    return Located(run.x[0], kind, gap, energy, len(history) - 1, history)


def _is_linear(family: _UserFamily, x: Array, matrices: Array) -> bool:
    step = MAX_STEP * np.sqrt(np.arange(2, len(x) + 2)) / 100
    predicted = np.tensordot(step, matrices[1:], 1)
    change = family.call(family.matrix, "matrix", x + step, ()) - matrices[0]
    return bool(np.abs(change - predicted).max() <= np.sqrt(EPSILON) * np.abs(predicted).max())


def _cluster(bands: Sequence[int], size: int) -> Cluster:
    try:
        indices = sorted(bands)
        consecutive = len(indices) > 1 and indices == list(range(indices[0], indices[-1] + 1))
    except TypeError:
        consecutive = False
    if not consecutive:
        raise InputError(f"bands must be two or more consecutive indices, not {quoted(bands)}.")
    if indices[0] < 0 or indices[-1] >= size:
        raise InputError(
            f"bands={tuple(indices)} is out of range: the matrix has {size} eigenvalues, "
            f"numbered 0 to {size - 1}."
        )
    return _AllBands(indices[0], indices[0] + 1, indices[-1] + 1)
