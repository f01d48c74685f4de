"""The sentences of a result: its summary, and what its certificate stands for."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from diracfinder.explanation.invariants import worded
from diracfinder.symmetry.group import classes_of
from diracfinder.tracking.diagram_records import UNKNOWN

LINE = "nodal line"


def result_summary(result: Any) -> str:
    """The counts; then, after a semicolon, what the lines are like and what they form."""
    touchings = [point for point in result.points if point.kind != "avoided"]
    parts = counted([point.label for point in touchings])
    charges = [point.charge for point in touchings]
    if charges and None not in charges:
        net = sum(filter(None, charges))
        # A point that closes several gaps is listed with its charge in only one of them.
        if not net or len(result.options["occupied"]) == 1:
            parts[-1] += f" (net charge {signed(net)})"
    parts += counted([LINE if is_line(m) else m.label for m in result.manifolds])
    avoided = counted([point.label for point in result.points if point.kind == "avoided"])
    return "; ".join([", ".join((parts or ["no touchings"]) + avoided), *_network(result)])


def track_summary(track: Any) -> str:
    """The counts; then the lines that last through the whole range, and any unknown part."""
    kinds = counted([event.kind for event in track.events]) or ["no events"]
    parts = [", ".join([plural(len(track.branches), "branch"), *kinds])]
    lines = {interval.lines for interval in track.intervals}
    inner = [
        e for e in track.events if e.dimension and min(track.range) < e.value < max(track.range)
    ]
    if len(lines) == 1 and (count := lines.pop()) and not inner:
        parts.append(f"{plural(count, LINE)} persist{'s' * (count == 1)}")
    return "; ".join(parts + _unknown(track.intervals))


def diagram_summary(diagram: Any) -> str:
    """The counts, and any unknown part."""
    known = [region for region in diagram.regions if region.summary != UNKNOWN]
    counts = [plural(len(known), "region"), plural(len(diagram.boundaries), "boundary")]
    counts += counted(["closing"] * len(diagram.closings))
    return "; ".join([", ".join(counts), *_unknown(diagram.regions)])


def _unknown(parts: Sequence[Any]) -> list[str]:
    return counted(["unknown part" for part in parts if part.summary == UNKNOWN])


def is_line(manifold: Any) -> bool:
    """Whether it is a nodal line, of any order."""
    return bool(manifold.label.endswith(LINE))


def is_ring(manifold: Any) -> bool:
    """Whether it is a closed line that does not wind through the zone."""
    return (
        is_line(manifold) and manifold.closed and np.abs(manifold.k[-1] - manifold.k[0]).max() < 0.5
    )


def _network(result: Any) -> list[str]:
    lines, forms = result.manifolds, []
    orders = Counter(m.label.removesuffix(LINE).strip() for m in lines if is_line(m))
    facts = [f"{plural(n, 'line')} {'is' if n == 1 else 'are'} {o}" for o, n in orders.items() if o]
    crossings = [j.lines for j in result.junctions if j.label == "line crossing"]
    for members in _joined(len(lines), crossings):
        forms.append("nodal chain" if all(is_ring(lines[n]) for n in members) else "network")
    for members in _joined(
        len(lines), [(n, m) for n, line in enumerate(lines) for m, _ in line.links]
    ):
        simple = len(members) == 2 and abs(lines[members[0]].links[0][1]) == 1
        forms.append("Hopf link" if simple else "link")
    if forms:
        facts.append("the lines form " + ", ".join(counted(forms)))
    if result.junctions:
        facts.append(", ".join(counted([junction.label for junction in result.junctions])))
    return facts


def _joined(count: int, meetings: Sequence[Sequence[int]]) -> list[list[int]]:
    """The sets of two or more lines that these meetings connect."""
    partners = np.full((len(meetings), count), -1)
    for row, members in zip(partners, meetings, strict=True):
        row[list(members)] = members[0]
    classes = classes_of(partners)
    sets = [np.flatnonzero(classes == first).tolist() for first in np.unique(classes)]
    return [members for members in sets if len(members) > 1]


def axis_name(model: Any, axis: int) -> str:
    """Such as "k3"; or "kz" in a box."""
    return f"k{'xyz'[axis] if model.box else axis + 1}"


def signed(charge: int | None) -> str | None:
    """A charge with its sign."""
    return None if charge is None else f"{charge:+d}" if charge else "0"


def counted(labels: list[str]) -> list[str]:
    """Each label with its count, the commonest first."""
    return [plural(count, label) for label, count in Counter(labels).most_common()]


def plural(count: int, label: str) -> str:
    """Such as "2 branches"."""
    if count == 1:
        return f"1 {label}"
    for singular, plural in (
        ("region", "regions"),
        ("branch", "branches"),
        ("boundary", "boundaries"),
    ):
        if singular in label:
            return f"{count} {label.replace(singular, plural)}"
    return f"{count} {label}s"


def gap_list(gaps: Sequence[int]) -> str:
    """Such as "occupied = 6 to 12"."""
    run = len(gaps) > 3 and gaps[-1] - gaps[0] == len(gaps) - 1
    return (
        f"occupied = {f'{gaps[0]} to {gaps[-1]}' if run else ', '.join(map(str, gaps)) or 'none'}"
    )


def protection_of(record: Any, count: int) -> list[str]:
    """One sentence for a class of this many, and a second on its representations."""
    place = record.location or ""
    is_named = place[:1].isupper() and "–" not in place
    place = place and (f" at {place}" if is_named else f" on {'a ' * place[0].islower()}{place}")
    verdict = {True: "protected by ", False: "not protected: ", None: "protection unknown: "}
    sentence = (
        f"{plural(count, record.label)}{place}, {verdict[record.protected]}{record.protection}."
    )
    if record.little_group in (None, "1"):
        return [sentence]
    irreps = " ⊕ ".join(f"({irrep.label})" for irrep in record.irreps)
    return [sentence, f"  Little group {record.little_group}: {irreps}."]


def invariant_list(invariants: Mapping[str, Any]) -> str:
    """Such as "C = 0, Z2 = 1"."""
    return ", ".join(worded(name, value) for name, value in invariants.items())


def proved(result: Any) -> str:
    """Exactly what the certificate stands for: which gaps, which window, and what radius."""
    proof, options = result.certificate, result.options
    if proof.unresolved >= 1:
        return "Not proved: touchings may be missing."
    gaps = f"the gap{'s' * (len(options['occupied']) > 1)} with {gap_list(options['occupied'])}"
    window = (
        " at energies from {:g} to {:g}".format(*options["energy"]) if options["energy"] else ""
    )
    digit = 10.0 ** (math.floor(math.log10(proof.radius)) - 2)
    radius = math.ceil(proof.radius / digit - 1e-9) * digit  # up, so as to claim no more
    claim = (
        f"no bands touch in {gaps if options['occupied'] else 'any gap'}{window}, "
        f"farther than {radius:g} in {'k' if result.model.box else 'reduced k'} from what is "
        "listed."
    )
    if proof.complete:
        return f"Proved: {claim}"
    return f"Incomplete proof, for all but {proof.unresolved:.2g} of the zone: {claim}"
