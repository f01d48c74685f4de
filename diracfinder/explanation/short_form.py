"""A local model as a formula: in principal axes, and in a basis of the bands that makes it short.

The leading terms that anticommute are turned into the Pauli or Γ matrices, in order. If two or four
bands have none, or there are other numbers of bands, the steepest term is made diagonal.
"""

import itertools
import re
from functools import cached_property, reduce

import numpy as np

from diracfinder.arrays import PAULI, Array, dagger
from diracfinder.scales import RESOLUTION
from diracfinder.tex import escaped

# Terms below this share of the largest of their order are not printed, and slopes that agree to it
# are equal. A cell typed with five digits leaves as much.
NEGLIGIBLE = 1e-4
DIGITS = 6

_ONE = dict(zip("0xyz", [np.eye(2), *PAULI], strict=True))
_GAMMAS = {2: ["x", "y", "z"], 4: ["xz", "y0", "z0", "xx", "xy"]}


def _matrix(name: str) -> Array:
    return reduce(np.kron, (_ONE[letter] for letter in name))


class ShortForm:
    """Of the terms of a `LocalModel`."""

    def __init__(self, terms: Array, parameter: tuple[str, float] | None) -> None:
        self.parameter, self.size = parameter, terms.shape[2]
        space = len(terms) - 1 - bool(parameter)
        self.axes, self.is_soft = _principal_axes(terms[:, : 1 + space][: 1 + space])
        turn = np.zeros((1 + len(self.axes) + bool(parameter), len(terms)))
        turn[0, 0], turn[-1, -1] = 1, bool(parameter)
        turn[1 : 1 + len(self.axes), 1 : 1 + space] = self.axes
        self.terms = np.einsum("ax,by,xymn->abmn", turn, turn, terms)
        self.is_cartesian = bool((np.abs(self.axes).max(axis=1) > 1 - NEGLIGIBLE**2).all())
        names = [
            f"q{'xyz'[row.argmax()] if self.is_cartesian else n + 1}"
            for n, row in enumerate(self.axes)
        ]
        self.names = ["", *names, *["δ"] * bool(parameter)]

    def lines(self) -> list[str]:
        """As text. Each formula reads back as a model's `hamiltonian`, if it has Pauli matrices."""
        lines = [
            f"{name} is along ({', '.join(f'{round(entry, 5) + 0.0:g}' for entry in axis)})"
            for name, axis in zip(
                self.names[1:], () if self.is_cartesian else self.axes, strict=False
            )
        ]
        if self.parameter:
            name, value = self.parameter
            lines.append(
                f"δ = {name}" + f" {'-' if value > 0 else '+'} {abs(value):.10g}" * bool(value)
            )
        leading, whole = self._formula(True), self._formula(False)
        if leading != whole:
            lines += ["Leading terms:", *leading, "To second order:"]
        return lines + whole

    def latex(self) -> str:
        """For amsmath."""
        rows = []
        for line in self.lines():
            if line.startswith("δ = ") and self.parameter:
                rest = line[4 + len(self.parameter[0]) :]
                rows.append(rf"\delta = \textrm{{{escaped(self.parameter[0])}}}{_latex(rest)}")
            else:
                rows.append(rf"\textrm{{{line}}}" if line.endswith(":") else _latex(line))
        return "\\begin{align*}\n" + " \\\\\n".join(f"& {row}" for row in rows) + "\n\\end{align*}"

    @cached_property
    def _basis(self) -> Array:
        """(m, m): the new states, as columns."""
        terms, size = _traceless(self.terms), self.size
        steep, soft = ((1 + np.flatnonzero(own)).tolist() for own in (~self.is_soft, self.is_soft))
        wanted = [(0, a) for a in steep] + [(a, a) for a in soft] + [(0, 0), (0, len(terms) - 1)]
        wanted += itertools.combinations_with_replacement(range(1, len(terms)), 2)
        found: dict[tuple[int, int], Array] = {}
        for pair in wanted:
            rest = terms[pair] - sum(
                np.vdot(own, terms[pair]).real / size * own for own in found.values()
            )
            if np.abs(rest).max() > NEGLIGIBLE * self._scale(pair, terms):
                rest = rest * np.sqrt(size) / np.linalg.norm(rest)
                others = [rest @ own + own @ rest for own in found.values()]
                if np.abs([rest @ rest - np.eye(size), *others]).max() < RESOLUTION:
                    found[pair] = rest
        # A merging is written with its soft axis first.
        first = [(a, a) for a in soft if self.parameter]
        order = sorted(found, key=lambda pair: (pair not in first, not pair[1], pair[1]))
        generic = np.random.default_rng(0).normal(size=(size, 2 * size)).view(complex)
        for pair, name in zip(order, _GAMMAS.get(size, [])[:-1], strict=False):
            generic = generic + found[pair] @ generic @ _matrix(name)
        left, singular, right = np.linalg.svd(generic)
        if found and size in _GAMMAS and singular[-1] > RESOLUTION * singular[0]:
            return left @ right
        basis = np.linalg.eigh(-terms[wanted[len(steep) - 1]])[1]
        for n in range(1, size):  # each state's first coupling is made real
            couplings = np.array(
                [dagger(basis[:, :n]) @ terms[pair] @ basis[:, n] for pair in wanted]
            )
            scales = np.array([self._scale(pair, terms) for pair in wanted])[:, None]
            for coupling in couplings[np.abs(couplings) > NEGLIGIBLE * scales][:1]:
                basis[:, n] *= abs(coupling) / coupling
        return basis

    def _scale(self, pair: tuple[int, int], terms: Array) -> float:
        """The largest term with the same units."""
        kinds = np.array([name[:1] for name in self.names])
        return float(np.abs(terms[kinds == kinds[pair[0]]][:, kinds == kinds[pair[1]]]).max())

    def _formula(self, leading: bool) -> list[str]:
        terms = dagger(self._basis) @ self.terms @ self._basis
        is_soft = np.r_[False, self.is_soft, False]
        pairs = itertools.combinations_with_replacement(range(len(terms)), 2)
        pairs_ = [(a, b) for a, b in pairs if not (leading and a) or is_soft[a] and is_soft[b]]
        floor = {pair: NEGLIGIBLE * self._scale(pair, self.terms) for pair in pairs_}
        floor[0, 0] = NEGLIGIBLE**3 * self._scale((0, 0), self.terms) + NEGLIGIBLE**3 * self._scale(
            (0, 1), self.terms
        )

        def polynomial(values: Array, unit: str = "") -> list[str]:
            parts = []
            for a, b in (pair for pair in pairs_ if abs(values[pair]) > floor[pair]):
                value = values[a, b] * (1 + (a != b))
                powers = f"{self.names[a]}²" if a == b > 0 else f"{self.names[a]} {self.names[b]}"
                number = f"{abs(value):.{DIGITS}g}"
                factors = [number] * (number != "1" or not (b or unit)) + [unit, *powers.split()]
                parts.append(("- " if value < 0 else "+ ") + " ".join(filter(None, factors)))
            return parts

        rows = []
        if self.size not in _GAMMAS:
            for i, j in zip(*np.triu_indices(self.size), strict=True):
                own = terms[:, :, i, j]
                if parts := polynomial(own.real) + polynomial(own.imag, "i"):
                    rows.append(f"H[{i},{j}] = {_summed(parts)}")
            return rows
        names = list(map("".join, itertools.product("0xyz", repeat=self.size // 2)))
        for name in dict.fromkeys([names[0], *_GAMMAS[self.size], *names]):
            parts = polynomial(np.einsum("mn,abnm->ab", _matrix(name), terms).real / self.size)
            factor = " ".join(
                k + own for k, own in zip("τσ"[-len(name) :], name, strict=True) if own != "0"
            )
            if len(parts) > 1 and factor:
                parts = [f"+ ({_summed(parts)})"]
            rows += [f"{' '.join(parts)} {factor}".strip()] * bool(parts)
        return [f"H = {_summed(rows[:1]) or 0}", *(f"  {row}" for row in rows[1:])]


def _summed(parts: list[str]) -> str:
    return re.sub(r"^- ", "-", " ".join(parts).removeprefix("+ "))


def _traceless(terms: Array) -> Array:
    size = terms.shape[-1]
    return terms - np.trace(terms, axis1=-2, axis2=-1)[..., None, None] * np.eye(size) / size


def _principal_axes(terms: Array) -> tuple[Array, Array]:
    """The axes as rows, right-handed, and along which of them the bands do not part linearly.

    Among equal slopes they are as near to the Cartesian ones as they can be.
    """
    used = np.eye(len(terms) - 1)[np.abs(terms[1:]).max(axis=(1, 2, 3)) > 0]
    slopes = used @ _traceless(terms[0, 1:]).reshape(len(terms) - 1, -1).view(float)
    left, singular, _ = np.linalg.svd(slopes, full_matrices=False)
    axes, is_soft = [], singular <= NEGLIGIBLE * singular[0]
    for own in np.split(left, 1 + np.flatnonzero(-np.diff(singular) > NEGLIGIBLE * singular[0]), 1):
        projector = own @ own.T
        for _ in own.T:
            axis = projector[np.round(projector.diagonal(), 6).argmax()]
            axes.append(axis / np.linalg.norm(axis))
            projector = projector - np.outer(axes[-1], axes[-1])
    rows = np.array(axes)
    if np.abs(rows).max(axis=1).min() > 1 - NEGLIGIBLE**2:
        return used, is_soft[np.abs(rows).argmax(axis=1).argsort()]
    rows[-1] *= np.sign(np.linalg.det(rows))
    return rows @ used, is_soft


def _latex(line: str) -> str:
    line = re.sub(r"e([-+])0*(\d+)", lambda m: rf"\times 10^{{{m[1].strip('+')}{m[2]}}}", line)
    line = re.sub(r"([qστ])([xyz123])", r"\1_\2", line)
    line = re.sub(r"H\[(.*?)\]", r"H_{\1}", line)
    for text, markup in {
        "σ": r"\sigma",
        "τ": r"\tau",
        "δ": r"\delta",
        "²": "^2",
        " is along": r" \parallel",
    }.items():
        line = line.replace(text, markup)
    return line
