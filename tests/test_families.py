"""A quick sample of the random families, and the textbook models that each kind stands for."""

import families
import numpy as np
import pytest
from helpers import SX, SY, SZ, builtin, from_function
from numpy import cos, sin

import diracfinder as df
from diracfinder.results.export import plain, to_csv
from diracfinder.tracking import boundaries, gap_tracker


@pytest.mark.parametrize("family", families.FAMILIES)
def test_a_random_family(family):
    families.run(family, 1)


def family_of(h, dimension, reach=1):
    return lambda **values: from_function(lambda *k: h(*k, **values), dimension, reach)


def bond(f):
    return np.array([[0, f], [np.conj(f), 0]])


def d_wave(x, y, mu=-1.0, s=0.0):
    return (-2 * cos(x) - 2 * cos(y) - mu) * SZ + ((cos(x) - cos(y)) / 2 + s) * SX


def in_a_field(x, y, h):
    return np.kron(d_wave(x, y), np.eye(2)) + h * np.kron(np.eye(2), SZ)


def test_four_boundaries_meet_at_corners():
    diagram = df.phases(family_of(d_wave, 2), {"mu": (-5, 5), "s": (-1.3, 1.3)})
    assert diagram.summary == "2 regions, 4 boundaries"
    for mu, s in np.random.default_rng(0).uniform((-5, -1.3), (5, 1.3), (200, 2)):
        assert diagram.at(mu=mu, s=s).points == 4 * (abs(mu) / 4 + abs(s) < 1)
    (marks,) = (line for line in df.plot.phases(diagram).lines if line.get_label() == "corner")
    corners = np.unique(marks.get_xydata().round(11), axis=0)
    assert corners.tolist() == [[-4, 0], [0, -1], [0, 1], [4, 0]]


def test_a_pump_closes_at_one_place(tmp_path):
    def rice_mele(x, dl, m):
        return bond(1 + dl + (1 - dl) * np.exp(1j * x)) + m * SZ

    diagram = df.phases(family_of(rice_mele, 1), {"dl": (-0.7, 0.9), "m": (-0.6, 1)})
    (closing,) = diagram.closings
    assert [*closing.values, *np.abs(closing.k), closing.energy] == pytest.approx(
        [0, 0, 0.5, 0], abs=1e-12
    )
    assert (diagram.summary, diagram.warnings) == ("1 region, 0 boundaries, 1 closing", ())
    diagram.save("pump.h5")
    assert plain(df.read("pump.h5")) == plain(diagram)
    assert to_csv(diagram).splitlines()[-1].startswith("closing,0,touching")
    assert [line.get_label() for line in df.plot.phases(diagram).lines] == ["closing"]


def test_a_pairing_that_changes_sign_parts_two_insulators():
    def d_plus_id(x, y, mu, d):
        pairing = (cos(x) - cos(y)) * SX + sin(x) * sin(y) * SY
        return (-2 * cos(x) - 2 * cos(y) - mu) * SZ + d * pairing

    diagram = df.phases(family_of(d_plus_id, 2), {"mu": (-3, -1), "d": (-0.7, 1)})
    (boundary,) = diagram.boundaries
    assert (boundary.kind, boundary.label) == ("touching", "nodal line")
    assert boundary.values[:, 1] == pytest.approx(0, abs=1e-12)
    # The sign of d is a rotation about z, which keeps the Chern number.
    assert [region.chern for region in diagram.regions] in ([2, 2], [-2, -2])


def test_a_field_opens_points_into_rings_that_then_join():
    track = df.track(family_of(in_a_field, 2), "h", (0, 1.5), occupied=2)
    assert not track.branches
    kinds = [(event.kind, event.dimension) for event in track.events]
    assert kinds == [("collision", 1)] * 4 + [("reconnection", 1)] * 6
    values = [0] * 4 + [3 / np.sqrt(17)] * 4 + [np.sqrt(2)] * 2
    assert [event.value for event in track.events] == pytest.approx(values, abs=1e-10)
    assert [interval.lines for interval in track.intervals] == [4, 2, 2]


