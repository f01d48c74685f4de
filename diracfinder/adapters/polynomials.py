"""Recovers the exact polynomial from a function H(k) in a box.

Samples at Chebyshev nodes give its coefficients. Any smooth function looks like a polynomial in a
small box, so it must also be one along far longer lines, and along lines into complex k, where a
peak that the samples missed would swamp all else.
"""

import warnings

import numpy as np
from numpy.polynomial import chebyshev

from diracfinder.adapters.fourier import AGREEMENT, ROUNDING, Sampler
from diracfinder.arrays import Array, dagger, generic_points, grid_indices
from diracfinder.errors import InputError, TooLarge
from diracfinder.hamiltonian.limits import MAX_DEGREE, MAX_HOPPINGS, check_limit
from diracfinder.hamiltonian.table import Hoppings

# Lengths of those lines, in half sides of the box.
LENGTHS = 1.0, 30.0, 1e3, 1e6
# Nodes on a line. Of the terms beyond MAX_DEGREE some are even and some odd.
NODES = MAX_DEGREE + 4


def check_polynomial(sample: Sampler, box: Array) -> None:
    """Refuse what is no polynomial in k of at most MAX_DEGREE."""
    through, along = generic_points(2, box.shape[1]) - [[0.5], [0.0]]
    for step in (size * turn for turn in (1, 1j, -1j) for size in LENGTHS):
        k = _at(box, through + np.outer(step * _nodes(NODES), along))
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                sizes = np.abs(_coefficients(sample.unbounded(k), 0))
        except InputError as error:
            overflowed = isinstance(error, TooLarge) or isinstance(error.__cause__, OverflowError)
            if step == 1:
                raise
            if not overflowed and np.iscomplex(step):  # it takes no complex k
                return
            raise _refusal(sample, None) from error
        excess = np.nan_to_num(sizes[MAX_DEGREE + 1 :].max(axis=0), nan=np.inf, posinf=np.inf)
        if not excess.max() <= AGREEMENT * max(sample.scale, np.nan_to_num(sizes.max(), posinf=0)):
            raise _refusal(sample, excess)


def polynomial_of(sample: Sampler, box: Array, degrees: Array | None = None) -> Hoppings:
    """The table of monomials.py. The `degrees` along each axis are tried first, if given."""
    places = 2 * generic_points(3, box.shape[1]) - 1
    values = sample.hermitian(_at(box, places))
    is_known = degrees is not None
    if degrees is None:
        check_polynomial(sample, box)
        lines = places[0] + np.eye(len(box.T))[:, None] * (_nodes(NODES)[:, None] - places[0])
        sizes = [np.abs(_coefficients(sample(_at(box, s)), 0)).max(axis=(1, 2)) for s in lines]
        needed = np.array(sizes)[:, : MAX_DEGREE + 1] > _rounding(sample, box)
        degrees = (needed * np.arange(MAX_DEGREE + 1)).max(axis=1)
    powers = grid_indices(degrees + 1)
    check_limit(len(powers) * values[0].size, MAX_HOPPINGS, "the number of terms", sample.where)
    nodes = np.column_stack([_nodes(n + 1)[p] for n, p in zip(degrees, powers.T, strict=True)])
    terms = sample(_at(box, nodes)).reshape(*degrees + 1, *values.shape[1:])
    for axis in range(len(degrees)):
        terms = _coefficients(terms, axis)
    terms = _cleaned(terms, _rounding(sample, box))
    for axis, degree in enumerate(degrees):
        columns = [
            np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, degree - n)) for n in range(degree + 1)
        ]
        terms = np.moveaxis(np.tensordot(np.transpose(columns), terms, (1, axis)), 0, axis)
    terms = _cleaned(terms, _rounding(sample, box)).reshape(-1, *values.shape[1:])
    fitted = np.tensordot((places[:, None] ** powers).prod(axis=2), terms, 1)
    if (errors := np.abs(fitted - values).max(axis=0)).max() > AGREEMENT * sample.scale:
        if is_known:
            return polynomial_of(sample, box)
        raise _refusal(sample, errors)
    return table_of_terms(powers, terms, sample.where)


def table_of_terms(powers: Array, terms: Array, where: str) -> Hoppings:
    """From the powers of s, (terms, d), and their Hermitian coefficients."""
    table = Hoppings.from_blocks(np.vstack([powers, -powers]), np.vstack([terms, terms]) / 2, where)
    return Hoppings(table.size, table.cells, *table.summed(), is_polynomial=True)


def _rounding(sample: Sampler, box: Array) -> float:
    """That of H; and of k itself, in a box far from the origin."""
    sides = np.diff(box, axis=0)[0]
    return (
        ROUNDING * sample.scale * max(1.0, *np.abs(box.mean(axis=0))[sides > 0] / sides[sides > 0])
    )


def _at(box: Array, s: Array) -> Array:
    return box.mean(axis=0) + s * (box[1] - box[0]) / 2


def _nodes(count: int) -> Array:
    return chebyshev.chebpts1(count)


def _coefficients(values: Array, axis: int) -> Array:
    """Of the Chebyshev polynomials, from the values at the nodes along one axis."""
    count = values.shape[axis]
    inverse = np.linalg.inv(chebyshev.chebvander(_nodes(count), count - 1))
    return np.moveaxis(np.tensordot(inverse, values, (1, axis)), 0, axis)


def _cleaned(terms: Array, rounding: float) -> Array:
    parts = ((terms + dagger(terms)) / 2).copy().view(float)
    return np.where(np.abs(parts) > rounding, parts, 0.0).view(complex)


def _refusal(sample: Sampler, errors: Array | None) -> InputError:
    entry = (
        "" if errors is None else "entry ({}, {}) of ".format(*divmod(errors.argmax(), len(errors)))
    )
    return InputError(
        f"{sample.where}: {entry}H(k) is no polynomial in k of degree up to the limit of "
        f"{MAX_DEGREE}, as a model in a box must be. For sines and cosines give a lattice instead; "
        "df.locate takes any matrix."
    )
