"""On generated models, the answer does not change with basis, cell, origin, supercell or unit."""

import numpy as np
import pytest
from generators import Disguise, nodes_at, soft_lines
from helpers import (
    from_blocks,
    from_function,
    lines_of,
    match,
    random_blocks,
    supercell,
    touchings,
)
from hypothesis import example, given, settings
from hypothesis import strategies as st

import diracfinder as df

seeds = st.integers(0, 10**6)


@settings(max_examples=30)
@given(seeds, st.integers(2, 3))
def test_nodes_in_closed_form(seed, dimension):
    rng = np.random.default_rng(seed)
    (h, angles), disguise = nodes_at(rng, dimension), Disguise.drawn(rng, dimension)
    result = df.find(disguise.model(h), occupied=disguise.occupied())
    match(touchings(result), disguise.k(angles), 1e-9)
    assert not result.manifolds


@settings(max_examples=9)
@given(seeds, st.sampled_from([(2, True), (3, False), (3, True)]))
def test_a_random_model_in_disguise(seed, kind):
    (dimension, real), rng = kind, np.random.default_rng(seed)
    blocks = random_blocks(rng, 3, dimension, real, axes_only=True)
    model, disguise = from_blocks(np.eye(dimension), blocks), Disguise.drawn(rng, dimension, 3)
    hidden = disguise.model(lambda *angles: model.hamiltonian(np.divide(angles, 2 * np.pi)))
    plain, other = df.find(model, occupied=1), df.find(hidden, occupied=disguise.occupied())
    places = [disguise.k(2 * np.pi * point.k) for point in touchings(plain)]
    found = match(touchings(other), places, 1e-9)
    assert [(p.kind, p.charge) for p in found] == [(p.kind, p.charge) for p in touchings(plain)]
    assert [m.closed for m in lines_of(other)] == [m.closed for m in lines_of(plain)]
    assert len(other.junctions) == len(plain.junctions)


@settings(max_examples=4)
@given(seeds)
def test_a_supercell_folds_the_nodes(seed):
    h, angles = nodes_at(np.random.default_rng(seed), 2)
    result = df.find(supercell(from_function(h, 2), 2), occupied=4)
    match(touchings(result), angles / np.pi, 1e-9)


@settings(max_examples=5)
@given(st.floats(-4.3, -3.3), st.floats(-3, -2), st.floats(-1.5, -0.7))
@example(-3.7, -2.7, -1.3)
@example(-4.3, -2, -1.3)
def test_the_slope_beside_a_soft_line_is_no_feature(least, along_x, along_y):
    model = from_function(soft_lines(10**least, 10**along_x, 10**along_y), 3, reach=2)
    result = df.find(model, gap_tol=1e-4)
    assert [line.closed for line in lines_of(result)] == [True] * 4
    assert not touchings(result) and not result.junctions
    for line in result.manifolds:
        assert np.sin(2 * np.pi * line.k[:, 0]) == pytest.approx(0, abs=1e-6)
