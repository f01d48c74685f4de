"""Formulas as papers write them: what is read, what is refused, and the inferred lattice."""

import random
from pathlib import Path

import numpy as np
import pytest
from helpers import SX, SY, SZ, touchings
from numpy import cos, exp, kron, pi, sin, sqrt

import diracfinder as df
from diracfinder.adapters.expressions import parse_expression

X, Y, T, A, M = 0.7, -1.3, 1.9, 0.6, 0.45
VALUES = {"kx": X, "ky": Y, "t": T, "a": A, "m": M, "Delta": 0.2, "t_1": 3.0}
ONE = np.eye(2)


def value_of(text):
    return parse_expression(text, VALUES, ["kx", "ky"], pauli=True)(VALUES)


def loaded(formula, rest="", **options):
    Path("h.toml").write_text(f"hamiltonian = {formula}\n{rest}\n", "utf-8")
    return df.load("h.toml", **options)


READ = {
    "2t cos(kx)": 2 * T * cos(X),
    "-2tcos(kx a)": -2 * T * cos(X * A),
    "cos kx + cos 2ky": cos(X) + cos(2 * Y),
    "cos kx cos ky": cos(X) * cos(Y),
    "cos^2(kx) - sin² ky": cos(X) ** 2 - sin(Y) ** 2,
    "Cos[kx] + Sqrt[3] Pi + Exp[I kx]": cos(X) + sqrt(3) * pi + exp(1j * X),
    "e^(i kx) + E^(-ikx) + e^{2iky}": 2 * cos(X) + exp(2j * Y),
    "√3/2 ky + √3a + √(t + a)": sqrt(3) / 2 * Y + sqrt(3) * A + sqrt(T + A),
    "k_{x}a + k_y + kₓ": X * A + Y + X,
    "t e^(i kx) + h.c.": 2 * T * cos(X),
    "m + (t e^(ikx) + a e^(iky) + H.c.)": M + 2 * T * cos(X) + 2 * A * cos(Y),
    "sign(-t) + arctan(a) + sgn(0)": np.arctan(A) - 1,
    "Δ + t₁ + t1": 6.2,
    "t(1 + a)(2 − m)·3": T * (1 + A) * (2 - M) * 3,
    "1/2i + 2πi": 1 / 2j + 2j * pi,
    "kx^2 t - kx²t + -kx^2": -(X**2),
    "t/2 cos kx": T / 2 * cos(X),
    r"\frac{t}{2a} \cos\left(k_x\right) \sigma_z": T / 2 / A * cos(X) * SZ,
    "H(k) = m + sin kx σx + sin ky sigma_y": M * ONE + sin(X) * SX + sin(Y) * SY,
    "τz σx + m sz + t τ0 ⊗ σ_y": kron(kron(SZ, SX) + T * kron(ONE, SY), ONE)
    + M * kron(np.eye(4), SZ),
    "s_x tau_y": kron(SY, SX),
    "i σx σy + (σx + σz)^2": 2 * ONE - SZ,
    "e^(ikx) (σx + iσy)/2 + h.c.": np.array([[0, exp(1j * X)], [exp(-1j * X), 0]]),
}


@pytest.mark.parametrize("text", READ)
def test_what_has_one_meaning_is_read(text):
    assert value_of(text) == pytest.approx(READ[text], abs=1e-14)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1/2t", ["(1/2)*t", "1/(2t)"]),
        ("m + kx²/2m σx", ["(kx^(2)/2)*m", "kx^(2)/(2m)"]),
        ("6/2(1 + a)", ["(6/2)*(1 + a)", "6/(2(1 + a))"]),
        ("cos kx/2", ["cos(kx)/2", "cos(kx/2)"]),
        ("cos kx a", ["cos(kx)*a", "cos(kx a)"]),
        ("sin kx^2", ["sin(kx)^2", "sin(kx^2)"]),
        ("e^i kx", ["(e^i)*kx", "e^(i kx)"]),
        ("kx^2t", ["(kx^2)*t", "kx^(2t)"]),
        ("cos^-1(a)", ["1/cos", "arccos"]),
        ("m σz + t e^(ikx) σx + h.c.", ["m σz", "twice or once"]),
        ("σx ⊗ σz", ["different kinds"]),
        ("exp(σx)", ["takes a number"]),
        ("1/σx", ["divided"]),
        ("t2 + ta", ["unknown parameter 't2'"]),
        ("2 3", ["expected an operator"]),
        ("e kx", ["unknown parameter 'e'"]),
    ],
)
def test_what_has_two_is_refused_with_both(text, readings):
    with pytest.raises(df.InputError) as error:
        value_of(text)
    assert all(reading in str(error.value) for reading in readings), error.value


