"""What release 0.1.0 promised. Entries are only ever added to this file."""

import csv
import dataclasses
import inspect
import io
import json

import pytest

import diracfinder as df
from diracfinder.cli import main
from diracfinder.cli.arguments import parser

OPTIONS = "occupied energy gap_tol max_gap grid certify workers executor checkpoint progress"
# Arguments before the star keep their places.
SIGNATURES = {
    "find": f"source * {OPTIONS}",
    "track": f"source parameter range * {OPTIONS}",
    "load": "source * lattice",
    "locate": "matrix start bands derivative *",
    "read": "path *",
    "register_adapter": "accepts convert *",
    "Model.from_hoppings": "lattice hoppings onsite orbitals *",
    "Model.hamiltonian": "self k *",
    "Model.derivative": "self k *",
    "Model.to_pythtb": "self *",
    "Model.with_parameters": "self * values",
    "Model.slice": "self * planes",
    "Result.save": "self path *",
    "Track.save": "self path *",
    "plot.save": "ax path *",
    "plot.bands": "result ax * path energy points columns",
    "plot.gap_map": "result ax * plane occupied columns",
    "plot.cone": "result ax * point radius columns",
    "plot.zone": "result ax * columns",
    "plot.convergence": "result ax * columns",
    "plot.trajectories": "track ax * columns",
    "plot.merging": "track ax * event bands columns",
}
SHARED = "model options notes warnings diagonalizations"
FIELDS = {
    "Result": f"{SHARED} points manifolds certificate",
    "Track": f"{SHARED} parameter range events branches minima",
    "Point": "kind label k k_cartesian energy gap occupied bands multiplicity history charge "
    "berry_phase winding velocities tilt caution",
    "Manifold": "dimension label k energy gap occupied bands closed caution",
    "Certificate": "complete radius unresolved unproven_k",
    "Event": "kind value k k_cartesian energy occupied branches direction mass velocities "
    "cut_values cut_offsets cut_energies",
    "Branch": "values k energy charge occupied multiplicity start_reason end_reason",
    "Valley": "values k gap energy occupied",
    "Located": "x kind gap energy steps history",
}
SEARCH_FLAGS = (
    "--occupied --energy --set --plane --lattice --gap-tol --max-gap --grid --certify --workers "
    "--scheduler --checkpoint -o --output --no-plot --json --csv"
)
FLAGS = {
    "find": SEARCH_FLAGS,
    "track": f"--vary {SEARCH_FLAGS}",
    "show": "--json --csv",
    "plot": "--kind -o --output --columns --path --energy --points --plane --occupied --point "
    "--radius --event --bands",
    "models": "",
}
FIND = "find aa-bilayer-graphene --certify"
TRACK = "track strained-graphene --vary t3=1.8:2.2"


def printed(command, capsys):
    assert main([*command.split(), "--no-plot"]) == 0
    return capsys.readouterr().out


def test_names():
    names = {name.split(".")[0] for name in [*SIGNATURES, *FIELDS]}
    assert names | {"InputError", "__version__"} <= set(df.__all__)
    assert issubclass(df.InputError, ValueError)
    model = df.load("graphene")
    for fact in "name", "size", "dimension", "lattice", "parameters", "fixed", "notes":
        assert hasattr(model, fact)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    function = df
    for part in name.split("."):
        function = getattr(function, part)
    placed, named = (part.split() for part in SIGNATURES[name].split("*"))
    now = inspect.signature(function).parameters
    assert list(now)[: len(placed)] == placed
    assert all(now[key].kind != inspect.Parameter.KEYWORD_ONLY for key in placed)
    assert set(named) <= set(now)
    assert all(now[key].default is not now[key].empty for key in set(now) - {*placed, *named})


@pytest.mark.parametrize("name", FIELDS)
def test_fields_keep_their_places_and_new_ones_have_defaults(name):
    old, now = FIELDS[name].split(), dataclasses.fields(getattr(df, name))
    assert [field.name for field in now[: len(old)]] == old
    assert all(
        {field.default, field.default_factory} != {dataclasses.MISSING} for field in now[len(old) :]
    )


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(FLAGS[command].split()) <= set(words)


@pytest.mark.parametrize(
    ("command", "top", "lists"),
    [
        (FIND, "Result", {"points": "Point", "manifolds": "Manifold"}),
        (TRACK, "Track", {"events": "Event", "branches": "Branch", "minima": "Valley"}),
    ],
)
def test_json_keys(command, top, lists, capsys):
    document = json.loads(printed(f"{command} --json", capsys))
    assert {*FIELDS[top].split(), "summary"} <= set(document)
    assert {"name", "size", "dimension", "lattice", "parameters", "fixed"} <= set(document["model"])
    used = {"energy", "occupied", "gap_tol", "max_gap", "grid", "certify", "spectral_width"}
    assert used <= set(document["options"])
    for key, record in lists.items():
        assert set(FIELDS[record].split()) <= set(document[key][0])
    assert top == "Track" or set(FIELDS["Certificate"].split()) <= set(document["certificate"])


@pytest.mark.parametrize(
    ("command", "columns"),
    [
        (
            FIND,
            "record index kind label k1 k2 k_cartesian1 k_cartesian2 energy gap occupied bands "
            "multiplicity charge berry_phase winding velocities1 velocities2 tilt caution",
        ),
        (
            TRACK,
            "record index kind value k1 k2 energy gap occupied charge direction1 direction2 mass "
            "velocities1",
        ),
    ],
)
def test_csv_columns_keep_their_places(command, columns, capsys):
    header = next(csv.reader(io.StringIO(printed(f"{command} --csv", capsys))))
    assert header[: len(columns.split())] == columns.split()
