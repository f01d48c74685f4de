"""Distances in the zone, and its wedge, against brute force."""

import itertools

import numpy as np
import pytest

import diracfinder as df
from diracfinder.arrays import separations
from diracfinder.hamiltonian.cells import Level
from diracfinder.hamiltonian.neighbourhoods import nearest_distances
from diracfinder.manifolds.probes import round_place, unrelated
from diracfinder.solvers.continuation import offsets_from
from diracfinder.symmetry.detect import lattice_operations
from diracfinder.symmetry.group import Group
from diracfinder.symmetry.wedge import Wedge

METRICS = {
    "hexagonal": [[2, 1, 0], [1, 2, 0], [0, 0, 3]],
    "face-centred": [[3, -1, -1], [-1, 3, -1], [-1, -1, 3]],
    "skewed cubic": [[1, 2, 0], [2, 5, 1], [0, 1, 2]],
}


def by_every_image(first, second, periodic):
    shifts = np.array(list(itertools.product(range(-3, 4), repeat=3))) * periodic
    return np.linalg.norm((first[:, None] - second)[:, :, None] + shifts, axis=3).min(axis=2)


@pytest.mark.parametrize("periodic", [True, np.array([True, True, False])], ids=["k", "k and u"])
def test_distances_are_to_the_nearest_image(periodic):
    rng = np.random.default_rng(0)
    x, nodes = rng.uniform(-1, 1, (6, 3)), rng.normal(0, 0.03, (9, 3)).cumsum(axis=0) + 0.5
    assert separations(x, nodes, periodic) == pytest.approx(by_every_image(x, nodes, periodic))
    dense = np.linspace(nodes[:-1], nodes[1:], 50).reshape(-1, 3)
    apart = np.linalg.norm(offsets_from(nodes, x, periodic)[0], axis=1)
    assert apart == pytest.approx(by_every_image(x, dense, periodic).min(axis=1), abs=1e-4)


def test_many_distances_agree_with_few():
    samples, x = np.random.default_rng(1).uniform(-1, 1, (2, 400, 3))
    samples[0], x[0] = -1e-20, 1.0  # both round on to the far face of the unit cube
    assert nearest_distances(samples, x) == pytest.approx(separations(x, samples).min(axis=1))


@pytest.mark.parametrize("name", METRICS)
def test_the_images_of_a_wedge_cover_the_zone(name):
    group = Group.of(lattice_operations(np.array(METRICS[name], float), 1e-9), df.load("weyl").zone)
    wedge, level = Wedge(group), Level(np.array([22, 24, 26]))
    cells = level.every_cell()
    kept = cells[wedge.meets(level, cells)]
    assert len(kept) < 4 * len(cells) / len(group)
    for images in group.images(np.random.default_rng(2).random((300, 3))).swapaxes(0, 1):
        assert np.isin(level.keys(level.cells_at(images)), level.keys(kept)).any()

    half = Wedge(group.subset(np.abs(np.trace(group.linear, axis1=1, axis2=2)) == 3))
    fine = level.deeper()
    children = level.children(kept)
    covered = wedge.covering_images(fine, children, level, half)
    assert len(covered) < len(cells)
    for x in np.random.default_rng(3).random((300, 3)):
        assert np.isin(level.keys(level.cells_at(np.array([x, -x]))), level.keys(covered)).any()


def test_the_images_of_some_children_cover_them_and_little_else():
    group = Group.trivial(df.load("weyl").zone)
    level, rng = Level(np.array([5, 6, 7])), np.random.default_rng(4)
    cells = level.every_cell()
    chosen, fine = rng.random((len(cells), 8)) < 0.02, level.deeper()
    covered = Wedge(group).covering_images(level, cells, level, None, chosen)
    assert set(level.keys(covered)) == set(level.keys(level.children(cells, chosen) // 2))
    covered = Wedge(group).covering_images(level, cells, fine, None, chosen)
    assert set(fine.keys(covered)) >= set(fine.keys(level.children(cells, chosen)))


def test_spared_probes_lie_near_an_image_of_a_kept_one():
    mirror = Group.of(np.array([np.eye(3), np.diag([1, 1, -1])]), df.load("weyl").zone)
    for height, most in (0.5, 18), (0.3, 26):
        seeds, steps = round_place(np.array([0.1, 0.2, height]), 0.0)
        kept, _ = unrelated(seeds, steps, mirror, np.ones(3, bool))
        assert most - 5 <= len(kept) <= most
        assert (nearest_distances(np.vstack(mirror.images(kept)), seeds) < steps).all()
