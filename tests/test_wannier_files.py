"""Wannier90 and WannierTools files in the forms that break other readers."""

import gzip
import io
import tarfile
from pathlib import Path

import numpy as np
import pytest
from helpers import blocks_of, match, touchings
from samples import WIN, WT_IN, chain_blocks, hr_dat, tb_dat, wsvec_dat

import diracfinder as df
from diracfinder.hamiltonian import limits

K = np.array([0.137, 0.291, 0.44])
BLOCKS = chain_blocks(3)
HR = hr_dat(BLOCKS)
CELL = np.diag([2.0, 3, 4])


def load(text, name="x_hr.dat", **companions):
    for suffix, content in companions.items():
        names = {"win": "x.win", "wt": "wt.in", "hr": "x_hr.dat", "xyz": "x_centres.xyz"}
        Path(names.get(suffix, f"x_{suffix}.dat")).write_text(content)
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return df.load(name)


def assert_is(model, blocks):
    expected = sum(block * np.exp(2j * np.pi * K @ cell) for cell, block in blocks.items())
    assert model.hamiltonian(K) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("count", [1, 15, 16, 31])
@pytest.mark.parametrize("j_fastest", [False, True])
def test_any_number_of_cells_in_either_index_order(count, j_fastest):
    blocks = chain_blocks(count)
    assert_is(load(hr_dat(blocks, [1 + abs(cell[0]) % 3 for cell in blocks], j_fastest)), blocks)


@pytest.mark.parametrize(
    "text",
    [
        hr_dat(BLOCKS, [1] * 7),
        HR.replace("   2\n", "   2 !num_wann\n", 1).replace("   3\n", "   3 nrpts\n", 1),
        hr_dat(BLOCKS, row="{} {} {} {} {} {:.7E} {:.7E}").replace("E", "D"),
        HR.replace("\n", "\r\n") + "\r\n\r\n",
        HR.replace(" written by a test", ""),
        gzip.compress(HR.encode()),
        HR.encode("utf-16"),
        tb_dat(BLOCKS),
    ],
    ids=["surplus", "comments", "fortran", "windows", "blank-comment", "gzip", "utf-16", "tb"],
)
def test_forms_are_recognised_by_content(text):
    assert_is(load(text, "x_hr.dat_nsymm16"), BLOCKS)


def test_columns_that_run_together():
    blocks = {(n, 0, 0): np.full((2, 2), -1234.5 + 1000j * n) for n in (1, -1)}
    blocks |= {(0, n, 0): np.eye(2) for n in (-1000, 1000)}
    text = hr_dat(blocks)
    assert "1-1234.500000-1000.000000" in text
    assert_is(load(text), blocks)


def test_three_digit_exponents_lose_their_letter():
    text = tb_dat({(0, 0, 0): np.diag([1e-100, 1.0])}).replace("e-100", "-100")
    assert load(text).hamiltonian(K)[0, 0] == pytest.approx(1e-100, rel=1e-9, abs=0)


@pytest.mark.parametrize("header", ["", "3\n", "3\n1 1 1\n"])
def test_sparse_files(header):
    rows = HR.splitlines()[4:]
    assert_is(load(f"sparse\n{len(rows)}\n2\n{header}" + "\n".join(rows) + "\n"), BLOCKS)


@pytest.mark.parametrize("handedness", [1, -1])
def test_charges_show_that_nothing_is_transposed(handedness):
    blocks = blocks_of(df.load("weyl").hamiltonian, 3)
    model = load(hr_dat(blocks), win=WIN.replace("0 0 4", f"0 0 {4 * handedness}"))
    points = match(touchings(df.find(model)), [(0, 0, 1 / 6), (0, 0, -1 / 6)], 1e-12)
    assert [point.charge for point in points] == [handedness, -handedness]


@pytest.mark.parametrize(
    ("win", "factor"),
    [
        (WIN, 1),
        (WIN.replace("ang\n", ""), 1),
        (WIN.replace("ang\n", "Bohr ! atomic units\n"), 0.52917720859),
        (WIN.replace("end unit", "   end unit").upper(), 1),
        (WIN.replace("end unit_cell_cart\n", "").replace("end kpoint_path\n", "mp_grid 4 4 4"), 1),
        (WIN.replace("2 0 0", "2.d0, 2*0.0 # a1\n"), 1),
        ("length_unit = bohr\n" + WIN, 1),
    ],
)
def test_win_files(win, factor):
    model = load(HR, win=win)
    assert model.lattice == pytest.approx(CELL * factor)
    assert (model.table.fermi_level, len(model.table.path)) == (1.5, 1)
    assert "x.win (lattice, Fermi level, k-path)" in model.notes[0]


def test_without_a_lattice_the_result_says_what_is_undefined():
    result = df.find(load(hr_dat(blocks_of(df.load("weyl").hamiltonian, 3))))
    assert [(p.k_cartesian, p.velocities) for p in result.points] == [(None, None)] * 2
    assert any("No lattice" in warning for warning in result.warnings)
    assert df.load("x_hr.dat", lattice=CELL).lattice == pytest.approx(CELL)


