"""Data flows one way through the folders, in the order of the code map."""

import ast
import graphlib
import re

import pytest
from helpers import ROOT

PACKAGE = ROOT / "diracfinder"
LAYERS = [
    "hamiltonian",
    "adapters",
    "solvers",
    "symmetry",
    "parameters",
    "model",
    "workers",
    "manifolds",
]
LAYERS += [
    "search",
    "classification",
    "explanation",
    "survey",
    "tracking",
    "results",
    "api",
    "plot",
    "cli",
]
NUMERICS = [name for name in LAYERS[: LAYERS.index("results")] if name != "adapters"]


def files_of(layer):
    return [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(file): file for file in PACKAGE.rglob("*.py")}


def imports(file):
    """The package's modules that this file imports, wherever in it the import stands."""
    found = set()
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            members = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else node.module for name in members}
    return found & set(MODULES)


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(layer):
    later = set(LAYERS[LAYERS.index(layer) + 1 :])
    for file in files_of(layer):
        assert not {name.split(".")[1] for name in imports(file)} & later, file


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: imports(file) for name, file in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_code_map_lists_every_folder_in_this_order():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)
    text = (ROOT / "docs" / "code.md").read_text("utf-8")
    assert re.findall(r"(?m)^\| `(\w+)(?:/|\.py)` \|", text) == LAYERS


def test_no_two_files_share_a_name():
    names = [file.name for file in MODULES.values() if file.name != "__init__.py"]
    assert len(names) == len(set(names))


@pytest.mark.parametrize("layer", NUMERICS)
def test_numerics_neither_print_nor_plot_nor_open_files(layer):
    for file in files_of(layer):
        tree = ast.parse(file.read_text("utf-8"))
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert not used & {"print", "open", "Path", "matplotlib", "h5py"}, file