def test_a_declared_parameter_keeps_its_name():
    model = loaded('"sx sin(kx) σx + I cos(k_x) σz"', "[parameters]\nsx = 2\nI = 3")
    assert model.hamiltonian([0.1]) == pytest.approx(2 * sin(pi / 5) * SX + 3 * cos(pi / 5) * SZ)


def test_a_chain_in_k_with_an_entry_that_is_the_conjugate():
    model = loaded('[[0, "v + e^(-i k)"], ["h.c.", 0]]', "[parameters]\nv = 1")
    assert [point.k[0] for point in df.find(model).points] == pytest.approx([0.5])


GRAPHENE = "e^(-i ky a/√3) + 2 e^(i ky a/(2√3)) cos(kx a/2)"
KAGOME = (
    '[[0, "cos(kx/2)", "cos(kx/4 + √3 ky/4)"], ["h.c.", 0, "cos(kx/4 - √3 ky/4)"], '
    '["h.c.", "h.c.", 0]]'
)


@pytest.mark.parametrize("a", [1, 2, 2.46, 2.46e-10])
def test_the_lattice_of_graphene_is_inferred(a):
    model = loaded(f'[[0, "{GRAPHENE}"], ["h.c.", 0]]', f"[parameters]\na = {a}")
    assert model.lattice / a == pytest.approx(np.array([[1, 0], [0.5, sqrt(0.75)]]), abs=1e-13)
    assert "inferred" in model.notes[0]
    points = touchings(df.find(model))
    assert [np.hypot(*p.k_cartesian) * a for p in points] == pytest.approx([4 * pi / 3] * 2)


def test_the_lattices_of_kagome_and_of_a_scaled_square():
    assert df.find(loaded(KAGOME)).summary == df.find("kagome").summary
    model = loaded('"sin(kx a) σx + sin(ky a) σy"', "[parameters]\na = 2")
    assert model.lattice == pytest.approx(2 * np.eye(2))
    track = df.track(model, "a", (1, 3))
    assert (len(track.branches), track.events, track.warnings) == (4, (), ())


@pytest.mark.parametrize("seed", range(6))
def test_a_random_lattice_is_inferred(seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 3
    lattice = (np.eye(size) + 0.25 * rng.normal(size=(size, size))) * 10 ** rng.uniform(-1, 1)
    bonds = (rng.random(size) + np.eye(size + 1, size, -1)) @ lattice
    strengths = rng.normal(size=size + 1)

    def h(kx, ky=0, kz=0):
        bond = strengths @ exp(1j * bonds @ [kx, ky, kz][:size])
        return [[0, bond], [np.conj(bond), 0]]

    function = [lambda kx: h(kx), lambda kx, ky: h(kx, ky), h][size - 1]
    counts = df.Model.from_function(function).lattice @ np.linalg.inv(lattice)
    assert counts == pytest.approx(np.rint(counts), abs=1e-10)
    assert abs(np.linalg.det(counts)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "rest", "cause"),
    [
        ('"cos(2*pi*kx) σx"', "lattice = [[1]]", r"Cartesian.*cos\(kx\) for cos\(2\*pi\*kx\)"),
        ('"Δ cos kx σx"', "[parameters]\nΔ = 1", r'line 3.*needs quotes, as in "Δ" = 1'),
        (r'"\cos k_x \sigma_x"', "", "single quotes"),
        (r'"\tau_x cos kx"', "", "backslash"),
        ('"kx σx + ky σy"', "", "polynomial in k, so give it a box"),
        ('"cos kx σx + cos(√2 kx) σz"', "", "not periodic, on any lattice"),
        ('"cos k σx + cos ky σz"', "", "only in 1D"),
        ('[["cos kx σx", 0], [0, 1]]', "", "Pauli matrices go in one formula"),
        ('"cos kx"', "", "needs Pauli matrices"),
        ('"i cos kx σx"', "", "not Hermitian"),
    ],
)
def test_the_trouble_is_named(formula, rest, cause):
    with pytest.raises(df.InputError, match=f"h.toml.*{cause}"):
        loaded(formula, rest)


