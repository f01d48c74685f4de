"""`certify=True`, and the bound on which it rests."""

from functools import partial

import numpy as np
import pytest
from helpers import builtin, distances, from_blocks, match, random_blocks, touchings
from hypothesis import given, settings
from hypothesis import strategies as st

import diracfinder as df
from diracfinder.adapters.builtin import builtin_files
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import corner_signs
from diracfinder.search.bounds import Remainder, bound_cells
from diracfinder.search.options import Options
from diracfinder.search.proof import prove
from diracfinder.search.symmetry_bound import proved_symmetry
from diracfinder.solvers.target import Cluster
from diracfinder.survey import survey
from diracfinder.workers.runner import Resources


@pytest.mark.parametrize("name", builtin_files())
def test_every_builtin_model_certifies(name):
    result = df.find(name, certify=True)
    assert (result.certificate.complete, result.certificate.unresolved) == (True, 0)
    radius = result.certificate.radius / result.model.zone.units.max()
    assert radius <= (0.01 if result.manifolds else 1e-3)
    assert result.summary == df.find(name).summary


@pytest.mark.parametrize("name", ["graphene", "weyl"])
def test_a_withheld_node_is_not_proved_away(name):
    model = df.load(name)
    found = survey(model, Options(), Resources())
    (features,) = found.found
    withheld = features.points.pop()
    proof = prove(features, model.zone, found.plan.grid, 20_000, uncover=False)
    assert proof.share > 0
    assert distances(proof.left, [withheld.x]).max() < 1e-3
    assert prove(features, model.zone, found.plan.grid, 100_000).share == 0
    assert distances([features.points[-1].x], [withheld.x]).max() < 1e-12


def test_the_proof_adds_what_the_search_missed(monkeypatch):
    expected = [point.k for point in touchings(df.find("weyl"))]
    monkeypatch.setattr(
        "diracfinder.survey.search", lambda _, found, *rest, **options: [[]] * len(found)
    )
    result = df.find("weyl", certify=True)
    assert sum(point.charge for point in match(result.points, expected, 1e-12)) == 0
    assert result.certificate.complete


def test_a_spent_budget_is_admitted():
    result = df.find(builtin("double-weyl"), certify=600, symmetry=False)
    assert not result.certificate.complete
    assert 0 < result.certificate.unresolved < 1
    assert len(result.certificate.unproven_k)
    assert any("unproven" in warning for warning in result.warnings)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(2, 6),
    dimension=st.integers(1, 3),
    side=st.sampled_from([1e-4, 3e-3, 0.02, 0.1]),
    with_matrix=st.booleans(),
)
def test_the_bound_lies_below_every_sampled_gap(seed, size, dimension, side, with_matrix):
    rng = np.random.default_rng(seed)
    model = from_blocks(np.eye(dimension), random_blocks(rng, size, dimension, reach=1 + seed % 2))
    bands, split = Bands(model.table.hoppings), int(rng.integers(1, size))
    half, centres = side * rng.uniform(0.5, 1, dimension), rng.random((30, dimension))
    remainder = Remainder.of(bands.series, half, with_matrix)
    bounds = bound_cells(bands, centres, half, Cluster(split - 1, split, split + 1), remainder)
    inside = np.vstack([corner_signs(dimension), rng.uniform(-1, 1, (40, dimension))]) * half
    energies = np.linalg.eigvalsh(model.hamiltonian(centres[:, None] + inside)) - bands.offset
    below, above = energies[..., split - 1], energies[..., split]
    assert (bounds.gap <= (above - below).min(axis=1)).all()
    assert (bounds.ceiling >= below.max(axis=1)).all()
    assert (bounds.floor <= above.min(axis=1)).all()
    assert side > 1e-4 or (bounds.gap > 0).any()


@pytest.mark.parametrize("breaking", [0, 1e-7, 1e-3])
def test_the_bound_on_a_broken_symmetry_holds_everywhere(breaking):
    """The C4 of a two-band model, broken by a random term."""
    rng = np.random.default_rng(0)
    exact = df.load("weyl")
    blocks = dict(
        zip(
            map(tuple, exact.table.hoppings.cells.tolist()),
            exact.table.hoppings.blocks(),
            strict=True,
        )
    )
    for cell, block in random_blocks(rng, 2, 3).items():
        blocks[cell] = blocks.get(cell, 0) + breaking * block
    model = from_blocks(np.eye(3), blocks)
    group = survey(exact, Options(), Resources()).group
    proved = proved_symmetry(model.table, model.zone, group, limit=1.0)
    assert len(proved.group) == len(group) == 16
    k = rng.random((300, 3))
    levels = np.array([np.linalg.eigvalsh(model.hamiltonian(k @ m)) for m in group.matrices])
    assert np.abs(levels - levels[0]).max() <= proved.breaking < 1e-10 + 1e3 * breaking
    strict = proved_symmetry(model.table, model.zone, group, limit=1e-10)
    assert len(strict.group) == (1 if breaking else 16)


def test_a_proof_in_one_wedge_notices_a_missing_image():
    model = df.load("weyl")
    found = survey(model, Options(), Resources())
    symmetry = proved_symmetry(model.table, model.zone, found.group, 1e-10)
    (features,) = found.found
    proof = partial(prove, features, model.zone, found.plan.grid, 20_000, symmetry=symmetry)
    assert proof(uncover=False).share == 0
    for _ in features.points[:]:
        lost = features.points.pop(0)
        assert distances(proof(uncover=False).left, [lost.x]).min() < 1e-3
        assert proof().share == 0 and len(features.points) == 2
