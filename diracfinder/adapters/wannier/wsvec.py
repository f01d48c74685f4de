"""seed_wsvec.dat: the shifts that put each hopping at its shortest Wigner-Seitz distance."""

import re
from pathlib import Path

import numpy as np

from diracfinder.adapters.fortran import whole_numbers
from diracfinder.adapters.text import Lines, read_text
from diracfinder.errors import InputError, quoted
from diracfinder.hamiltonian.limits import MAX_HOPPINGS, MAX_RANGE, check_limit
from diracfinder.hamiltonian.table import Hoppings


def apply_wsvec(hoppings: Hoppings, path: Path) -> Hoppings:
    """Share each t_ij(R) equally among the cells R + T that the file lists for it."""
    lines = Lines(read_text(path), path)
    if re.search(r"write_ndegen_applied\s*=\s*\.?t", (lines.raw() or "").lower()):
        raise InputError(
            f"{lines.where}: write_ndegen_applied is not supported, since the shifts may already "
            "be in the Hamiltonian file. Write the files without it, or move this one away."
        )

    def integers(count: int, what: str) -> list[int]:
        line = lines.take(what)
        try:
            numbers = [int(token) for token in line.split()]
        except ValueError:
            numbers = whole_numbers(line) or []
        if len(numbers) != count:
            raise InputError(
                f"{lines.where}: expected {what}, found {quoted(line.strip())}. "
                "The file is damaged or cut off."
            )
        return numbers

    offsets = hoppings.cells[hoppings.cell]
    keys = np.column_stack([offsets, hoppings.row + 1, hoppings.column + 1])
    waiting = {tuple(key): entry for entry, key in enumerate(keys.tolist())}
    entries: list[int] = []
    shifts: list[int] = []
    while waiting or lines.peek():
        entry = waiting.pop(tuple(integers(5, "R1 R2 R3 i j")), None)
        if entry is None:
            raise InputError(
                f"{lines.where}: this element is repeated, or is not in the Hamiltonian file. "
                "The two files must come from one run."
            )
        (count,) = integers(1, "the number of shifts")
        if count < 1:
            raise InputError(f"{lines.where}: the number of shifts must be positive.")
        check_limit(len(entries) + count, MAX_HOPPINGS, "the number of hoppings", lines.where)
        for _ in range(count):
            shift = integers(3, "a shift T1 T2 T3")
            if max(shift) > MAX_RANGE or min(shift) < -MAX_RANGE:
                raise InputError(
                    f"{lines.where}: a shift is past the limit of {MAX_RANGE:,} cells."
                )
            shifts += shift
            entries.append(entry)
    source = np.array(entries)
    # Half of each entry plus its conjugate is Hermitian even where rounding broke a distance tie.
    return Hoppings.from_bonds(
        hoppings.size,
        offsets[source] + np.reshape(shifts, (-1, 3)),
        hoppings.row[source],
        hoppings.column[source],
        hoppings.amplitude[source] / (2 * np.bincount(source)[source]),
        str(path),
    )
