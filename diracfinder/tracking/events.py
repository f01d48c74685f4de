"""The record of an event: the touching there, its normal form, and the change of Chern number."""

from dataclasses import replace
from typing import Any

import numpy as np

from diracfinder.arrays import Array, length
from diracfinder.classification.describe_points import describe_touchings
from diracfinder.classification.enclosure import enclose
from diracfinder.classification.flux import berry_charge
from diracfinder.classification.labels import manifold_label, merged_label
from diracfinder.classification.records import Point
from diracfinder.classification.velocities import half_spread, principal_axes
from diracfinder.explanation.local_model import cartesian_steps
from diracfinder.explanation.lowdin import expansion_of
from diracfinder.hamiltonian.eigen import eigenvalues
from diracfinder.hamiltonian.large import SPARSE_FROM
from diracfinder.scales import FLAT_ERROR, SIMPLE_ERROR
from diracfinder.search.features import Features, Touching
from diracfinder.search.touchings import as_point
from diracfinder.search.validation import snapped
from diracfinder.solvers.deflation import numerical_rank
from diracfinder.solvers.gap import Gap
from diracfinder.solvers.newton import newton
from diracfinder.solvers.target import expand
from diracfinder.symmetry.group import Group
from diracfinder.tracking.event_kinds import extent_at
from diracfinder.tracking.family_bands import FamilyBands
from diracfinder.tracking.meetings import Meeting
from diracfinder.tracking.track_records import Event
from diracfinder.workers.runner import Resources, Runner

# The bands are kept this far in u before and after an event, on this many points of a line.
CUT_STEP, CUT_SAMPLES, LEAST_CUT = 0.04, 41, 0.05
# The error of a value is this multiple of the solver's own estimate.
ERROR_MARGIN = 3.0
_SHARED = "label", "winding", "cut_values", "cut_offsets", "cut_energies"


def touching_at(
    bands: FamilyBands, gap: Gap, x: Array, others: Array | None = None
) -> Point | None:
    """The record of the isolated touching at (x, u), with other touchings at that u if known."""
    u, zone = x[bands.dimension :], bands.family.zone_at(x[bands.dimension :])
    with bands.fixed(u) as own:
        features = Features(Runner(own, Resources(), None), gap, Group.trivial(zone))
        with features.guarded("naming"):
            features.points.append(as_point(features, x[: bands.dimension]))
            return describe_touchings(features, zone, others)[0]
    return None


def label_at(bands: FamilyBands, gap: Gap, x: Array, is_crossing: bool = False) -> str | None:
    """The name of whatever touches at (x, u)."""
    if is_crossing:
        return "line crossing"
    if dimension := extent_at(bands, gap, x)[0]:
        return manifold_label(dimension, bands.dimension)
    point = touching_at(bands, gap, x)
    return point.label if point else None


def describe_event(
    meeting: Meeting, branches: tuple[int, ...], others: Array, like: Event | None = None
) -> Event:
    """The record. `others` are the places, in x, of the gap's other touchings at that value.

    It takes its name and its cuts from `like`, a partner by exact symmetry.
    """
    tracker, stop = meeting.tracker, meeting.stop
    bands, family, cluster = tracker.bands, tracker.bands.family, stop.cluster
    x = snapped(stop.x[:-1], SIMPLE_ERROR)  # so that one on a face falls on neither side of it
    u = float(np.clip(stop.x[-1], 0, 1))
    zone, place = family.zone_at(u), np.r_[x, u]
    _, _, jacobian, curvature = expand(bands, place[None], cluster)
    rank = int(numerical_rank(jacobian, curvature, tracker.gap.scales.gap_tol, len(x))[0])
    # Whatever is unsure in x, u is as sure as the gap that it opens and that no x can close.
    soft = np.linalg.svd(jacobian[0, :, :-1])[0][:, rank:]
    rate = float(length(jacobian[0, :, -1] @ soft)) + np.finfo(float).tiny ** 0.5
    error = min(stop.error, tracker.gap.scales.gap_tol / rate) * float(
        family.high[0] - family.low[0]
    )
    jacobian, curvature = jacobian[0, :, :-1], curvature[0, :, :-1, :-1]
    axes = principal_axes(cluster, cluster.blocks(jacobian.T), zone)
    generic = np.pi ** -np.arange(zone.reciprocal.shape[1])
    soft = axes[-1] * np.sign((axes[-1] @ zone.cartesian_basis) @ generic)
    form: dict[str, Any] = {"direction": None, "mass": None, "velocities": None}
    if meeting.is_merging and zone.lattice is not None and rank == len(x) - 1:
        across, bending = jacobian @ axes[:-1].T, curvature @ soft @ soft
        # The part of it along the steep directions only bends the path of the two points.
        bending = bending - across @ ((bending @ across) / (across**2).sum(axis=0))
        rates = half_spread(eigenvalues(cluster.blocks(np.vstack([across.T, bending]))))
        form = {
            "direction": soft @ zone.cartesian_basis,
            "mass": 1 / max(float(rates[-1]), np.finfo(float).tiny),
            "velocities": np.sort(rates[:-1])[::-1],
        }
    named = (
        {name: getattr(like, name) for name in _SHARED}
        if like
        else _named(meeting, place, others) | _cuts(meeting, soft, u)
    )
    (k,) = zone.fold(zone.to_k(x)[None])
    error, value = ERROR_MARGIN * error, family.value(u)
    return Event(
        str(meeting.kind),
        float(value) if abs(value) > error else 0.0,
        k,
        None if zone.lattice is None else k @ zone.reciprocal,
        float(cluster.energy(stop.energies)) + bands.offset,
        bands.first + cluster.split,
        branches,
        **form,
        **named,
        dimension=meeting.dimension,
        value_error=error,
        fermi_level=family.fermi_level(u),
        expansion=_expansion(meeting, place),
    )


