"""Models of TBmodels. The adapter uses the same two functions as a plug-in would."""

from typing import Any

import numpy as np

from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.table import Hoppings, HoppingTable

_NAME = "TBmodels model"


def accepts(source: Any) -> bool:
    """Whether this is a tbmodels.Model, without importing the library."""
    ancestry = type(source).__mro__
    return any(kind.__module__.split(".")[0] == "tbmodels" for kind in ancestry) and hasattr(
        source, "hop"
    )


def convert(model: Any) -> HoppingTable:
    """H = T + T†, where `hop` holds half of the R vectors and half of the R = 0 block."""
    parts = [(np.zeros((0, model.dim), int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for offset, matrix in model.hop.items():
        block = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
        row, column = np.nonzero(block)
        parts.append((np.tile(offset, (len(row), 1)), row, column, block[row, column]))
    offsets, rows, columns, amplitudes = (np.concatenate(part) for part in zip(*parts, strict=True))
    return HoppingTable(
        Hoppings.from_bonds(model.size, offsets, rows, columns, amplitudes, _NAME),
        None if model.uc is None else checked_lattice(model.uc, _NAME, model.dim),
        np.array(model.pos, float),
        _NAME,
    )
