"""The command line."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from samples import TOML

import diracfinder as df
from diracfinder import progress
from diracfinder.cli import main

EXAMPLE = ROOT / "models" / "pythtb_example.py"


@pytest.fixture
def run(capsys):
    def command(*words, status=0):
        try:
            returned = main([str(word) for word in words])
        except SystemExit as stop:
            returned = stop.code
        output = capsys.readouterr()
        assert returned == status, output.err
        return output

    return command


def files():
    return sorted(path.name for path in Path().iterdir())


def test_find_prints_saves_and_never_overwrites(run):
    first = run("find", "graphene")
    assert first.out.endswith("2 Dirac points\n")
    assert run("show", "graphene.h5").out == first.out
    run("find", "graphene", "--no-plot")
    assert files() == ["graphene-2.h5", "graphene.h5", "graphene.pdf"]


def test_options_reach_the_search(run):
    words = "find weyl --set m=2.5 --set w=1/2 --plane k1=0 --energy 0 1 --gap-tol 1e-6"
    document = json.loads(run(*words.split(), "--certify", "--no-plot", "--json").out)
    (point,) = document["points"]
    assert point["k"] == pytest.approx([0, 0, 1 / 6])
    assert (point["kind"], point["charge"], point["winding"]) == ("dirac", None, 1)
    assert (document["options"]["gap_tol"], document["certificate"]["complete"]) == (1e-6, True)


def test_finding_nothing_is_no_failure(run):
    assert "no touchings" in run("find", "graphene", "--energy", "-9e0", "-8").out


def test_warnings_stay_off_standard_output(run):
    output = run("find", "kane-mele", "--json", "--no-plot")
    assert len(json.loads(output.out)["points"]) == 2
    assert "Every band is double" in output.err
    output = run("find", "kane-mele", "--json", "--no-plot", "--gap-tol", "0")
    assert json.loads(output.out) and "Warning: gap_tol was raised" in output.err


def test_track_of_a_script(run):
    output = run("track", f"{EXAMPLE}:honeycomb", "--vary", "t3=1.5:3", "-o", "t.h5")
    assert "annihilation  2 " in output.out
    assert files() == ["t.h5", "t.pdf"]
    (event,) = json.loads(run("show", "t.h5", "--json").out)["events"]
    rows = list(csv.DictReader(io.StringIO(run("show", "t.h5", "--csv").out)))
    assert float(rows[0]["value"]) == event["value"] == pytest.approx(2, abs=1e-9)
    assert {row["record"] for row in rows} == {"event", "branch", "minimum", "interval"}
    for kind in "trajectories", "merging":
        run("plot", "t.h5", "--kind", kind, "-o", f"{kind}.svg")
        assert "<svg" in Path(f"{kind}.svg").read_text()


def test_a_script_that_prints_does_not_spoil_the_json(run):
    Path("noisy.py").write_text("print('hello')\nmodel = 'lieb'\n")
    assert json.loads(run("find", "noisy.py:model", "--json", "--no-plot").out)["points"]
    assert "2 Dirac points" in run("find", f"{EXAMPLE}:model", "--no-plot").out


@pytest.mark.parametrize("kind", ["bands", "gap_map", "cone", "zone", "convergence"])
def test_figures_come_from_the_file_alone(run, kind):
    Path("m.toml").write_text(TOML)
    run("find", "m.toml", "-o", "out.h5", "--no-plot")
    Path("m.toml").unlink()
    run("plot", "out.h5", "--kind", kind)
    run("plot", "out.h5", "--kind", kind, "-o", "numbers.csv")
    assert Path(f"out-{kind}.pdf").read_bytes().startswith(b"%PDF")
    assert Path("numbers.csv").read_text().startswith("series,x,y")


def test_models_can_be_copied(run):
    assert "strained-graphene" in run("models").out
    Path("mine.toml").write_text(run("models", "kagome").out, encoding="utf-8")
    assert df.load("mine.toml").size == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("find graphen", "Did you mean 'graphene'"),
        ("find graphene --occupied 5", "out of range"),
        ("find graphene --set q=1", "no parameter 'q'"),
        ("find graphene --set t", "name=value"),
        ("find graphene --plane k3=0", "Cannot fix k3"),
        ("find graphene -o absent/out.h5", "folder does not exist"),
        ("find graphene -o out.pdf", "names the HDF5 file"),
        ("find bad.py:model", "bad.py, line 2: ZeroDivisionError"),
        ("track merging --vary p=1", "name=low:high"),
        ("track merging --vary q=0:1", "no parameter 'q'"),
        ("show bad.py", "not an HDF5 file"),
        ("plot absent.h5", "no such file"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, words, message):
    Path("bad.py").write_text("x = 1\n1 / 0\n")
    output = run(*words.split(), status=2)
    assert message in output.err
    assert not output.out
    assert files() == ["bad.py"]


def test_the_destination_is_checked_before_the_search(run, monkeypatch):
    monkeypatch.setattr("diracfinder.api.survey", lambda *arguments: pytest.fail("searched"))
    assert "Cannot write" in run("find", "graphene", "-o", "absent/x.h5", status=2).err


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    assert "searching" not in run("find", "weyl", "--no-plot").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "searching" in run("find", "weyl", "--no-plot").err


def test_a_plain_search_imports_nothing_heavy():
    code = (
        "import sys; from diracfinder.cli import main; main(['find', 'graphene', '--no-plot']);"
        "print(sorted({'matplotlib', 'scipy', 'pythtb', 'ase', 'tqdm'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("[]\n")


@pytest.mark.parametrize("room", [1, 3, 6])
@pytest.mark.parametrize("command", ["find graphene", "plot old.h5"])
def test_a_full_disk_gets_one_line(room, command):
    df.find("graphene").save("old.h5")
    code = (
        "import resource, sys, matplotlib.font_manager; from diracfinder.cli import main;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room * 1024},) * 2);"
        f"sys.exit(main({command.split()}))"
    )
    done = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert [file.name for file in Path().iterdir()] == ["old.h5"]


def test_set_passes_what_was_typed(capsys):
    Path("family.py").write_text(
        "def model(n, name, t=1.0, flag=False):\n"
        "    assert (type(n), type(t), flag) == (int, float, True)\n"
        "    return name\n"
    )
    settings = "--set n=6 --set name=kagome --set t=2 --set flag=True"
    assert main(f"find family.py:model {settings} --no-plot -o a.h5".split()) == 0
    assert "name = kagome" in repr(df.read("a.h5"))
    assert main(["find", "graphene", "--set", "t=abc"]) == 2
    assert "finite number" in capsys.readouterr().err


def test_two_varied_parameters_point_to_phases(capsys):
    assert main(["track", "haldane", "--vary", "t2=0:1", "--vary", "m=0:0.1", "--no-plot"]) == 0
    assert "phases" in capsys.readouterr().err
