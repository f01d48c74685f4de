"""Runs the iteration from seeds, and hands the ends of the runs on by their gap."""

import numpy as np

from diracfinder.arrays import Array, length, nearest_image, separations
from diracfinder.hamiltonian.bands import Bands
from diracfinder.hamiltonian.cells import Level
from diracfinder.hamiltonian.neighbourhoods import is_near
from diracfinder.scales import NOISE_MARGIN, SIMPLE_ERROR
from diracfinder.search.descents import bound_for, descend_to_new
from diracfinder.search.features import COMPACT, Features, Minimum, Touching
from diracfinder.search.minima import add_minimum, companion_seeds, listed_minima
from diracfinder.search.touchings import add_touchings
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.minimiser import Settled, settle
from diracfinder.solvers.newton import Runs, newton
from diracfinder.symmetry.group import Group, classes_of


def iterate_task(bands: Bands, starts: Array, max_step: Array, gap: Gap, polish: bool) -> Runs:
    """The iteration alone, for seeds of which only touchings are wanted."""
    return newton(bands, starts, gap.cluster, gap.scales, max_step, polish=polish)


def settle_task(
    bands: Bands, starts: Array, max_step: Array, descend: Array, gap: Gap, known: Array | None
) -> Settled:
    """The iteration, and then the minimiser where it fails."""
    abandon = None if known is None else bound_for(known, starts)
    return settle(bands, starts, gap.cluster, gap.scales, max_step, descend, abandon)


def probe(features: Features, starts: Array, max_step: float) -> None:
    """Iterate from these points, and keep the touchings."""
    gap = features.gap

    def iterate(x: Array, polish: bool) -> Runs:
        rows = x, np.full(len(x), max_step)
        return features.runner.map(iterate_task, Runs, rows, gap, polish, samples=5)

    # Runs into a singular line converge slowly, so they are dropped before they are polished.
    if any(edge.is_singular for edge in features.network.edges):
        starts = iterate(starts, polish=False).x
        starts = starts[~features.network.in_tubes(starts)]
    if len(starts):
        add_touchings(features, iterate(starts, polish=True))


def settle_seeds(
    features: Features, starts: Array, max_step: Array, descend: Array, known: Array | None = None
) -> None:
    """Take these points to touchings or minima, and keep both; but not to the `known` places."""
    rows, samples = (starts, max_step, descend), 5 if known is None else 2
    runs = features.runner.map(settle_task, Settled, rows, features.gap, known, samples=samples)
    add_touchings(features, runs.runs)
    gaps = features.gap.cluster.gap(runs.energies)
    is_open = (gaps > features.gap.scales.gap_tol) & features.gap.in_box(runs.x)
    for x in runs.x[is_open & ~runs.converged & (gaps <= features.gap.max_gap)]:
        # Descents into a flat touching only crawl.
        features.unsettled += not any(
            not point.linear and length(nearest_image(point.x - x)) < COMPACT
            for point in features.points
        )
    wanted = (
        is_open
        & runs.converged
        & features.gap.in_window(features.gap.cluster.energy(runs.energies))
    )
    for run in np.flatnonzero(wanted)[gaps[wanted].argsort(kind="stable")]:
        minimum = Minimum(runs.x[run], runs.energies[run], runs.runs.iterates(run))
        add_minimum(features, minimum, runs.flat[run])


def seek_companions(features: Features, farthest: float) -> None:
    """Descend from round each minimum, for others too near it for the cells to tell apart.

    One minimum serves for its class, since the images of what is found are seeds in their turn.
    """
    done: list[Minimum] = []
    while fresh := [m for m in listed_minima(features) if m not in done and not m.extended]:
        known = np.array([m.x for m in done + fresh])
        leaders = np.unique(classes_of(features.group.partners(known)))
        x = known[leaders[leaders >= len(done)]]
        done += fresh
        if not len(x):
            return
        seeds, distances = companion_seeds(features, x, farthest)
        if not len(seeds):
            return
        images = features.group.images(known).reshape(-1, known.shape[1])
        probes = descend_to_new(features, seeds, distances / 2, images)
        if (new := probes.converged & ~probes.abandoned).any():
            unsettled = features.unsettled
            settle_seeds(features, probes.x[new], distances[new] / 2, new[new])
            features.unsettled = unsettled  # these were spare seeds, and stood for no cell


def seed_images(features: Features) -> None:
    """Iterate from every image of every point, minimum and sheet, so that each is verified.

    Under noise, one of each set of exact partners is solved first, and the others start there.
    """
    group, exact = features.group, features.group.exact_part
    # Under noise, an image counts as found only where something lies as near as noise can move it.
    distance = max(SIMPLE_ERROR, group.noise / features.gap.scales.width * (not group.is_exact))
    done: set[Touching | Minimum] = set()
    # Noise can lead to new places. Their images get a turn, unless they came from one that near.
    for within in () if group.is_exact else (distance, max(distance, group.match)):
        _seed_round(features, group, exact, done, within)
    if len(exact) > 1:
        _seed_round(features, exact, exact.subset(np.array([0])), set(), distance)


def _seed_round(
    features: Features, group: Group, alike: Group, done: set[Touching | Minimum], within: float
) -> None:
    """Seed the images under `group` of what is not yet `done`, but only one of any that `alike`
    relates, and none that is `within` this distance of something known."""
    gap = features.gap
    limit, listed = gap.max_gap + NOISE_MARGIN * group.noise, set(listed_minima(features))
    low = [m for m in features.minima if m in listed or gap.cluster.gap(m.energies) <= limit]
    items: list[Touching | Minimum] = [*features.points, *(m for m in low if not m.extended)]
    found = [
        (item.x, getattr(item, "radius", 0.0), isinstance(item, Minimum))
        for item in items
        if item not in done
    ]
    found += [(sheet.x[len(sheet.x) // 3], 0.0, False) for sheet in features.sheets if not done]
    done.update(items)
    if not found:
        return
    x, reaches, downhill = map(np.array, zip(*found, strict=True))
    images = group.images(x)
    # Noise can leave a point just off its axis, with several images in one closed set.
    repeats = np.zeros(images.shape[:2], bool)
    for n in np.flatnonzero(reaches > within):
        apart = separations(images[:, n], images[:, n])
        repeats[:, n] = np.tril(apart < reaches[n], -1).any(axis=1)
    images = images[1:].reshape(-1, x.shape[1])
    known = alike.images(np.vstack([x, *(item.x for item in items)])).reshape(-1, x.shape[1])
    fresh = np.flatnonzero(~is_near(known, images, within) & ~repeats[1:].ravel())
    if not len(fresh):
        return
    downhill = np.tile(downhill, len(group) - 1)
    fresh = fresh[downhill[fresh] | ~features.near_points(images[fresh])]
    boxes = Level(np.full(x.shape[1], int(1 / within)))
    fresh = fresh[boxes.one_per_cell(alike.images(images[fresh]))]
    if len(fresh):
        # However exact an operation, a soft cone's image can lie as far off as its closed set
        # reaches.
        farthest = max(features.group.match, reaches.max())
        steps, unsettled = np.full(len(fresh), farthest), features.unsettled
        # Under noise, the images of a class gather round each of its members.
        found_already = None if group.is_exact else known
        settle_seeds(features, images[fresh], steps, downhill[fresh], found_already)
        features.unsettled = unsettled
