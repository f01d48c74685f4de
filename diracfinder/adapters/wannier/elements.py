"""Checks on the matrix elements of a Hamiltonian file, with errors that name their lines."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import SupportsInt

import numpy as np

from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.hamiltonian.limits import MAX_RANGE
from diracfinder.hamiltonian.table import Hoppings, cell_keys

# t_ij(R) and t_ji(-R)* may differ by this share of the largest amplitude: the files keep six
# decimals of amplitudes near 1 eV. A typing mistake is far larger.
HERMITIAN_ROUNDING = 2e-5

ROW = np.dtype([("index", np.int32, 5), ("value", float, 2)])  # R1 R2 R3 i j, then Re Im


class Places:
    """Names the line of an entry; finding it may be slow, and is done only for an error."""

    def __init__(self, path: Path, line_of: Callable[[int], int]) -> None:
        self.path, self.line_of = path, line_of

    def __call__(self, *entries: SupportsInt) -> str:
        lines = sorted({self.line_of(int(entry)) for entry in entries})
        return f"{self.path}, " + " and ".join(f"line {line}" for line in lines)


def checked_hoppings(
    rows: Array, size: int, degeneracies: list[int], dense: bool, place: Places
) -> Hoppings:
    """Hoppings from rows, refused unless in range and Hermitian. Sparse rows may repeat."""
    index = np.ascontiguousarray(rows["index"].T)
    for values, lowest, highest, what in (
        (index[3:], 1, size, "an orbital index"),
        (index[:3], -MAX_RANGE, MAX_RANGE, "an entry of R"),
    ):
        if values.min() < lowest or values.max() > highest:
            entry = ((values < lowest) | (values > highest)).any(axis=0).argmax()
            raise InputError(
                f"{place(entry)}: {what} is out of range; the limits are {lowest} and {highest}."
            )
    amplitude = np.ascontiguousarray(rows["value"]).view(complex)[:, 0]
    table = Hoppings.from_entries(
        size, index[:3].T, index[3] - 1, index[4] - 1, amplitude, str(place.path)
    )
    if degeneracies:
        starts = np.flatnonzero(np.diff(table.cell, prepend=-1))
        first_rows = starts[np.unique(table.cell[starts], return_index=True)[1]]
        if len(first_rows) != len(degeneracies) and (dense or max(degeneracies) > 1):
            odd = first_rows[np.bincount(table.cell).argmin()]
            raise InputError(
                f"{place(odd)}: the rows have {len(first_rows)} different R vectors, "
                f"and the header says {len(degeneracies)}."
            )
        if max(degeneracies) > 1:
            weights = 1 / np.array(degeneracies, float)[first_rows.argsort().argsort()]
            table = replace(table, amplitude=table.amplitude * weights[table.cell])
    return _hermitian(table, dense, place)


def _hermitian(table: Hoppings, dense: bool, place: Places) -> Hoppings:
    """The table with its rounding averaged out between each entry and its reverse."""
    size, keys = table.size, cell_keys(table.cells)
    opposite = np.minimum(np.searchsorted(keys, -keys), len(keys) - 1)
    # The limit on hoppings keeps a full table's places within 32 bits, which halves the work.
    full = len(table.cell) == len(keys) * size**2
    whole = np.int32 if full else np.int64
    forward = (table.cell.astype(whole) * size + table.row) * size + table.column
    backward = (opposite.astype(whole)[table.cell] * size + table.column) * size + table.row
    entries = np.arange(len(forward), dtype=whole)
    if full and dense:
        entry_at = np.zeros_like(entries)
        entry_at[forward] = entries
        same, partner = entry_at[forward], entry_at[backward]
    else:
        order = forward.argsort(kind="stable")
        same, partner = (
            order[np.minimum(np.searchsorted(forward[order], wanted), len(order) - 1)]
            for wanted in (forward, backward)
        )
    if not dense:
        summed = np.zeros_like(table.amplitude)
        np.add.at(summed, same, table.amplitude)
        table, partner = replace(table, amplitude=summed), np.where(same == entries, partner, -1)
    elif (same != entries).any():
        entry = (same != entries).argmax()
        raise InputError(f"{place(entry, same[entry])}: one matrix element is listed twice.")
    paired = (keys[opposite] == -keys)[table.cell] & (forward[partner] == backward) & (partner >= 0)
    reverse = table.amplitude[partner]
    reverse.imag *= -1
    reverse[~paired] = 0
    mismatch = np.abs(table.amplitude - reverse)
    worst = mismatch.argmax()
    if mismatch[worst] > HERMITIAN_ROUNDING * np.abs(table.amplitude).max():
        raise InputError(
            f"{place(worst, partner[worst] if paired[worst] else worst)}: H is not Hermitian. "
            f"t_ij(R) is {table.amplitude[worst]:g}, but the conjugate of t_ji(-R) is "
            + (f"{reverse[worst]:g}." if paired[worst] else "missing; list both directions.")
        )
    reverse += table.amplitude
    reverse *= 0.5
    reverse[~paired] = 0
    return replace(table, amplitude=reverse)
