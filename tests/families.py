"""Random families whose tracks and diagrams are known in closed form. Each checks one of its own.

    python tests/families.py [FIRST:LAST] [FAMILY ...]

runs these seeds of each, and prints the failures. `test_families.py` keeps a small sample.
"""

import itertools
import sys
import time

import numpy as np
from generators import Disguise
from helpers import SX, SY, SZ
from numpy import cos, pi, sin

import diracfinder as df

SPIN_ONE = np.array(
    [[[0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, 1], [0, 0, 0], [1, 0, 0]], np.zeros((3, 3))],
    complex,
)
SPIN_ONE[2, 1, 2], SPIN_ONE[2, 2, 1] = -1j, 1j
SIGNS = np.array(list(itertools.product((1, -1), repeat=2)))


def tracked(rng, h, dimension, bounds, size=2, below=None):
    """The track of h(u, *angles), in a disguise."""
    disguise = Disguise.drawn(rng, dimension, size)
    occupied = disguise.occupied(below or size // 2)

    def family(u):
        return disguise.model(lambda *k: h(u, *k))

    track = df.track(family, "u", bounds, occupied=occupied, workers=1)
    assert "unknown" not in track.summary, track.summary
    values = np.array([*bounds, *(event.value for event in track.events)])
    for branch in track.branches:
        assert np.abs(branch.values[[0, -1], None] - values).min(axis=1).max() < 1e-7
    return track


def mapped(rng, h, dimension, ranges=((-1, 1), (-1, 1)), size=2):
    """The diagram of h(u, v, *angles), in a disguise."""
    disguise = Disguise.drawn(rng, dimension, size)

    def family(u, v):
        return disguise.model(lambda *k: h(u, v, *k))

    ranges = dict(zip("uv", ranges, strict=True))
    diagram = df.phases(family, ranges, occupied=disguise.occupied(size // 2), workers=1)
    assert "unknown" not in diagram.summary, diagram.summary
    return diagram


def affine(rng, centre, slope):
    """A random map from (u, v) to two numbers round `centre`, often along the axes."""
    turn = rng.uniform(0, 2 * pi) * (rng.random() < 0.6)
    matrix = slope * rng.uniform(0.7, 1.3, 2) * [[cos(turn), sin(turn)], [-sin(turn), cos(turn)]]
    middle = np.add(centre, rng.uniform(-0.2, 0.2, 2))
    return lambda u, v: middle + matrix @ (u, v)


def has_events(track, wanted):
    """`wanted` holds (value, kind, dimension), once for all the events that share them."""
    found = [(event.value, event.kind, event.dimension) for event in track.events]
    same = [[abs(f[0] - w[0]) < 1e-7 and f[1:] == w[1:] for w in wanted] for f in found]
    same = np.reshape(same, (len(found), len(wanted)))
    assert same.any(axis=0).all() and same.any(axis=1).all(), f"{found}, wanted {wanted}"


def has_regions(rng, diagram, margins, read, truth):
    """`margins(u, v)` holds numbers of which one is 0 on each boundary."""
    low, high = np.transpose(diagram.ranges)
    for u, v in rng.uniform(low, high, (150, 2)):
        if np.abs(margins(u, v)).min() > 0.01:
            assert read(diagram.at(u=u, v=v)) == truth(u, v), f"wrong at {u:.3f}, {v:.3f}"
    for boundary in diagram.boundaries:
        assert max(np.abs(margins(*place)).min() for place in boundary.values) < 1e-7


def weyl_plane(rng):
    """3D: a pair of Weyl points on each invariant line whose mass lies between -1 and 1."""
    ma = affine(rng, (1.5, 0.9), 0.8)

    def h(u, v, x, y, z):
        m, a = ma(u, v)
        return sin(x) * SX + sin(y) * SY + (m - a * cos(x) - 0.7 * cos(y) - cos(z)) * SZ

    def margins(u, v):
        m, a = ma(u, v)
        return 1 - np.abs(m - SIGNS @ (a, 0.7))

    diagram = mapped(rng, h, 3)
    has_regions(rng, diagram, margins, lambda r: r.points, lambda *p: 2 * sum(margins(*p) > 0))
    assert not diagram.closings


def three_bands(rng):
    """Spin 1: three bands meet where a mass vanishes, and the Chern number changes by 2."""
    a, low = rng.uniform(0.3, 1.7), rng.uniform(-3, 0)

    def h(u, x, y):
        return np.tensordot([sin(x), sin(y), u - a * cos(x) - cos(y)], SPIN_ONE, 1)

    track, roots = tracked(rng, h, 2, (low, low + 3), 3, rng.integers(1, 3)), SIGNS @ (a, 1)
    has_events(track, [(u, "touching", 0) for u in roots if low < u < low + 3])
    for part in track.intervals:
        assert abs(part.chern) == abs(np.sign(np.mean(part.values) - roots) @ SIGNS.prod(axis=1))
    change = track.intervals[-1].chern - track.intervals[0].chern
    assert sum(event.chern_change for event in track.events) == change


def winding_parameter(rng):
    """The parameter enters through a sine, so that points come and go several times."""
    dimension, size, rate = rng.integers(2, 4), rng.uniform(1.02, 1.8), rng.uniform(3, 9)
    phase = rng.uniform(0, 2 * pi)

    def h(u, x, y, z=pi / 2):
        mass = size * sin(rate * u + phase)
        return (
            (cos(x) - mass) * SX + (cos(y) - 0.3 * np.exp(u)) * SZ + cos(z) * (dimension > 2) * SY
        )

    turns, edge = pi * np.arange(-1, 7), np.arcsin(1 / size)
    wanted = [((t - edge - phase) / rate, "creation", 0) for t in turns]
    wanted += [((t + edge - phase) / rate, "annihilation", 0) for t in turns]
    has_events(tracked(rng, h, dimension, (0, 1)), [w for w in wanted if 0 < w[0] < 1])


def ends_at_events(rng):
    """The range runs exactly from one event to the next: of points, of a ring, or of a mass."""
    a, case = rng.uniform(0.4, 0.9), rng.integers(3)
    dimension, bounds, kinds = [
        (2, (1 - a, 1 + a), ("creation", "annihilation")),
        (2, (1 - a, 1 + a), ("touching", "touching")),
        (3, (2 - a, 2 + a), ("reconnection", "annihilation")),
    ][case]

    def h(u, x, y, z=0):
        if case == 0:
            return (u + cos(x) + a * cos(y)) * SX + (sin(x) + a * sin(y)) * SY
        if case == 1:
            return sin(x) * SX + sin(y) * SY + (u - a * cos(x) - cos(y)) * SZ
        return sin(z) * SY + (u - a * cos(x) - cos(y) - cos(z)) * SZ

    wanted = [(u, kind, dimension - 2) for u, kind in zip(bounds, kinds, strict=True)]
    has_events(tracked(rng, h, dimension, bounds), wanted)


def breathing_ring(rng):
    """A ring shrinks to a point and grows again; or one appears at a single value, as a point."""
    value, sign, dimension = rng.uniform(-0.6, 0.6), rng.choice([1, -1]), rng.integers(2, 4)

    def h(u, x, y, z=0):
        mass = 3 - 0.5 * sign * (u - value) ** 2 - cos(x) - cos(y) - cos(z)
        return sin(z) * SY + mass * SZ

    track = tracked(rng, h, dimension, (-1, 1))
    has_events(track, [(value, "collision", 1) if sign > 0 else (value, "touching", 0)])
    assert [part.lines for part in track.intervals] == [int(sign > 0)] * 2


def brief_surface(rng):
    """The pairing vanishes at one value, linearly, with a kink or as a square."""
    value, dimension, mass = rng.uniform(-0.6, 0.6), rng.integers(2, 4), rng.uniform(0.4, 1.2)
    second = [lambda t: t, abs, lambda t: t * t][rng.integers(3)]

    def h(u, x, y, z=0):
        pairing = (u - value) * sin(x) * SX + second(u - value) * sin(y) * SY
        return pairing + (3 - mass - cos(x) - cos(y) - cos(z)) * SZ

    track = tracked(rng, h, dimension, (-1, 1))
    has_events(track, [(value, "touching", dimension - 1)])
    if dimension == 2:
        assert abs(track.events[0].chern_change) == 2 * (second(-1) > 0)


def kitaev_plane(rng):
    """1D: two lines on which the gap closes, and a third that ends on both."""
    md = affine(rng, (0, 0), 1.4)

    def h(u, v, x):
        mu, pairing = md(u, v)
        return (mu - 0.7 * cos(x)) * SZ + pairing * sin(x) * SY

    def margins(u, v):
        mu, pairing = md(u, v)
        return [abs(mu) - 0.7, pairing if abs(mu) < 0.7 + 1e-7 else 1]

    def phase(place):
        mu, pairing = md(*place)
        return np.sign(mu) if abs(mu) > 0.7 else 2 * np.sign(pairing)

    diagram = mapped(rng, h, 1)
    has_regions(rng, diagram, margins, lambda r: phase(r.values), lambda *place: phase(place))
    assert not diagram.closings


def ring_plane(rng):
    """3D: a ring is born, and then joins its images to make two open lines."""
    ma = affine(rng, (2.4, 0.6), 0.2)

    def h(u, v, x, y, z):
        m, a = ma(u, v) * (2, 1) - (2.7, 0)
        return sin(z) * SY + (m - a * cos(x) - cos(y) - cos(z)) * SZ

    def margins(u, v):
        m, a = ma(u, v) * (2, 1) - (2.7, 0)
        return np.r_[m - 1 - SIGNS @ (a, 1), m + 1 - SIGNS @ (a, 1)]

    def lines(u, v):
        return [0, 1, 2, 1, 0][sum(margins(u, v)[:4] > 0)]

    def read(region):
        return 0 if region.summary == "no touchings" else int(region.summary.split()[0])

    has_regions(rng, mapped(rng, h, 3), margins, read, lines)


def along_the_edge(rng):
    """The gap closes along the plot's edge, and on a boundary that runs into it."""
    a, top = rng.uniform(0.5, 1.5), rng.uniform(0.5, 1)

    def h(u, v, x, y):
        return v * sin(x) * SX + sin(y) * SY + (u + 0.3 * v - a * cos(x) - cos(y)) * SZ

    def margins(u, v):
        return np.r_[u + 0.3 * v - SIGNS @ (a, 1), v]

    def chern(u, v):
        return abs(np.sign(margins(u, v)[:4]) @ SIGNS.prod(axis=1)) / 2

    diagram = mapped(rng, h, 2, ((a + 0.4, a + 1.6), (0, top)))
    has_regions(rng, diagram, margins, lambda region: abs(region.chern), chern)
    assert any(np.abs(boundary.values[:, 1]).max() < 1e-9 for boundary in diagram.boundaries)


def two_masses(rng):
    """2D, four bands: two masses that anticommute must both vanish, at one place."""
    masses = affine(rng, (0, 0), 0.6)

    def h(u, v, x, y):
        first, second = masses(u, v)
        cone = sin(x) * SX + sin(y) * SY + (first + 2 - cos(x) - cos(y)) * SZ
        return np.kron(cone, SZ) + second * np.kron(np.eye(2), SX)

    diagram = mapped(rng, h, 2, size=4)
    assert (len(diagram.regions), len(diagram.boundaries), len(diagram.closings)) == (1, 0, 1)
    assert np.abs(masses(*diagram.closings[0].values)).max() < 1e-7


FAMILIES = [weyl_plane, three_bands, winding_parameter, ends_at_events, breathing_ring]
FAMILIES += [brief_surface, kitaev_plane, ring_plane, along_the_edge, two_masses]


def run(family, seed):
    family(np.random.default_rng([seed, *family.__name__.encode()]))


if __name__ == "__main__":
    span, *names = sys.argv[1:] or ["0:40"]
    seeds = range(*map(int, span.split(":")))
    for family in (f for f in FAMILIES if f.__name__ in names or not names):
        right, times = 0, []
        for seed in seeds:
            start = time.process_time()
            try:
                run(family, seed)
                right += 1
            except Exception as error:
                print(f"  {family.__name__} {seed}: {error!r:.300}")
            times.append(time.process_time() - start)
        print(
            f"{family.__name__}: {right} of {len(seeds)} right, median {np.median(times):.1f} s, "
            f"longest {max(times):.1f} s",
            flush=True,
        )
