"""Chooses the adapter for a source, and lets other packages add theirs."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from diracfinder.adapters import (
    archives,
    formulas,
    pybinding_models,
    pythtb_models,
    sisl_models,
    tbmodels_models,
)
from diracfinder.adapters.builtin import builtin_files
from diracfinder.adapters.foreign import refuse_foreign, refuse_foreign_folder
from diracfinder.adapters.text import decoded, read_bytes, read_text
from diracfinder.adapters.toml_file import is_toml, read_toml
from diracfinder.errors import InputError, choices, quoted
from diracfinder.hamiltonian.table import HoppingTable, Recipe

ENTRY_POINT_GROUP = "diracfinder.adapters"

Adapter = tuple[Callable[[Any], bool], Callable[[Any], Any]]

_registered: list[Adapter] = []
_LIBRARIES: list[Adapter] = [
    (pythtb_models.is_pythtb, pythtb_models.from_pythtb),
    (tbmodels_models.accepts, tbmodels_models.convert),
    (sisl_models.accepts, sisl_models.convert),
    (pybinding_models.accepts, pybinding_models.convert),
    (formulas.is_sympy_matrix, formulas.from_sympy),
    (formulas.is_function_of_k, formulas.from_function),
]


def register_adapter(accepts: Callable[[Any], bool], convert: Callable[[Any], Any]) -> None:
    """Teach `load` a new kind of source.

    `accepts(source)` says whether the adapter handles it; a file arrives as a `pathlib.Path`.
    `convert(source)` returns a `Model`, or anything else that `load` takes. The adapter
    registered last is asked first.
    """
    if not (callable(accepts) and callable(convert)):
        raise InputError("register_adapter takes two functions: accepts and convert.")
    _registered.insert(0, (accepts, convert))


def adapt(source: Any) -> Any:
    """One conversion of `source`: a table, a recipe, or whatever a plug-in returns."""
    if isinstance(source, str) and source in (builtins := builtin_files()):
        return read_toml(read_text(builtins[source]), builtins[source])
    if isinstance(source, str | os.PathLike):
        source = Path(os.path.expanduser(source))  # noqa: PTH111 - Path's version can raise
    for accepts, convert in _adapters():
        if accepts(source):
            return convert(source)
    if isinstance(source, Path):
        return _read_file(source)
    raise InputError(
        f"Cannot make a model from a {type(source).__name__}. Give a built-in name, a file, a "
        "function of kx, ky, ..., a SymPy matrix, or a model of PythTB, TBmodels, sisl, pybinding "
        "or diracfinder; see register_adapter for other kinds."
    )


def _adapters() -> Iterator[Adapter]:
    yield from _registered
    yield from _LIBRARIES
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin = entry.load()
            adapter = plugin.accepts, plugin.convert
        except Exception as error:  # another package's fault must not stop every other source
            warnings.warn(f"The adapter {entry.name!r} failed to load: {error!r}", stacklevel=2)
        else:
            yield adapter


def _read_file(path: Path) -> HoppingTable | Recipe:
    """Read a file by what its content shows it to be."""
    from diracfinder.adapters.columns import read_columns
    from diracfinder.adapters.wannier import companions, hr_dat, openmx, win, wt_in

    if not os.path.exists(path):  # noqa: PTH110 - Path's version raises on overlong names
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{path}: no such file.")
        raise InputError(
            f"{quoted(str(path))} is neither a file nor a built-in model. "
            + choices(str(path), builtin_files())
        )
    if path.is_dir():
        refuse_foreign_folder(path)
        raise InputError(f"{path} is a folder; name the model file in it.")
    data = read_bytes(path)
    files = archives.members(data, path)
    if len(files) > 1:
        return _read_archive(files, path)
    data = next(iter(files.values()), data)
    refuse_foreign(data, path)
    text = decoded(data, path)
    del data, files
    if openmx.is_hwr(text):
        return openmx.read_hwr(text, path)
    if hr_dat.is_hamiltonian(text):
        return companions.from_hamiltonian_file(text, path)
    if wt_in.is_wt_in(text):
        return companions.from_wt_in(text, path)
    if is_toml(text) or ".toml" in path.name.lower():
        return read_toml(text, path)
    if win.is_win(text):
        return companions.from_win(text, path)
    return read_columns(text, path)


def _read_archive(files: dict[str, bytes], path: Path) -> HoppingTable | Recipe:
    """The one model among several files, with the others as its companions."""
    for pattern in r"hr[._]|hr$|\.hwr", r"_tb\.dat", r"\.(toml|csv)":
        if names := [name for name in files if re.search(pattern, name.lower())]:
            break
    if len(names) != 1:
        listed = ", ".join(names or files)
        raise InputError(f"{path} holds no single model ({listed}); unpack it, and name one.")
    with archives.unpacked(files, path) as folder:
        return _read_file(folder / names[0])
