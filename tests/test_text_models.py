"""Hopping tables and TOML models as people save them, and fuzzing of every parser."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
from samples import CSV, CSV_ROWS, TOML, WIN, WT_IN, chain_blocks, hr_dat, tb_dat, wsvec_dat

import diracfinder as df

K = [0.137, 0.291]
EXPECTED = df.Model.from_hoppings(np.eye(2), CSV_ROWS, onsite=[0.25, 0]).hamiltonian(K)
ROWS = [line.split(",") for line in CSV.splitlines()]


def load(content, name="table.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return df.load(name)


def joined(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows) + "\n"


def complex_column(unit):
    rows = ([*row[:4], f"{row[4]}+{row[5]}{unit}"] for row in ROWS[1:])
    return joined([["R1", "R2", "i", "j", "t"], *rows])


REVERSED = [[-int(a), -int(b), j, i, re, -float(im)] for a, b, i, j, re, im in ROWS[2:]]
FROM_ONE = [[a, b, int(i) + 1, int(j) + 1, re, im] for a, b, i, j, re, im in ROWS[1:]]
FORMS = {
    "plain": (CSV, "each bond once"),
    "spaces": (joined(ROWS, "   "), "spaces"),
    "no header": (joined(ROWS[1:], " "), "columns R1 R2 i j re im"),
    "tabs in UTF-16": (joined(ROWS, "\t").encode("utf-16"), "tabs"),
    "decimal commas": (joined(ROWS, ";").replace(".", ","), "decimal commas"),
    "title in cp1252": (
        "Hoppings für i and j, in eV\n\n".encode("cp1252") + CSV.encode(),
        "from 0",
    ),
    "order and case": (joined(row[::-1] for row in ROWS).upper(), "columns im re j i R2 R1"),
    "empty rows": ("\ufeff" + CSV.replace("\n", "\r\n,,,,,\r\n\r\n"), "commas"),
    "1+2i": (complex_column("i"), "j t"),
    "1+2j": (complex_column("j"), "j t"),
    "from one": (joined(ROWS[:1] + FROM_ONE), "indices from 1"),
    "both directions": (joined(ROWS + REVERSED), "each bond in both directions"),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_say_how_they_were_read(form):
    content, reading = FORMS[form]
    model = load(content)
    assert model.hamiltonian(K) == pytest.approx(EXPECTED, abs=1e-14)
    assert reading in model.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "0,0,0,1,7,0\n", "line 3 and line 7 contradict"),
        (CSV + "1,0,1,0,-1,0.5\n", "line 4 and line 7 contradict.*not Hermitian"),
        (CSV + "0,0,1,1,0,1\n", "line 7: an on-site energy must be real"),
        (CSV + "1,1,0,1,nan,0\n", "line 7: 'nan' is not a finite"),
        (CSV + "1,1,0,1,=A1,0\n", "line 7: '=A1'"),
        (CSV + "1,1,0,9,1,0\n", "orbital 2 appears in no row"),
        (CSV + "1,1,0\n", "line 7: expected 6 columns"),
        (CSV.replace(",im", ",phase"), "line 1: unknown column 'phase'"),
        (b"\x89PNG\0\0\0", "binary"),
    ],
    ids=range(9),
)
def test_bad_tables(content, message):
    with pytest.raises(df.InputError, match=rf"table\.csv.*{message}"):
        load(content)


def test_toml_arithmetic():
    model = load(TOML, "sample.toml")
    assert model.hamiltonian(K) == pytest.approx(EXPECTED, abs=1e-14)
    assert model.with_parameters(m=2).hamiltonian(K)[0, 0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("amplitude", "message"),
    [
        ("__import__('pathlib').Path('ran').touch()", "unknown function"),
        ("t.real", "expected an operator"),
        ("u", "unknown parameter 'u'"),
        ("1 / (t - 1.5)", "has no value"),
        ("9 ** 9 ** 9", "limit of 1e60"),
        ("(" * 200 + "t" + ")" * 200, "nests past the limit"),
        ("t+" * 5000 + "t", "past the limit"),
    ],
    ids=range(7),
)
def test_bad_expressions_are_never_run(amplitude, message):
    with pytest.raises(df.InputError, match=rf"sample\.toml, line 7: .*{message}"):
        load(TOML.replace("-t / 2", amplitude), "sample.toml")
    assert not Path("ran").exists()


BLOCKS = chain_blocks(3)
FUZZED = {
    "table.csv": CSV,
    "sample.toml": TOML,
    "x_hr.dat": hr_dat(BLOCKS),
    "x_tb.dat": tb_dat(BLOCKS),
    "x_wsvec.dat": wsvec_dat(BLOCKS),
    "x_centres.xyz": "2\n\nX 1 0 0\nX 0 0 1\n",
    "x.win": WIN,
    "wt.in": WT_IN,
}
JUNK = ["", "\n", "0", "-1", "1e999", "nan", "9" * 30, "99999", "*", "[", "]", '"', "=", ",", "é"]
JUNK += ["\0", "²", "1.5", "/", "!", "true", "{}", "[]", "end", "1e-320", "0*0", "\x0c", "&"]


def mutated(text, rng):
    tokens = re.findall(r"[\w.+-]+|\W", text)
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(tokens))
        tokens[place] = rng.choice([rng.choice(JUNK), rng.choice(tokens), tokens[place] * 2])
    return "".join(tokens[: rng.randrange(len(tokens)) if rng.random() < 0.15 else None])


@pytest.mark.parametrize("name", FUZZED)
def test_only_input_errors_come_out_of_damaged_files(name, monkeypatch):
    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: ())  # for speed
    for other, text in FUZZED.items():
        Path(other).write_text(text)
    rng, refused = random.Random(name), 0
    for _ in range(400):
        Path(name).write_text(mutated(FUZZED[name], rng), encoding="utf-8")
        try:
            model = df.load("x_hr.dat" if "wsvec" in name or "xyz" in name else name)
        except df.InputError:
            refused += 1
        else:
            refused += any("Not used: the centres" in note for note in model.notes)
            matrix = model.hamiltonian(np.full(model.dimension, 0.3))
            assert np.isfinite(matrix).all()
            assert matrix == pytest.approx(matrix.conj().T)
    assert refused
