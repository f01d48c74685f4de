"""Models and independent references that the tests share."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest

import diracfinder as df

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")

SX, SY, SZ = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
I2 = np.eye(2)
HEXAGONAL = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
VALLEYS = [(1 / 3, 2 / 3), (2 / 3, 1 / 3)]


def builtin(name, **parameters):
    return df.load(name).with_parameters(**parameters)


def distances(first, second):
    """(len(first), len(second)): the largest difference of a coordinate, modulo 1."""
    if not len(first) or not len(second):
        return np.zeros((len(first), len(second)))
    offsets = np.asarray(first)[:, None] - np.asarray(second)
    return np.abs(offsets - np.rint(offsets)).max(axis=-1)


def touchings(result):
    return [point for point in result.points if point.kind != "avoided"]


def match(records, positions, tolerance):
    """The records in the order of `positions`, which they must match one to one."""
    assert len(records) == len(positions), records
    if not len(records):
        return []
    apart = distances(positions, [record.k for record in records])
    assert apart.min(axis=1).max() <= tolerance, records
    assert len(set(apart.argmin(axis=1))) == len(records)
    return [records[index] for index in apart.argmin(axis=1)]


def from_blocks(lattice, blocks, orbitals=None, overlaps=None):
    """A model from {R: t(R)}, with both directions listed."""
    home = (0,) * len(lattice)
    size = len(next(iter(blocks.values())))

    def rows(table):
        return [
            (block[i, j], i, j, cell)
            for cell, block in table.items()
            for i, j in zip(*np.nonzero(block), strict=True)
            if cell > home or (cell == home and i < j)
        ]

    onsite = blocks[home].diagonal().real if home in blocks else np.zeros(size)
    return df.Model.from_hoppings(
        lattice, rows(blocks), onsite, orbitals, overlaps and rows(overlaps)
    )


def blocks_of(hamiltonian, dimension, reach=1):
    """{R: t(R)} of a trigonometric polynomial H(k), by Fourier transform."""
    count = 2 * reach + 1
    grid = list(itertools.product(range(count), repeat=dimension))
    values = np.array([hamiltonian(np.array(index) / count) for index in grid], complex)
    spectrum = np.fft.fftn(
        values.reshape(*[count] * dimension, *values.shape[1:]), axes=range(dimension)
    )
    spectrum /= count**dimension
    spectrum[np.abs(spectrum) < 1e-15 * np.abs(spectrum).max()] = 0
    cells = itertools.product(range(-reach, reach + 1), repeat=dimension)
    return {cell: spectrum[cell] for cell in cells}


def from_function(hamiltonian, dimension, reach=1, lattice=None):
    """A model from H(x, y, ...), with x = 2π k1."""
    blocks = blocks_of(lambda k: hamiltonian(*(2 * np.pi * k)), dimension, reach)
    return from_blocks(np.eye(dimension) if lattice is None else lattice, blocks)


def random_unitary(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0]


def random_blocks(rng, size, dimension, real=False, reach=1, axes_only=False):
    """Random t(R). With `real`, H(k) is real in a hidden basis."""
    blocks, basis = {}, random_unitary(rng, size)
    for cell in itertools.product(range(-reach, reach + 1), repeat=dimension):
        opposite = tuple(-entry for entry in cell)
        if cell < opposite or (axes_only and np.abs(cell).sum() > 1):
            continue
        block = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        block = (block + block.T if real else block) / (1 + np.abs(cell).sum())
        block = basis @ block @ basis.conj().T
        if cell == opposite:
            block = (block + block.conj().T) / 2
        blocks[cell], blocks[opposite] = block, block.conj().T
    return blocks


def disguised(model, rng, cell=None, unit=1.0, zero=0.0, reach=1):
    """The same physics in a random orbital basis, another cell and other energy units.

    The new lattice is cell @ lattice, so a point k becomes k @ cell.T.
    """
    cell = np.eye(model.dimension, dtype=int) if cell is None else np.array(cell)
    basis, inverse = random_unitary(rng, model.size), np.rint(np.linalg.inv(cell)).astype(int)
    blocks = {
        tuple((np.array(offset) @ inverse).tolist()): unit * basis @ block @ basis.conj().T
        for offset, block in blocks_of(model.hamiltonian, model.dimension, reach).items()
    }
    blocks[(0,) * model.dimension] += unit * zero * np.eye(model.size)
    return from_blocks(cell @ model.lattice, blocks)


def with_noise(model, rng, size):
    blocks = blocks_of(model.hamiltonian, model.dimension)
    noise = random_blocks(rng, model.size, model.dimension)
    return from_blocks(model.lattice, {cell: blocks[cell] + size * noise[cell] for cell in blocks})


def with_spin(model):
    blocks = blocks_of(model.hamiltonian, model.dimension)
    return from_blocks(model.lattice, {cell: np.kron(block, I2) for cell, block in blocks.items()})


def supercell(model, count):
    """The count × count supercell of a 2D model."""
    size, blocks = model.size, {}
    sites = list(itertools.product(range(count), repeat=2))
    for offset, block in blocks_of(model.hamiltonian, 2).items():
        for index, site in enumerate(sites):
            cell, target = np.divmod(np.add(site, offset), count)
            other = sites.index(tuple(target))
            big = blocks.setdefault(tuple(cell.tolist()), np.zeros((size * count**2,) * 2, complex))
            big[index * size : (index + 1) * size, other * size : (other + 1) * size] += block
    return from_blocks(count * model.lattice, blocks)


def brute_force(blocks, count):
    """{occupied: [(k, chirality)]} by plain Newton from every point of a count^d grid.

    It shares no code with the package.
    """
    cells, terms = np.array(list(blocks)), np.array(list(blocks.values()))
    dimension, size = cells.shape[1], terms.shape[-1]
    starts = (np.array(list(itertools.product(range(count), repeat=dimension))) + 0.37) / count
    factors = np.vstack([np.ones(len(cells)), 2j * np.pi * cells.T])

    def newton_step(k, band):
        phases = np.exp(2j * np.pi * k @ cells.T)[:, None] * factors
        matrices = np.tensordot(phases, terms, 1)
        energies, vectors = np.linalg.eigh(matrices[:, 0])
        pair = vectors[:, None, :, band - 1 : band + 1]
        v = pair.conj().swapaxes(2, 3) @ matrices[:, 1:] @ pair
        rows = 2 * v[..., 1, 0].real, 2 * v[..., 1, 0].imag, (v[..., 0, 0] - v[..., 1, 1]).real
        jacobian, gap = np.stack(rows, axis=1), energies[:, band] - energies[:, band - 1]
        return np.linalg.pinv(jacobian)[:, :, 2] * gap[:, None], gap, jacobian

    found = {}
    for band in range(1, size):
        k, nodes = starts, []
        for step in range(25):
            move, gap, jacobian = newton_step(k, band)
            distance = np.linalg.norm(move, axis=1)
            done = gap < 1e-11
            for point, matrix in zip((k + move)[done], jacobian[done], strict=True):
                if not nodes or distances([point], [node for node, _ in nodes]).min() > 1e-7:
                    nodes.append(
                        (point % 1, np.sign(np.linalg.det(matrix)) if dimension == 3 else None)
                    )
            going = ~done & (distance < (8 if step == 0 else 40) / count)
            k = (k + move * np.minimum(1, 2 / count / (distance + 1e-300))[:, None])[going]
            if not len(k):
                break
        found[band] = nodes
    return found


def lines_of(result):
    """The manifolds, checked to be ordered lines on which the gap is closed."""
    for line in result.manifolds:
        assert line.dimension == 1
        assert np.linalg.norm(np.diff(line.k, axis=0), axis=1).max() <= 0.01
        energies = np.linalg.eigvalsh(result.model.hamiltonian(line.k))
        assert np.ptp(energies[:, line.bands], axis=1).max() <= 2 * result.options["gap_tol"]
    return result.manifolds


def as_fit(model, **facts):
    """The same hoppings, taken as a Wannier fit."""
    return df.Model(dataclasses.replace(model.table, fitted=True, **facts))


def chern_number(model, count=60):
    """Of the lowest band, from the Kubo formula for the curvature of A = i⟨u|∇u⟩ in (k1, k2)."""
    k = np.stack(np.meshgrid(*[np.arange(count) / count] * 2), axis=-1)
    energies, vectors = np.linalg.eigh(model.hamiltonian(k))
    slopes = vectors.conj().swapaxes(-1, -2)[:, :, None] @ model.derivative(k) @ vectors[:, :, None]
    terms = (
        slopes[:, :, 0, 0, 1:]
        * slopes[:, :, 1, 1:, 0]
        / (energies[..., 1:] - energies[..., :1]) ** 2
    )
    return round(-2 * terms.imag.sum(axis=-1).mean() / (2 * np.pi))
