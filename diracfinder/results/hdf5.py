"""Results and tracks as HDF5 that plain h5py can read. docs/hdf5.md gives the layout.

A released format must stay readable for good: raise FORMAT_VERSION for any change that an
earlier reader would misread, and keep reading the earlier ones.
"""

import io
import os
import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from diracfinder.errors import InputError
from diracfinder.files import write_file
from diracfinder.hamiltonian.checks import checked_lattice
from diracfinder.hamiltonian.limits import MAX_FILE_BYTES, check_limit
from diracfinder.hamiltonian.table import Hoppings, HoppingTable
from diracfinder.model import Model
from diracfinder.results.result import Outcome, PhaseDiagram, Result, Track
from diracfinder.version import __version__

FORMAT, FORMAT_VERSION = "diracfinder", 3
CONTENTS: dict[str, Any] = {"result": Result, "track": Track, "phasediagram": PhaseDiagram}
CONVENTIONS = (
    "H_ij(k) = sum_R t_ij(R) exp(2 pi i k.R), with t_ij(R) = <i,0|H|j,R>. Entry n of "
    "model/hoppings has R = cells[cell[n]], i = row[n], j = column[n]; both directions are listed "
    "and repeated entries add. Lattice vectors are rows. k is reduced. Band indices start at 0. "
    "charge is +1 for H = k.sigma. A field that does not apply is absent. With model/box, k is "
    "Cartesian, "
    "and each phase is replaced by the product over the axes of s^|R|, where s "
    "runs from -1 to 1 across the box."
)
# Arrays with more entries than this are compressed; below it the bookkeeping outweighs the gain.
COMPRESS_FROM = 1024


def write(outcome: Outcome, path: str | os.PathLike[str]) -> None:
    """Write a result or a track, atomically."""
    import h5py

    stream = io.BytesIO()
    # Before HDF5 1.10 the index of a dataset had no checksum, and damage there read as zeros.
    with h5py.File(stream, "w", libver=("v110", "v110")) as file:
        file.attrs.update(
            format=FORMAT,
            format_version=_version_of(outcome),
            content=type(outcome).__name__.lower(),
            diracfinder_version=__version__,
            conventions=CONVENTIONS,
            summary=outcome.summary,
        )
        _write_fields(file, outcome)
    write_file(path, stream.getvalue())


def _version_of(outcome: Outcome) -> int:
    """The earliest whose readers do not misread it: 2 adds overlaps and diagrams, and 3 boxes."""
    if outcome.model.box:
        return 3
    return 2 if isinstance(outcome, PhaseDiagram) or outcome.model.table.hoppings.overlaps else 1


def _write_fields(group: Any, record: Any) -> None:
    for field in fields(record):
        _write(group, field.name, getattr(record, field.name))


def _write(group: Any, name: str, value: Any) -> None:
    """Numbers and text become attributes, arrays datasets, and records or lists of them groups."""
    if value is None:
        return
    if isinstance(value, Model):
        model = group.create_group(name)
        _write_fields(model, value.table)
        _write(model, "parameters", value.parameters)
        _write(model, "fixed", {f"k{axis + 1}": k for axis, k in value.fixed.items()})
    elif is_dataclass(value):
        _write_fields(group.create_group(name), value)
    elif isinstance(value, Mapping):
        members = group.create_group(name, track_order=True)
        for key, item in value.items():
            _write(members, key, item)
    elif isinstance(value, np.ndarray):
        compression = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        extra = compression if value.size > COMPRESS_FROM else {}
        group.create_dataset(name, data=value, fletcher32=bool(value.size), **extra)
    elif isinstance(value, tuple) and not (
        value and all(isinstance(v, int | float) for v in value)
    ):
        _write(group, name, {str(index): item for index, item in enumerate(value)})
        group[name].attrs["length"] = len(value)
    elif isinstance(value, str):  # HDF5 holds neither NUL nor the stray bytes of a file name
        group.attrs[name] = value.replace("\0", "\\0").encode(errors="backslashreplace").decode()
    else:
        group.attrs[name] = value


def read(path: str | os.PathLike[str]) -> Result | Track | PhaseDiagram:
    """The result, track or diagram that `save` wrote."""
    import h5py

    path = os.path.expanduser(path)  # noqa: PTH111 - Path's version can raise
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file.")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file.")
        with h5py.File(path, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file that diracfinder did not write.")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, newer than this release can read "
                    f"({FORMAT_VERSION}). Upgrade diracfinder."
                )
            outcome = _read_fields(file, CONTENTS[file.attrs["content"]])
        if _version_of(outcome) != version:
            raise ValueError("its content does not match its format version")
        repr(outcome)  # uses most fields, so that damage shows here and not in some later call
    except InputError:
        raise
    except Exception as error:  # h5py reports damage through many kinds of exception
        raise InputError(f"{path} is damaged or cut off ({error}).") from error
    return outcome


def _read_fields(group: Any, kind: Any) -> Any:
    hints = typing.get_type_hints(kind)
    values = {}
    for field in fields(kind):
        hint = hints[field.name]
        options = typing.get_args(hint) if _is_union(hint) else (hint,)
        if field.name in group.attrs or field.name in group:
            values[field.name] = _read(group, field.name, options[0])
        elif field.default is MISSING and type(None) in options:
            values[field.name] = None
    return kind(**values)


def _is_union(hint: Any) -> bool:
    return typing.get_origin(hint) in (typing.Union, types.UnionType)


def _read(group: Any, name: str, hint: Any = None) -> Any:
    import h5py

    if name in group.attrs:
        value = np.asarray(group.attrs[name]).tolist()
        return tuple(value) if isinstance(value, list) else value
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise KeyError(f"{name} is missing, or is a link")
    member = group[name]
    if isinstance(member, h5py.Dataset):
        check_limit(member.nbytes, MAX_FILE_BYTES, f"the size of {name}", member.file.filename)
        if member.external or member.is_virtual:
            raise KeyError(f"{name} is stored in another file")
        return member[()]
    if hint is Model:
        return _read_model(member)
    if is_dataclass(hint):
        return _read_fields(member, hint)
    if typing.get_origin(hint) is Mapping:
        given = {key: _read(member, key) for key in [*member.attrs, *member]}
        return {"energy": None} | given if name == "options" else given
    item_hint = (*typing.get_args(hint), None)[0]
    return tuple(_read(member, str(index), item_hint) for index in range(member.attrs["length"]))


def _read_model(group: Any) -> Model:
    table: HoppingTable = _read_fields(group, HoppingTable)
    stored, where = table.hoppings, group.file.filename
    # Rebuilt only for its checks.
    offsets = stored.cells[stored.cell]
    Hoppings.from_entries(stored.size, offsets, stored.row, stored.column, stored.amplitude, where)
    indices = np.stack([stored.row, stored.column, np.zeros_like(stored.amplitude, int)])
    if indices.min(initial=0) < 0 or indices.max(initial=0) >= stored.size:
        raise ValueError("an orbital index is out of range")
    if stored.is_polynomial != (table.box is not None):
        raise ValueError("a polynomial and its box go together")
    if table.lattice is not None:
        checked_lattice(table.lattice, where, stored.cells.shape[1])
    parameters = {name: _read(group["parameters"], name) for name in group["parameters"].attrs}
    fixed = {int(name[1:]) - 1: float(k) for name, k in group["fixed"].attrs.items()}
    return Model(table, parameters, fixed)