def test_wsvec_and_centres():
    model = load(HR, wsvec=wsvec_dat(BLOCKS), win=WIN, xyz="2\n\nX 1 0 0\nX 0 0 1\n")
    shared = {(n, m * n, 0): BLOCKS[n, 0, 0] / 2 for n in (1, -1) for m in (0, 1)}
    assert_is(model, shared | {(0, 0, 0): BLOCKS[0, 0, 0]})
    assert model.table.orbitals == pytest.approx(np.array([[0.5, 0, 0], [0, 0, 0.25]]))
    assert "x_wsvec.dat" in model.notes[0]


@pytest.mark.parametrize("kept", [5, -1, -4])
def test_a_cut_off_wsvec(kept):
    with pytest.raises(df.InputError, match=r"x_wsvec\.dat, line \d+.*cut off"):
        load(HR, wsvec="\n".join(wsvec_dat(BLOCKS).splitlines()[:kept]))


def test_wt_in_names_everything():
    Path("x_hr.dat.gz").write_bytes(gzip.compress(HR.encode()))
    model = load(WT_IN, "wt.in")
    assert_is(model, BLOCKS)
    assert model.lattice == pytest.approx(CELL)
    assert (model.table.occupied, model.table.fermi_level) == (1, 0.1)


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("Orthogonal_Basis = F", "overlap"),
        ("LOTO_correction = .TRUE.", "LO-TO"),
        ("Particle = 'phonon'", "phonon"),
        ("Add_Zeeman_Field = T", "Zeeman"),
    ],
)
@pytest.mark.parametrize("name", ["wt.in", "x_hr.dat"])
def test_what_cannot_be_honoured_is_refused_by_name(setting, named, name):
    wt = WT_IN.replace("NumOcc", f"{setting}\nNumOcc")
    with pytest.raises(df.InputError, match=f"wt.in, line 5: .*{named}"):
        load({"wt.in": wt, "x_hr.dat": HR}[name], name, wt=wt, hr=HR)


def changed(line, text):
    lines = HR.splitlines()
    lines[line - 1] = text(lines[line - 1])
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(7, lambda row: row[:-12] + "*" * 12), "line 7: asterisks"),
        (changed(7, lambda row: row[:-12] + "  NaN"), "line 7: .*finite"),
        (changed(6, lambda row: row[:-12] + "  9.0"), r"line 6 and line \d+: H is not Hermitian"),
        (changed(8, lambda row: row[:15] + "    3" + row[20:]), "line 8: .*out of range"),
        (changed(8, lambda row: row[:15] + "    1" + row[20:]), "line 7 and line 8: .*twice"),
        ("\n".join(HR.splitlines()[:-2]), "line 14: the file is cut off"),
        (HR[:-4], "line 16: the file is cut off"),
        (gzip.compress(HR.encode())[:-20], "cut off"),
        ("big\n 900000\n 3\n 1 1 1\n", "orbitals.*limit"),
        ("big\n 9000\n 3\n 1 1 1\n", "hoppings.*limit"),
        ("", "empty"),
    ],
    ids=range(11),
)
def test_broken_files_name_their_line_and_cause(text, message):
    with pytest.raises(df.InputError, match=rf"x_hr\.dat.*{message}"):
        load(text)


def test_the_limit_on_size_applies_after_decompression(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(df.InputError, match="size in bytes.*limit"):
        load(gzip.compress(b" " * 100_000) + gzip.compress(b" "))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("/\n", "&END\n"),
        ("E_FERMI = 0.1", "e_fermi =\n 1d-1, Rcut = 50 Electric_field_in_eVpA=0.01"),
        ("0 0 4\n", "0 0 4\nit's old\n&SYSTEM\nE_FERMI = 7.7, Add_Zeeman_Field = T\n/\n"),
        ("2 0 0\n0 3 0", "2.,\n 2*0 ! a1\n0 3 0"),
        ("0 0 4\n", "0 0 4\nKPATH_BULK\n2\nG 0 0 0 Z 0 0\n"),
        ("0 0 4\n", "0 0 4\nATOM_POSITIONS\nmany\n"),
        ("NumOcc", "Package='OpenMx' Is_Sparse=T NumOcc"),
    ],
)
def test_wt_in_is_read_as_fortran_reads_it(old, new):
    model = load(WT_IN.replace(old, new), "wt.in", hr=HR)
    assert_is(model, BLOCKS)
    assert model.lattice == pytest.approx(CELL)
    assert (model.table.occupied, model.table.fermi_level) == (1, 0.1)


@pytest.mark.parametrize("segment", ["G 3*0.0 Z 0 0 0.5", "G 0 0 0\nZ 0, 0, .5 ! the top"])
def test_a_k_path_is_list_input(segment):
    model = load(f"{WT_IN}KPATH_BULK\n1\n{segment}\n", "wt.in", hr=HR)
    assert model.table.path == (("G", (0, 0, 0), "Z", (0, 0, 0.5)),)


