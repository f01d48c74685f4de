"""Data flows one way through the folders."""

import ast
import re

import pytest
from helpers import ROOT

NUMERICS = ["bloch", "iteration", "search", "classification", "tracking"]
LAYERS = ["adapters", *NUMERICS, "results", "storage", "plot", "cli"]
# `Result.save` is a doorway to the layer that writes it.
DOORWAYS = {("results/result.py", "storage")}


def sources(layer):
    package = ROOT / "diracfinder"
    files = sorted((package / layer).rglob("*.py"))
    assert files
    return [(file.relative_to(package).as_posix(), file.read_text("utf-8")) for file in files]


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(layer):
    for name, text in sources(layer):
        for later in LAYERS[LAYERS.index(layer) + 1 :]:
            imported = re.search(rf"(from|import) diracfinder(\.| import ){later}\b", text)
            assert not imported or (name, later) in DOORWAYS, name


@pytest.mark.parametrize("layer", NUMERICS)
def test_numerics_neither_print_nor_plot_nor_open_files(layer):
    for name, text in sources(layer):
        used = {node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)}
        assert not used & {"print", "open", "Path", "matplotlib", "h5py"}, name
