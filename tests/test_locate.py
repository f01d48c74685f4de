"""The iteration on the paper's own examples."""

import numpy as np
import paper
import pytest
from helpers import SX, SZ
from hypothesis import given
from hypothesis import strategies as st

import diracfinder as df


def starts(centre, spread, count=20):
    return centre + np.random.default_rng(1).uniform(-spread, spread, (count, len(centre)))


@given(st.integers(0, 10**6), st.booleans())
def test_a_linear_2x2_family_takes_one_step(seed, analytic):
    rng = np.random.default_rng(seed)
    terms = rng.normal(size=(3, 2, 2))
    terms += terms.swapaxes(1, 2)
    entries = np.array([terms[:, 0, 0] - terms[:, 1, 1], terms[:, 0, 1]])
    found = df.locate(
        lambda x: terms[0] + x[0] * terms[1] + x[1] * terms[2],
        rng.normal(size=2),
        derivative=(lambda x: terms[1:]) if analytic else None,
    )
    assert (found.kind, found.steps) == ("dirac", 1)
    assert found.x == pytest.approx(np.linalg.solve(entries[:, 1:], -entries[:, 0]), abs=1e-11)


def test_every_cone_reached_solves_both_equations():
    runs = [df.locate(paper.several_cones, start) for start in starts(np.zeros(2), 3, 40)]
    cones = [paper.several_cones(run.x) for run in runs if run.kind == "dirac"]
    assert len(cones) > 20
    assert max(max(abs(a[0, 0] - a[1, 1]), abs(a[0, 1])) for a in cones) < 1e-12


def test_real_convergence_is_quadratic():
    orders = []
    for start in starts(np.full(2, np.pi / 3), 0.5):
        found = df.locate(paper.real_4x4, start, bands=(1, 2))
        assert found.kind == "dirac"
        assert found.steps <= 5
        assert found.x == pytest.approx([np.pi / 3] * 2, abs=1e-12)
        assert found.energy == pytest.approx(1, abs=1e-12)
        errors = np.linalg.norm(found.history - np.pi / 3, axis=1)
        first, second, third = errors[errors > 1e-12][-3:]
        orders.append(np.log(third / second) / np.log(second / first))
    assert np.median(orders) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("sign", [1, -1])
def test_complex_hermitian(sign):
    exact = sign * np.array([1.8234765819, 1.8234765819, 0])
    for start in starts(exact, 0.15, 6):
        found = df.locate(paper.complex_10x10, start, bands=(5, 6))
        assert found.kind == "dirac"
        assert found.x == pytest.approx(exact, abs=1e-9)
        assert found.energy == pytest.approx(3, abs=1e-12)


@pytest.mark.parametrize("angle", np.linspace(0, 2 * np.pi, 12, endpoint=False))
def test_a_cone_is_told_from_a_near_miss(angle):
    start = np.array([np.cos(angle), np.sin(angle)]) / 2
    cone, miss = (df.locate(paper.avoided(epsilon), start) for epsilon in (0, 1e-4))
    assert (cone.kind, miss.kind) == ("dirac", "avoided")
    assert cone.x == pytest.approx([0, 0], abs=1e-12)
    assert miss.x == pytest.approx([0, 0], abs=1e-6)
    assert miss.gap == pytest.approx(2e-4, rel=1e-6)


@pytest.mark.parametrize("start", [(0.8 * np.pi, 0.8 * np.pi), (0.8 * np.pi, 1.2 * np.pi)])
def test_merging_points(start):
    cone, merged, gapped = (df.locate(paper.merging(p), start) for p in (0.6, 0.5, 0.45))
    assert (cone.kind, merged.kind, gapped.kind) == ("dirac", "degenerate", "avoided")
    assert np.cos(cone.x[0]) == pytest.approx(0.6**2 - 1.25, abs=1e-12)
    assert merged.x == pytest.approx([np.pi] * 2, abs=1e-6)
    assert gapped.x == pytest.approx([np.pi] * 2, abs=1e-6)
    assert gapped.gap == pytest.approx(0.1, abs=1e-12)


def test_triple_point():
    runs = [df.locate(paper.triple, s, bands=(0, 1, 2)) for s in starts(np.zeros(5), 0.2)]
    assert {run.kind for run in runs} == {"dirac"}
    assert max(np.abs(run.x).max() for run in runs) < 1e-12
    assert 4 <= np.median([run.steps for run in runs]) <= 6


def test_a_gap_that_falls_for_ever_gets_no_kind():
    found = df.locate(lambda x: SZ / np.log(np.e + x[0] ** 2) + 0 * SX, [3.0])
    assert found.kind is None


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_does_not_matter(unit):
    found = df.locate(lambda x: unit * paper.real_4x4(x), [1.2, 0.8], bands=(1, 2))
    assert found.kind == "dirac"
    assert found.x == pytest.approx([np.pi / 3] * 2, abs=1e-12)


@pytest.mark.parametrize(
    ("matrix", "bands", "message"),
    [
        (paper.real_4x4, (3, 4), "has 4 eigenvalues"),
        (paper.real_4x4, (0, 2), "consecutive"),
        (paper.real_4x4, (0.0, 1.0), "consecutive"),
        (lambda x: [[0, 1], [2, 0]], (0, 1), "not symmetric or Hermitian"),
        (lambda x: [[np.nan, 0], [0, 0]], (0, 1), "NaN"),
        (lambda x: 1 / 0, (0, 1), "failed at x"),
    ],
)
def test_bad_input(matrix, bands, message):
    with pytest.raises(df.InputError, match=message):
        df.locate(matrix, [1.0, 1.0], bands=bands)