@pytest.mark.parametrize("setting", ["Rcut=1.5", "KPorTB='KP'", "Electric_field_in_eVpA=0.01"])
def test_settings_that_would_change_h_are_refused(setting):
    slab = WT_IN.replace("0 0 4", "0 0 20").replace("NumOcc", f"{setting}\nNumOcc")
    with pytest.raises(df.InputError, match=f"line 5: {setting.split('=')[0]}"):
        load(slab, "wt.in", hr=HR)


def test_a_wt_in_of_another_material_is_not_used():
    other = WT_IN.replace("x_hr", "y_hr").replace("NumOcc", "Add_Zeeman_Field=T NumOcc")
    assert load(HR, wt=other).lattice is None


def test_win_in_any_case_and_with_underscores():
    Path("x.WIN").write_text(WIN.replace("begin ", "begin_").replace("X 0.5 0 0", "X 0.5"))
    model = load(HR)
    assert model.lattice == pytest.approx(CELL)
    assert any("Not used: the k-path" in note for note in model.notes)
    assert_is(df.load("x.WIN"), BLOCKS)


def test_long_comments_repeats_and_omitted_zeros():
    blocks = blocks_of(df.load("weyl").hamiltonian, 3)
    blocks = {cell: block.round(6) for cell, block in blocks.items() if block.any()}
    lines = hr_dat(blocks).splitlines()
    rows = [row for row in lines[4:] if any(map(float, row.split()[5:]))]
    text = "\n".join(["made by", "a script, in", "# 2024", *lines[1:3], "7*1", *rows, ""])
    assert len(rows) < len(lines) - 4
    assert_is(load(text), blocks)
    with pytest.raises(df.InputError, match="cut off"):
        load(text[: text.rindex(rows[-1])])
    comment, *lines = tb_dat(BLOCKS).splitlines()
    assert_is(load("\n".join([comment, "2., 2*0.", *lines[1:]]), "x_tb.dat"), BLOCKS)


def test_repeated_sparse_entries_add():
    rows = [*HR.splitlines()[4:], "0 0 0 1 1 0.25 0", "1 0 0 1 2 0 1", "-1 0 0 2 1 0 -1"]
    added = {(0, 0, 0): [[0.25, 0], [0, 0]], (1, 0, 0): [[0, 1j], [0, 0]]}
    added[-1, 0, 0] = [[0, 0], [-1j, 0]]
    expected = {cell: block + added[cell] for cell, block in BLOCKS.items()}
    assert_is(load(f"sparse\n{len(rows)}\n2\n" + "\n".join(rows) + "\n"), expected)


@pytest.mark.parametrize("spins", [1, 2])
def test_openmx(spins):
    lines = ["H(R)", "Number of Wannier Function 2", "Number of Wigner-Seitz supercell 3"]
    lines += ["Lattice vector (in Bohr)", "2 0 0", "0 3 0", "0 0 4"]
    lines += [f"collinear calculation spinsize {spins}", "Fermi level -0.1"]
    for spin in range(spins):
        for cell, block in BLOCKS.items():
            lines.append("R ( {} {} {} ) 2".format(*cell))
            for (i, j), t in np.ndenumerate(2 * (1 + spin) * block / 27.211386245988):
                lines.append(f"{i + 1} {j + 1} {t.real:.14f} {t.imag:.14f}")
    model = load("\n".join(lines) + "\n", "x.HWR")
    assert_is(model, {cell: np.kron(np.diag([1, 2][:spins]), t) for cell, t in BLOCKS.items()})
    assert model.lattice == pytest.approx(CELL * 0.52917720859)
    assert model.table.fermi_level == pytest.approx(-2.7211386)
    with pytest.raises(df.InputError, match=r"x\.HWR, line \d+.*cut off"):
        load("\n".join(lines[:-1]), "x.HWR")


def archive(name, **files):
    with tarfile.open(name, "w:gz") as tar:
        for file, text in files.items():
            member = tarfile.TarInfo("run/" + file.replace("__", "."))
            member.size = len(text)
            tar.addfile(member, io.BytesIO(text.encode()))
    return name


def test_archives():
    archive("x_hr.dat.tar.gz", x_hr__dat=HR)
    assert_is(load(WT_IN, "wt.in"), BLOCKS)
    model = df.load(archive("whole.tar.gz", y_hr__dat=HR, y__win=WIN, README="hello"))
    assert_is(model, BLOCKS)
    assert model.lattice == pytest.approx(CELL)
    with pytest.raises(df.InputError, match="two.tgz holds no single model"):
        df.load(archive("two.tgz", a_hr__dat=HR, b_hr__dat=HR))
    with pytest.raises(df.InputError, match=r"^bad.tgz.a_hr.dat, line \d+"):
        df.load(archive("bad.tgz", a_hr__dat=HR[:-80], a__win=WIN))


def test_a_large_gzip_is_measured_before_it_is_kept(monkeypatch):
    monkeypatch.setattr("diracfinder.adapters.text._UNMEASURED_BYTES", 100)
    assert_is(load(gzip.compress(HR[:200].encode()) + gzip.compress(HR[200:].encode())), BLOCKS)
