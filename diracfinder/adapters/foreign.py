"""Formats that are recognised but not read, so that a refusal can say what the file is."""

import re
from contextlib import suppress
from pathlib import Path

from diracfinder.errors import InputError

# What the first so many bytes of each kind of file hold.
_HEAD = 4096
_SIGNATURES = {
    rb"\A\x89HDF\r\n": "an HDF5 file",
    rb"\ACDF[\x01\x02\x05]": "a NetCDF file",
    rb"\A\x93NUMPY": "a NumPy array",
    rb"\APK\x03\x04": "a zip archive, such as a spreadsheet or NumPy's .npz",
    rb"(?m)^\s*Matrix Dimension of \w+\(R\)": "a sparse matrix of ABACUS",
    rb"(?ms)^lattice_vectors:\s*$.*^(fullrelativistic|nwan):": "a +hamdata file of FPLO",
}


def refuse_foreign(data: bytes, path: Path) -> None:
    """Raise if the content is of a known format that has no adapter."""
    for signature, name in _SIGNATURES.items():
        if re.search(signature, data[:_HEAD]):
            saved = " If diracfinder saved it, df.read(path).model gives its model."
            raise InputError(
                f"{path} is {name}, which diracfinder does not read as a model. Read it with its "
                "own tools, and pass the hoppings to df.Model.from_hoppings, with any overlaps, "
                f"and with fitted=True if they are noisy.{saved * ('HDF5' in name)}"
            )


def refuse_foreign_folder(folder: Path) -> None:
    """The same for a folder with the output of ABACUS or FPLO."""
    for file in sorted([*folder.glob("*.csr"), *folder.glob("+hamdata")])[:1]:
        with suppress(OSError), file.open("rb") as stream:
            refuse_foreign(stream.read(_HEAD), file)
