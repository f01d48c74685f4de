"""The projections of a .win file, which say on which site each Wannier function began.

A row is site:states, then options after further colons, then (u), (d) or (u,d), then a spin axis
in square brackets. Wannier90 lists a row's functions site by site, with the spins interleaved.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from diracfinder.adapters.fortran import Setting, items
from diracfinder.adapters.wannier.settings import Atoms
from diracfinder.arrays import Array, nearest_image
from diracfinder.errors import InputError, quoted

# The l of each shell, negative for hybrids; and its states in the order of mr.
_SHELLS = {"s": 0, "p": 1, "d": 2, "f": 3, "sp": -1, "sp2": -2, "sp3": -3, "sp3d": -4, "sp3d2": -5}
_STATES = {
    1: "pz px py",
    2: "dz2 dxz dyz dx2-y2 dxy",
    3: "fz3 fxz2 fyz2 fz(x2-y2) fxyz fx(x2-3y2) fy(3x2-y2)",
}
_NAMED = {
    name: (shell, mr) for shell, own in _STATES.items() for mr, name in enumerate(own.split(), 1)
}
# A projection this near an earlier site, in reduced coordinates typed with four digits, is on it.
SAME_PLACE = 2e-4


def with_projections(
    atoms: Atoms, rows: list[str], where: str, to_reduced: Array, keywords: Mapping[str, Setting]
) -> Atoms:
    """The atoms with their orbitals. A projection at a place of its own adds a site there."""
    names, positions = list(atoms.names), list(atoms.positions)
    functions: list[tuple[int, int | None]] = []  # the site, and the number of spins if given
    for row in rows:
        text = re.sub(r"\s|\[.*", "", row.lower())
        spins = re.search(r"\((u|d|u,d|d,u)\)$", text)
        site, _, rest = text[: spins.start() if spins else None].partition(":")
        owners = [index for index, name in enumerate(atoms.names) if name == site]
        if site[:2] in ("c=", "f=") and len(place := list(items(site[2:]))) == 3:
            position = np.array([Setting(where, item).number for item in place])
            position = position @ to_reduced if site[0] == "c" else position
            same = np.abs(nearest_image(np.reshape(positions, (-1, 3)) - position)) < SAME_PLACE
            owners = [*np.flatnonzero(same.all(axis=1)).tolist(), len(names)][:1]
            if owners == [len(names)]:
                names, positions = [*names, ""], [*positions, position]
        if not owners:  # such as `random`, which leaves the orbitals' atoms unknown
            return atoms
        states = {state for part in rest.split(":")[0].split(";") for state in _states(part, where)}
        count = len(spins[1].split(",")) if spins else None
        functions += [(owner, count) for owner in owners for _ in states]
    selection, spinors = keywords.get("select_projections"), keywords.get("spinors")
    # Where every function has both spins, their order is left for the hoppings to tell.
    has_spin = any(count for _, count in functions) or bool(
        selection and spinors and spinors.is_true
    )
    order = [owner for owner, count in functions for _ in range(count or 1 + has_spin)]
    if selection:
        order = [order[number - 1] for number in _selected(selection, len(order))]
    counts = np.bincount(order, minlength=len(names)).tolist() if order else None
    return replace(atoms, names=names, positions=np.array(positions), orbitals=counts, order=order)


def _states(text: str, where: str) -> list[tuple[int, int]]:
    """(l, mr) of each state in "d", "px,py", "sp3-1", "l=2" or "l=2,mr=1,4"."""

    def whole(shell: int) -> list[tuple[int, int]]:
        return [(shell, mr + 1) for mr in range(2 * shell + 1 if shell >= 0 else 1 - shell)]

    if match := re.fullmatch(r"l=(-?\d)(?:,mr=(\d(?:,\d)*))?", text):
        shell = int(match[1])
        return [(shell, int(mr)) for mr in match[2].split(",")] if match[2] else whole(shell)
    states = []
    for name in filter(None, text.split(",")):
        hybrid, _, mr = name.rpartition("-")
        if name in _SHELLS:
            states += whole(_SHELLS[name])
        elif name in _NAMED:
            states.append(_NAMED[name])
        elif hybrid in _SHELLS and re.fullmatch("[1-6]", mr):
            states.append((_SHELLS[hybrid], int(mr)))
        else:
            raise InputError(f"{where}: the block names an unknown state, {quoted(name)}.")
    return states


def _selected(selection: Setting, count: int) -> list[int]:
    """The numbers in a list such as "1-4, 7 9", which start at 1."""
    numbers: list[int] = []
    for part in re.findall(r"[^\s,;]+", re.sub(r"\s*[-:]\s*", "-", selection.text)):
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= count:
            raise InputError(
                f"{selection.where}: select_projections takes numbers from 1 to {count}, "
                f"not {quoted(part)}."
            )
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return numbers
