"""Textbook models with more than two bands, or with lines, as H(x, y, ...) with x = 2π k."""

import numpy as np
from helpers import HEXAGONAL, SX, SY, SZ, from_function
from numpy import cos, exp, sin

import diracfinder as df


def hermitian(size, entries):
    """From {(i, j): value} on and above the diagonal."""
    matrix = np.zeros((size, size), complex)
    for (i, j), value in entries.items():
        matrix[i, j], matrix[j, i] = value, np.conj(value)
    return matrix


def bond(x, y):
    return 1 + exp(-1j * x) + exp(-1j * y)


def honeycomb(size, entries):
    return from_function(lambda x, y: hermitian(size, entries(bond(x, y), x, y)), 2, 1, HEXAGONAL)


def alpha_t3(alpha):
    return honeycomb(3, lambda f, x, y: {(0, 1): f, (1, 2): alpha * f})


def aba_trilayer():
    layers = [(0, 1), (2, 3), (4, 5)]
    return honeycomb(
        6, lambda f, x, y: dict.fromkeys(layers, -3.16 * f) | {(1, 2): 0.381, (2, 5): 0.381}
    )


def biased_bilayer():
    def entries(f, x, y):
        bias = {(n, n): 0.01 if n < 2 else -0.01 for n in range(4)}
        skew = 0.3 * exp(-1j * (x + y)) * np.conj(f)
        return bias | {(0, 1): -3 * f, (2, 3): -3 * f, (1, 2): 0.4, (0, 3): skew}

    return honeycomb(4, entries)


def sliding_bilayer(w):
    def entries(f, x, y):
        skew = exp(-1j * (x + y)) * (w - 0.38 * np.conj(f))
        return {(0, 1): -3.16 * f, (2, 3): -3.16 * f, (1, 2): 0.381, (0, 3): skew}

    return honeycomb(4, entries)


def honeycomb_t3(t3):
    return honeycomb(2, lambda f, x, y: {(0, 1): f + t3 * (exp(-1j * (x + y)) + 2 * cos(x - y))})


def rashba_graphene(lam):
    def entries(f, x, y):
        turn = exp(2j * np.pi / 3)
        flips = [
            1j * lam * (turn**n + turn ** (2 * n) * exp(-1j * x) + exp(-1j * y)) for n in (1, 2)
        ]
        return {(0, 2): -f, (1, 3): -f, (0, 3): -flips[1], (1, 2): -flips[0]}

    return honeycomb(4, entries)


def graphite():
    def hamiltonian(x, y, z):
        f, across = bond(x, y), 1 + exp(1j * z)
        skew = -0.315 * exp(-1j * (x + y)) * np.conj(f * across)
        return hermitian(
            4, {(0, 1): -3.16 * f, (2, 3): -3.16 * f, (1, 2): 0.39 * across, (0, 3): skew}
        )

    return from_function(hamiltonian, 3, 1, [[1, 0, 0], [0.5, 3**0.5 / 2, 0], [0, 0, 2.72]])


def lieb(d=0.0):
    return from_function(
        lambda x, y: hermitian(
            3, {(0, 0): d, (0, 1): -1 - exp(-1j * x), (0, 2): -1 - exp(-1j * y)}
        ),
        2,
    )


def mass(m, x, y, z):
    return m - cos(x) - cos(y) - cos(z)


def spin_one(m):
    def hamiltonian(x, y, z):
        return hermitian(
            3, {(0, 1): -1j * mass(m, x, y, z), (0, 2): 1j * sin(y), (1, 2): -1j * sin(x)}
        )

    return from_function(hamiltonian, 3)


def charge_four(d=0.0):
    def hamiltonian(x, y, z):
        other = (cos(x) + cos(y) - 2 * cos(z)) / 3**0.5
        return (d + cos(x) - cos(y)) * SZ + other * SX - sin(x) * sin(y) * sin(z) * SY

    return from_function(hamiltonian, 3)


def t2g():
    def hamiltonian(*k):
        entries = {}
        for n in range(3):
            a, b = k[n - 1], k[n - 2]
            entries[n, n] = -0.5 * (cos(a) + cos(b)) - 0.06 * cos(k[n]) - 0.32 * cos(a) * cos(b)
            entries[tuple(sorted(((n + 1) % 3, (n + 2) % 3)))] = -0.04 * sin(a) * sin(b)
        return hermitian(3, entries)

    return from_function(hamiltonian, 3)


def triple_point_metal():
    def hamiltonian(x, y, z):
        level = mass(2.5, x, y, z)
        return hermitian(
            3, {(0, 0): level, (1, 1): -level, (2, 2): -level, (0, 1): sin(x), (0, 2): sin(y)}
        )

    return from_function(hamiltonian, 3)


def nodal_chain(m=1.5):
    return from_function(lambda x, y, z: sin(x) * sin(z) * SX + mass(m, x, y, z) * SZ, 3)


def hopf_link():
    def hamiltonian(x, y, z):
        spinor = np.array([sin(x) + 1j * sin(y), sin(z) - 1j * mass(2.5, x, y, z)])
        return sum((spinor.conj() @ pauli @ spinor).real * pauli for pauli in (SX, SZ))

    return from_function(hamiltonian, 3, 2)


def slab(layers):
    """Its top layer has a Rashba-split surface band, whose Dirac point is at (1/2, 1/2)."""
    rows, onsite = [], np.tile([5.0, 5, -5, -5], layers)
    onsite[:2] = 3.5
    for n in range(4 * layers):
        rows += [(0.5 if n % 4 < 2 else -0.3, n, n, cell) for cell in ((1, 0), (0, 1))]
        rows += [(0.2, n, n + 4, (0, 0))] if n + 4 < 4 * layers else []
        for sense in (1, -1) if n % 2 == 0 else ():
            rows += [(-0.1 * sense, n, n + 1, (sense, 0)), (0.1j * sense, n, n + 1, (0, sense))]
    return df.Model.from_hoppings(np.eye(2), rows, onsite)


def ribbon(chains):
    """Zigzag graphene."""
    rows = [(-1, n, n + 1, (cell,)) for n in range(2 * chains - 1) for cell in range(2 - n % 2)]
    return df.Model.from_hoppings([[1]], rows)