def _expansion(meeting: Meeting, place: Array) -> Array | None:
    """The local model, which a saved track could no longer compute."""
    from scipy.linalg import block_diag

    bands, family = meeting.tracker.bands, meeting.tracker.bands.family
    at_kink = any(abs(u - place[-1]) < FLAT_ERROR for u in bands.kinks)
    if at_kink or family.samples[0].size > SPARSE_FROM:
        return None
    steps = block_diag(cartesian_steps(family.zone_at(place[-1])), 1 / (family.high - family.low))
    cluster, scales = meeting.stop.cluster.shifted(bands.first), meeting.tracker.gap.scales
    terms = expansion_of(*bands.derivatives(place), cluster, scales, steps, bands.dimension)
    return terms.real + terms.imag


def _named(meeting: Meeting, place: Array, others: Array) -> dict[str, Any]:
    bands, gap = meeting.tracker.bands, meeting.tracker.gap
    if meeting.kind == "reconnection" or (meeting.solved and meeting.solved.is_whole):
        return {"label": label_at(bands, gap, place, meeting.kind == "reconnection")}
    point = touching_at(bands, gap, place, others)
    charge = meeting.ends[0][0].charge or 0 if meeting.is_merging else 0
    if abs(charge) > 2 == meeting.stop.cluster.size:
        return {"label": merged_label(charge)}
    return {"label": point.label, "winding": point.winding} if point else {}


def with_chern_change(event: Event, meeting: Meeting, clearance: float) -> Event:
    """For a lone touching in 2D: the Berry flux out of a surface round it in (x, u)."""
    tracker, stop = meeting.tracker, meeting.stop
    bands, gap = tracker.bands, tracker.gap
    (jacobian,), (curvature,) = expand(bands, stop.x[None], stop.cluster)[2:]
    linear = bool(numerical_rank(jacobian[None], curvature[None], gap.scales.gap_tol, 3)[0] == 3)
    blocks = stop.cluster.blocks(jacobian.T)
    point = Touching(
        stop.x, stop.energies, stop.cluster, blocks, stop.x[None], 0, linear, True, stop.x
    )
    flux = berry_charge(bands, point, enclose(bands, point, gap, clearance), gap.scales)
    handedness = bands.family.zone_at(stop.x[-1]).handedness
    return replace(event, chern_change=None if flux is None else flux * handedness)


def _cuts(meeting: Meeting, direction: Array, u: float) -> dict[str, Any]:
    """The bands along the trough floor through the event. `direction` is a unit Cartesian step."""
    tracker, x, cluster = meeting.tracker, meeting.stop.x[:-1], meeting.stop.cluster
    family, scales = tracker.bands.family, tracker.gap.scales
    step = min([CUT_STEP, *(np.ptp(piece.x[:, -1]) / 2 for piece, _ in meeting.ends)])
    places = np.clip([u - step, u, u + step], 0, 1)
    dual = family.zone_at(u).cartesian_basis
    dual = dual @ (direction @ dual)
    nodes = np.zeros(0)
    if meeting.ends:  # the cuts pass exactly through the points that meet
        paths = [
            (piece.x - piece.x[-side], places[2 - 2 * side] - u) for piece, side in meeting.ends
        ]
        guesses = meeting.stop.x + [
            [np.interp(to, path[:, -1], p) for p in path.T] for path, to in paths
        ]
        along_u = np.tile(np.eye(len(x) + 1)[-1], (len(guesses), 1))
        runs = newton(tracker.bands, guesses, tracker.gap.cluster, scales, step, normals=along_u)
        nodes = (runs.x[:, :-1] - x)[
            tracker.gap.cluster.gap(runs.energies) <= scales.gap_tol
        ] @ dual
    extent = 2 * np.abs(nodes).max(initial=0) or LEAST_CUT / float(length(direction))
    offsets = np.sort(np.r_[np.linspace(-extent, extent, CUT_SAMPLES), nodes])
    normals = np.tile(dual / length(dual), (len(offsets), 1))
    starts, max_step = x + np.outer(offsets, direction), extent * float(length(direction)) / 4
    energies = []
    for place in places:
        with tracker.bands.fixed(place) as bands:
            runs = newton(bands, starts, cluster, scales, max_step, normals=normals, polish=False)
        energies.append(runs.energies[:, cluster.rows] + bands.offset)
    return {
        "cut_values": family.value(places),
        "cut_offsets": offsets,
        "cut_energies": np.array(energies),
    }
