"""HDF5 files: whole, plain, atomic, and readable for good."""

import random
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ROOT, VALLEYS, builtin, match
from samples import CSV, WIN, chain_blocks, hr_dat

import diracfinder as df
from diracfinder.results import hdf5
from diracfinder.results.export import plain, to_json

FIXTURES = ROOT / "tests" / "fixtures"


def from_file(name, text):
    Path("x.win").write_text(WIN)
    Path(name).write_text(text)
    return df.find(name)


OUTCOMES = {
    "points": lambda: df.find("kagome", certify=True),
    "lines": lambda: df.find("nodal-ring", certify=100),
    "nothing": lambda: df.find("graphene", energy=(5, 6)),
    "plane": lambda: df.find(builtin("weyl", w=0.5).slice(k1=0)),
    "no lattice": lambda: from_file("table.csv", CSV),
    "wannier": lambda: from_file("x_hr.dat", hr_dat(chain_blocks(3))),
    "complex parameter": lambda: df.find(builtin("graphene", t=1j)),
    "track": lambda: df.track("strained-graphene", "t3", (3, 1.5)),
}


@pytest.mark.parametrize("name", OUTCOMES)
def test_files_are_read_back_whole(name):
    outcome = OUTCOMES[name]()
    outcome.save("out.h5")
    again = df.read("out.h5")
    assert plain(again) == plain(outcome)
    assert plain(again.model.table) == plain(outcome.model.table)
    assert repr(again) == repr(outcome)
    again.save("again.h5")
    assert plain(df.read("again.h5")) == plain(outcome)


def test_plain_h5py_reads_it():
    result = df.find("graphene")
    result.save("out.h5")
    with h5py.File("out.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("diracfinder", 1)
        assert file["points/0"].attrs["kind"] == "dirac"
        assert np.array_equal(file["points/1/history"], result.points[1].history)
        kinds = set()
        file.visititems(lambda _, item: kinds.add(getattr(item, "dtype", np.dtype(int)).kind))
    assert kinds <= set("ifc")


def test_version_1_result_still_opens():
    result = df.read(FIXTURES / "result-v1.h5")
    assert (result.model.name, len(result.manifolds)) == ("aa-bilayer-graphene", 2)
    assert result.certificate.complete
    points = match([point for point in result.points if point.occupied == 1], VALLEYS, 1e-12)
    assert [point.energy for point in points] == pytest.approx([-0.2, -0.2])
    assert df.find(result.model).summary == result.summary
    assert df.plot.bands(result).lines


def test_version_1_track_still_opens():
    track = df.read(FIXTURES / "track-v1.h5")
    (event,) = track.events
    assert (event.kind, event.value) == ("annihilation", pytest.approx(2, abs=1e-9))
    assert (len(track.branches), len(track.minima)) == (2, 1)
    assert df.plot.merging(track, bands=True).lines


def test_foreign_and_newer_files():
    Path("text.h5").write_text("hello")
    with h5py.File("foreign.h5", "w") as file:
        file["x"] = 1
    df.find("graphene").save("newer.h5")
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    messages = {"text": "not an HDF5", "foreign": "did not write", "newer": "Upgrade"}
    for name, message in (messages | {"absent": "no such file"}).items():
        with pytest.raises(df.InputError, match=f"{name}.h5.*{message}"):
            df.read(f"{name}.h5")


@pytest.mark.parametrize("member", ["points/0", "points/1", "points/0/k", "model", "options"])
def test_a_missing_part_is_noticed(member):
    df.find("graphene").save("out.h5")
    with h5py.File("out.h5", "r+") as file:
        del file[member]
    with pytest.raises(df.InputError, match="damaged"):
        df.read("out.h5")


def numbers_in(outcome):
    """HDF5 has checksums for numbers and structure, but none for text."""
    return re.sub(r'"(\\.|[^"])*"', "", to_json(outcome))


def test_damage_is_noticed_or_leaves_the_numbers_alone():
    result, rng = df.find("graphene"), random.Random(0)
    result.save("out.h5")
    data = Path("out.h5").read_bytes()
    for _ in range(80):
        place = rng.randrange(len(data))
        rest = bytes([data[place] ^ 0x10]) + data[place + 1 :] if rng.random() < 0.8 else b""
        Path("bad.h5").write_bytes(data[:place] + rest)
        try:
            assert numbers_in(df.read("bad.h5")) == numbers_in(result)
        except df.InputError as error:
            assert "bad.h5" in str(error)


def test_an_interrupted_save_leaves_the_earlier_file(monkeypatch):
    df.find("graphene").save("out.h5")
    before = Path("out.h5").read_bytes()

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(hdf5, "_write_fields", interrupt)
    with pytest.raises(KeyboardInterrupt):
        df.find("kagome").save("out.h5")
    assert [(file.name, file.read_bytes()) for file in Path().iterdir()] == [("out.h5", before)]


def test_home_folders_and_modes(monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    result, file = df.find("graphene"), Path("a.h5")
    result.save("~/a.h5")
    file.chmod(0o600)
    result.save(file)
    assert file.stat().st_mode & 0o777 == 0o600
    file.chmod(0o444)
    with pytest.raises(df.InputError, match="write-protected"):
        df.find("kagome").save(file)
    assert df.read("~/a.h5").summary == result.summary


def test_version_2_files_still_open():
    result, diagram = (df.read(FIXTURES / f"{name}-v2.h5") for name in ("overlaps", "phases"))
    assert len(match(result.points, VALLEYS, 1e-12)) == 2
    assert result.model.overlap([0, 0])[0, 1] == pytest.approx(0.39)
    assert [abs(diagram.at(m=m, phi=1.5).chern) for m in (0.2, 0.9)] == [1, 0]
    assert df.plot.phases(diagram).lines and diagram.summary == "2 regions, 1 boundary"
    track = df.read(FIXTURES / "lines-track-0.2.0.h5")
    assert [(event.kind, event.dimension) for event in track.events] == [("annihilation", 1)]