def test_a_track_says_which_lines_persist():
    track = df.track(family_of(in_a_field, 2), "h", (0.1, 0.6), occupied=2)
    assert track.summary == "0 branches, no events; 4 nodal lines persist"
    assert to_csv(track).splitlines()[-1].endswith("0.6,4 nodal lines,0,4,,,,")


def test_branches_end_at_the_line_that_they_turn_into():
    def honeycomb(x, y, t):
        return bond(1 + np.exp(1j * x) + t * np.exp(1j * y))

    track = df.track(family_of(honeycomb, 2), "t", (0, 2))
    found = [(e.kind, e.dimension, round(e.value, 12), e.branches) for e in track.events]
    assert found == [("touching", 1, 0, (0, 1)), ("annihilation", 0, 2, (0, 1))]
    assert not track.warnings


def test_a_kink_that_opens_a_gap_is_an_event():
    track = df.track(lambda s: builtin("haldane", t2=0, m=max(s, 0)), "s", (-0.5, 1))
    assert [(e.kind, round(e.value, 9)) for e in track.events] == [("annihilation", 0)] * 2
    assert [interval.points for interval in track.intervals] == [2, 0]


def test_triple_weyl_points_merge_in_a_cubic_touching():
    def triple(x, y, z, m):
        return bond((sin(x) + 1j * sin(y)) ** 3) + (m - cos(x) - cos(y) - cos(z)) * SZ

    (event,) = df.track(family_of(triple, 3, 3), "m", (2.9, 3.9)).events
    assert (event.label, event.value) == ("cubic touching of triple Weyl points", pytest.approx(3))


def test_bisection_finds_the_events_that_no_minimum_led_to(monkeypatch):
    follow = gap_tracker.follow_minima

    def only_low_ones(bands, gap, starts, stride):
        low = gap.cluster.gap(bands.energies(starts)) < 0.02
        return follow(bands, gap, starts[low], stride) if low.any() else []

    monkeypatch.setattr(gap_tracker, "follow_minima", only_low_ones)
    track = df.track("haldane", "m", (-1, 1))
    assert [abs(event.value) for event in track.events] == pytest.approx([0.45 * 3**0.5] * 2)
    assert [abs(interval.chern) for interval in track.intervals] == [0, 1, 0]


def test_a_track_marks_what_it_cannot_mend(monkeypatch):
    monkeypatch.setattr(gap_tracker, "follow_minima", lambda *_: [])
    track = df.track("haldane", "m", (0, 1))
    assert track.summary == "0 branches, no events; 1 unknown part"
    low, high = track.intervals[1].values
    assert low < 0.45 * 3**0.5 < high < low + 2e-3
    assert (track.intervals[1].points, len(track.warnings)) == (None, 1)


def test_a_diagram_marks_what_it_cannot_mend(monkeypatch):
    monkeypatch.setattr(boundaries.Boundaries, "add", lambda *_: None)
    diagram = df.phases("haldane", {"m": (0, 1), "phi": (0.5, 2.6)})
    assert "unknown part" in diagram.summary and diagram.warnings
    verdicts = []
    for m, phi in np.random.default_rng(0).uniform((0, 0.5), (1, 2.6), (200, 2)):
        region = diagram.at(m=m, phi=phi)
        verdicts.append(region.summary)
        if region.summary == "unknown":
            assert (region.points, region.chern) == (None, None)
        else:
            assert abs(region.chern) == (m < 0.45 * 3**0.5 * sin(phi))
    assert set(verdicts) == {"unknown", "no touchings"}
    diagram.save("unknown.h5")
    assert plain(df.read("unknown.h5")) == plain(diagram)
    assert any(patch.get_hatch() for patch in df.plot.phases(diagram).patches)
    df.plot.report(diagram, "unknown.html")