def test_a_formula_in_reduced_k_says_so():
    assert "meant as reduced" in loaded('"cos(2*pi*kx) σx + σz"').notes[0]


PIECES = [
    "kx",
    "ky",
    "k",
    "t",
    "a",
    "2",
    "0",
    ".5",
    "1e300",
    "i",
    "e",
    "pi",
    "σx",
    "σy",
    "τz",
    "s0",
    "cos",
    "sin",
    "sqrt",
    "exp",
    "sign",
    "log",
    "(",
    ")",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    "+",
    "-",
    "*",
    "/",
    "^",
    "**",
    "²",
    "√",
    "⊗",
    "†",
    "h.c.",
    "_",
    ",",
    "=",
    "\\frac",
    "\\",
    "$",
    "'",
    "é",
    "١",
    "",
] + [" ", "\t", "\0"]


@pytest.mark.parametrize("seed", range(3))
def test_any_text_gives_a_model_or_an_input_error(seed):
    rng, models = random.Random(seed), 0
    for _ in range(400):
        text = rng.choice(["", " "]).join(rng.choices(PIECES, k=rng.randint(1, 6)))
        text = rng.choice(["{}", "({}) σz + sin kx σx", "cos kx σx + {}"]).format(text)
        try:
            models += loaded(f"'''{text} '''", "[parameters]\nt = 1\na = 0").size > 1
        except df.InputError as error:
            assert "h.toml" in str(error)
    assert models > 5


@pytest.mark.parametrize(
    "text", ["(" * 999, "√" * 999 + "2", "cos^" * 400, "t^" * 900 + "2", "kx" * 900, "-" * 1999]
)
def test_deep_text_is_refused(text):
    with pytest.raises(df.InputError):
        value_of(text)


def printed(rng, depth):
    """A random expression in one of the ways that people write it, its precedence and its value."""
    if not depth:
        name = rng.choice(["kx", "ky", "t", "a", "3", "0.25"])
        return name, 3, complex(VALUES.get(name) or float(name))
    parts = printed(rng, depth - 1), printed(rng, rng.randrange(depth))

    def text(n, least):
        left, right = rng.choice(["()", "[]", "{}"])
        return parts[n][0] if parts[n][1] >= least else left + parts[n][0] + right

    (_, _, x), (_, _, y) = parts
    return rng.choice(
        [
            (f"{text(0, 0)} + {text(1, 1)}", 0, x + y),
            (f"{text(0, 0)} − {text(1, 1)}", 0, x - y),
            (f"{text(0, 1)}{rng.choice(['*', ' · '])}{text(1, 2)}", 1, x * y),
            (f"{text(0, 2)} {text(1, 4)}", 1, x * y),
            (f"{text(0, 1)}/(9 + abs{text(1, 4)})", 1, x / (9 + abs(y))),
            (f"{text(0, 3)}{rng.choice(['²', '^2', '**2'])}", 2, x**2),
            (f"{rng.choice(['cos', 'Cos'])}{text(0, 4)}", 3, cos(x)),
            (f"sin^2{text(0, 4)}", 2, sin(x) ** 2),
            (f"e^(i {text(0, 4)})", 2, exp(1j * x)),
        ]
    )


def test_a_printed_expression_reads_back_to_its_value():
    rng = random.Random(0)
    for _ in range(500):
        text, _, value = printed(rng, rng.randint(1, 4))
        assert value_of(text) == pytest.approx(value, rel=1e-9, abs=1e-12), text
