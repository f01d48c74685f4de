"""Tracks of families whose events are known."""

import numpy as np
import pytest
import zoo
from helpers import (
    SY,
    SZ,
    VALLEYS,
    builtin,
    chern_number,
    distances,
    from_blocks,
    from_function,
    match,
    random_blocks,
    touchings,
    with_spin,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, sin

import diracfinder as df

HALDANE = 3 * np.sqrt(3) * 0.15
both_ways = pytest.mark.parametrize("sense", [1, -1])


def expect(track, events, tolerance=1e-9):
    """`events` are (kind, value, k); k is None where it is not known."""
    left = list(track.events)
    assert len(left) == len(events), track
    for kind, value, k in events:
        fits = [
            event
            for event in left
            if event.kind == kind
            and abs(event.value - value) <= tolerance
            and (k is None or distances([event.k], [k]).max() < 1e-6)
        ]
        assert fits, (kind, value, k, track)
        left.remove(fits[0])


@both_ways
def test_merging(sense):
    track = df.track("merging", "p", (0.3, 1.7)[::sense], occupied=1)
    expect(track, [("creation", 0.5, (0.5, 0.5)), ("annihilation", 1.5, (0, 0.5))])
    assert len(track.branches) == 2
    for branch in track.branches:
        assert (branch.start_reason, branch.end_reason) == ("creation", "annihilation")
        assert cos(2 * np.pi * branch.k[:, 0]) == pytest.approx(branch.values**2 - 1.25, abs=1e-9)
        assert np.abs(np.diff(branch.k, axis=0)).max() < 0.1
        for event in track.events:
            away = np.abs(branch.values - event.value)
            near = (away > 1e-8) & (away < 5e-3)
            apart = distances(branch.k[near], [event.k])[:, 0]
            power = np.polyfit(np.log(away[near]), np.log(apart), 1)[0]
            assert power == pytest.approx(0.5, abs=0.01)
    assert track.diagonalizations < 30 * df.find("merging").diagonalizations


def test_the_normal_form_and_the_opening_gap(merging_track):
    # Near (π, π) at p = 1/2, the bond is i (x + y) / 2 - (x² + y²) / 4.
    creation = merging_track.events[0]
    assert np.abs(creation.direction @ [1, -1]) == pytest.approx(np.sqrt(2), abs=1e-6)
    assert creation.mass == pytest.approx(2, rel=1e-4)
    assert creation.velocities == pytest.approx([np.sqrt(0.5)], rel=1e-6)
    before, after = merging_track.minima
    assert before.gap == pytest.approx(2 * (0.5 - before.values), abs=1e-8)
    assert after.gap == pytest.approx(2 * (after.values - 1.5), abs=1e-8)


@both_ways
def test_strained_graphene(sense):
    expect(df.track("strained-graphene", "t3", (1, 3)[::sense]), [("annihilation", 2, None)])


@both_ways
def test_haldane(sense):
    track = df.track("haldane", "m", (-1, 1)[::sense])
    expect(track, [("touching", -HALDANE, None), ("touching", HALDANE, None)])
    match(track.events, VALLEYS, 1e-6)


@both_ways
def test_weyl(sense):
    track = df.track("weyl", "m", (0.5, 3.5)[::sense])
    at_one = [("annihilation", 1, (0.5, 0, 0)), ("annihilation", 1, (0, 0.5, 0))]
    expect(track, [*at_one, ("creation", 1, (0, 0, 0.5)), ("annihilation", 3, (0, 0, 0))])
    for event in track.events:
        assert sorted(track.branches[index].charge for index in event.branches) == [-1, 1]


@both_ways
def test_bilayer_collision(sense):
    track = df.track("bilayer-graphene", "gamma3", (-0.3, 0.38)[::sense], occupied=2)
    expect(track, [("collision", 0, valley) for valley in VALLEYS])


@both_ways
def test_a_brief_pair(sense):
    def family(s):
        return builtin("merging", p=0.5 + 1e-6 - (s - 0.3137) ** 2)

    track = df.track(family, "s", (0, 1)[::sense])
    expect(track, [("creation", 0.3127, (0.5, 0.5)), ("annihilation", 0.3147, (0.5, 0.5))])


def test_kramers_pairs():
    track = df.track(lambda p: with_spin(builtin("merging", p=p)), "p", (0.3, 1.7))
    expect(track, [("creation", 0.5, (0.5, 0.5)), ("annihilation", 1.5, (0, 0.5))])
    assert [branch.multiplicity for branch in track.branches] == [4, 4]


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_three_bonds_obey_the_triangle_inequality(seed):
    rng = np.random.default_rng(seed)
    (a, b), phases = rng.uniform(0.3, 1.5, 2), np.exp(2j * np.pi * rng.random(3))

    def family(c):
        rows = zip(phases * [a, b, c], [(0, 0), (1, 0), (0, 1)], strict=True)
        return df.Model.from_hoppings(np.eye(2), [(t, 0, 1, cell) for t, cell in rows])

    track = df.track(family, "c", (abs(a - b) / 2, a + b + 0.4))
    expect(track, [("creation", abs(a - b), None), ("annihilation", a + b, None)])


@pytest.mark.parametrize(("size", "seed"), [(2, 0), (3, 2)])
def test_random_families_agree_with_find(size, seed):
    rng = np.random.default_rng(seed)
    base, change = (random_blocks(rng, size, 3, axes_only=True) for _ in range(2))

    def family(s):
        return from_blocks(np.eye(3), {cell: base[cell] + s * change[cell] for cell in base})

    track = df.track(family, "s", (0, 0.6), occupied=1)
    assert track.events
    for value in 0.05, 0.21, 0.38, 0.57:
        alive = [b for b in track.branches if b.values[0] < value < b.values[-1]]
        places = [[np.interp(value, b.values, k) for k in b.k.T] for b in alive]
        points = match(touchings(df.find(family(value), occupied=1)), places, 5e-3)
        assert [point.charge for point in points] == [branch.charge for branch in alive]
        assert sum(branch.charge for branch in alive) == 0


def test_a_jump_ends_the_branches_with_a_reason():
    track = df.track(lambda p: builtin("merging", p=p if p < 0.9 else 2.0), "p", (0.3, 1.2))
    expect(track, [("creation", 0.5, (0.5, 0.5))])
    assert [b.values[-1] for b in track.branches] == pytest.approx([0.9] * 2, abs=1e-3)
    assert all("jump" in branch.end_reason for branch in track.branches)
    assert any("stops at p" in warning for warning in track.warnings)


def test_points_that_turn_into_a_line_say_so():
    def family(s):
        return from_function(
            lambda x, y, z: (
                max(s, 0) * sin(x) * np.array([[0, 1], [1, 0]])
                + sin(z) * SY
                + (2.5 - cos(x) - cos(y) - cos(z)) * SZ
            ),
            3,
        )

    track = df.track(family, "s", (-0.3, 1))
    assert [b.values[0] for b in track.branches] == pytest.approx([0, 0], abs=1e-3)
    assert all("line" in branch.start_reason for branch in track.branches)


def test_a_failure_of_the_users_function_names_the_value():
    def family(p):
        return builtin("merging", p=p) if p < 1 else 1 / 0

    with pytest.raises(df.InputError, match=r"failed at p = 1\.\d+: ZeroDivisionError"):
        df.track(family, "p", (0.3, 1.7))


@pytest.mark.parametrize(
    ("source", "name", "bounds", "message"),
    [
        ("merging", "q", (0, 1), "no parameter 'q'"),
        ("merging", "p", (1, 1), "two different numbers"),
        ("merging", "p", (0, np.nan), "finite"),
        (lambda t: "graphene", "p", (0, 1), "no keyword 'p'"),
    ],
)
def test_bad_input(source, name, bounds, message):
    with pytest.raises(df.InputError, match=message):
        df.track(source, name, bounds)


def test_events_are_named_and_windings_told_apart():
    track = df.track(zoo.honeycomb_t3, "t3", (0, 1))
    expect(track, [("creation", 1 / 3, None)] * 3 + [("collision", 0.5, k) for k in VALLEYS])
    found = {(e.label, e.winding, e.location, e.orbit, e.dimension) for e in track.events}
    assert found == {("semi-Dirac point", 0, "M", 0, 0), ("quadratic band touching", 2, "K", 1, 0)}


def test_cones_turn_type_two():
    track = df.track("weyl", "w", (0, 3))
    assert not track.events
    assert [t.value for t in track.transitions] == pytest.approx([np.sqrt(3)] * 2, abs=1e-9)
    for transition in track.transitions:
        branch = track.branches[transition.branch]
        assert distances(branch.k, [transition.k]).max() < 1e-9
        assert branch.tilt == pytest.approx(branch.values / np.sqrt(3), abs=1e-9)
        assert np.abs(branch.velocities - [1, 1, np.sqrt(3) / 2]).max() < 1e-9


@pytest.mark.parametrize("handedness", [1, -1])
def test_the_chern_number_changes_at_each_touching(handedness):
    model = df.load("haldane", lattice=df.load("haldane").lattice * [1, handedness])
    first, second = df.track(model, "m", (-1, 1)).events
    assert (
        first.chern_change == -second.chern_change == handedness * chern_number(df.load("haldane"))
    )


def test_a_track_with_no_event_prints_its_smallest_gap():
    track = df.track(lambda s: builtin("haldane", t2=0, m=0.1 + (s - 0.3137) ** 2), "s", (0, 1))
    assert "smallest gap is 0.2, at s = 0.3137" in repr(track)
