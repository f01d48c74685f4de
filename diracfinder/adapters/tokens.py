"""Cuts a formula into numbers, names and signs, whichever way a paper or a program spells them."""

import cmath
import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

from diracfinder.errors import InputError, choices, quoted

CONSTANTS = {"π": complex(cmath.pi), "i": 1j, "j": 1j, "e": complex(cmath.e)}
FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    **{name: getattr(cmath, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(cmath, name) for name in ("sinh", "cosh", "tanh")},
    **{f"arc{name}": getattr(cmath, f"a{name}") for name in ("sin", "cos", "tan")},
    "abs": lambda z: complex(abs(z)),
    "sign": lambda z: z / abs(z) if z else 0j,
    "conj": lambda z: z.conjugate(),
    "real": lambda z: complex(z.real),
    "imag": lambda z: complex(z.imag),
}
PAULI_KINDS = "τσs"  # in the order of the Kronecker product
GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "  # noqa: SIM905
        "sigma tau upsilon phi chi psi omega".split(),
        "αβγδεζηθικλμνξοπρστυφχψω",
        strict=True,
    )
)
GREEK |= {name.title(): letter.upper() for name, letter in GREEK.items() if name != "pi"}

_ALIASES = {"Pi": "π", "I": "i", "ⅈ": "i", "E": "e"}
_FUNCTION_ALIASES = {"ln": "log", "sgn": "sign", "conjugate": "conj", "re": "real", "im": "imag"}
_FUNCTION_ALIASES |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")}
_BREAK = "\N{INVISIBLE SEPARATOR}"  # ends a word, and is no space
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SIGNS = str.maketrans("−–·⋅×∗∙₀₁₂₃₄₅₆₇₈₉", "--*****0123456789")
_REWRITES = [
    (r"^\s*\$*\s*[Hh]\s*(\([^()=]*\))?\s*=|\$", ""),
    (r"\\(left|right|[Bb]igg?[lr]?|mathrm|text|rm)(?![A-Za-z])", _BREAK),
    (r"\\[,;:! ]", " "),
    (r"\\(cdot|times)(?![A-Za-z])", "*"),
    (r"\\otimes", "⊗"),
    (r"\^(\*|†|\\dagger|\{(\*|†|\\dagger)\})", "†"),
    (r"_\{(\w+)\}", rf"_\1{_BREAK}"),
    (r"\\(?=[A-Za-z])", _BREAK),
    (r"\*\*", "^"),
    (r"½", "(1/2)"),
    (r"\{?\b[HhCc]\.\s?[Cc]\b\.?\}?", " h.c. "),
]
_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PIECE = re.compile(rf"(\s*){_BREAK}*(?:({_DIGITS}(?:[ij](?!\w))?)|(h\.c\.)|(\w+)|([^\s{_BREAK}]))")
# No one runs more letters together than this, and trying every cut of a longer word is slow.
LONGEST_WORD = 40


class Token(NamedTuple):
    """One piece of a formula."""

    kind: str  # number, name, constant, function or pauli; or the sign itself
    meaning: str  # its standard spelling
    text: str  # as it was typed, with the space before it

    @property
    def is_spaced(self) -> bool:
        """Whether a space comes before it."""
        return self.text.startswith(" ")


END = Token("", "", "")


def plain_spelling(name: str) -> str:
    """What the spellings of one name have in common: Δ_1, Delta1 and Δ₁ all give Δ1."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"^var(?=epsilon|phi|theta)", "", name)
    lead = max((word for word in GREEK if name.startswith(word)), key=len, default="")
    return (GREEK.get(lead, "") + name[len(lead) :]).replace("_", "")


def tokens_of(
    text: str, names: Collection[str], varying: Collection[str], pauli: bool
) -> list[Token]:
    """The tokens. `varying` are those of the `names` that are components of k."""
    plain = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda m: f"^({m[0].translate(_RAISED)})", text)
    plain = plain.translate(_SIGNS)
    for pattern, replacement in _REWRITES:
        plain = re.sub(pattern, replacement, plain)
    words, tokens = _Words(names, varying, pauli), list[Token]()
    for match in _PIECE.finditer(plain):
        space, number, conjugate, word, sign = match.groups()
        if word:
            own = words.read(word) or [words.refuse(word, text, plain[match.end() :])]
        elif number and number[-1] in names:
            raise InputError(
                f"{quoted(number)} is ambiguous, since {number[-1]} is a parameter. Write "
                f"{number[:-1]}*{number[-1]} for the product, or {number[:-1]}*sqrt(-1)."
            )
        else:
            piece = number or conjugate or sign
            own = [Token("number" if number else piece, piece, piece)]
        tokens += [own[0]._replace(text=space[:1] and " " + own[0].text or own[0].text), *own[1:]]
    return tokens


class _Words:
    """Reads a word as one name, or as the only product of names that spells it, such as `ikx`."""

    def __init__(self, names: Collection[str], varying: Collection[str], pauli: bool) -> None:
        self.names, self.varying, self.pauli = names, varying, pauli
        self.spellings: dict[str, list[str]] = {}
        for name in names:
            self.spellings.setdefault(plain_spelling(name), []).append(name)

    def one(self, word: str) -> Token | None:
        if word in self.names:
            return Token("name", word, word)
        if word != word.strip("_"):
            return None
        plain = plain_spelling(_ALIASES.get(word, word))
        if (function := _FUNCTION_ALIASES.get(word.lower(), word.lower())) in FUNCTIONS:
            return Token("function", function, word)
        alike = self.spellings.get(plain, [])
        if word not in ("pi", "π", *_ALIASES) and alike:
            is_clear = len(alike) == 1 or alike[0] in self.varying
            return Token("name", alike[0], word) if is_clear else None
        if plain in CONSTANTS:
            return Token("constant", plain, word)
        if self.pauli and re.fullmatch(f"[{PAULI_KINDS}][0123xyz]", plain):
            return Token("pauli", plain.translate(str.maketrans("123", "xyz")), word)
        if re.fullmatch("[dt]?frac", word):
            return Token("frac", word, word)
        return Token("number", word, word) if re.fullmatch("[0-9]+", word) else None

    def read(self, word: str) -> list[Token]:
        if whole := self.one(word):
            return [whole]

        @cache
        def cuts(start: int, before: Token | None) -> list[list[Token]]:
            found: list[list[Token]] = [[]] if start == len(word) else []
            for stop in range(start + 1, len(word) + 1):
                if (token := self.one(word[start:stop])) and self.may_follow(before, token):
                    found += [[token, *rest] for rest in cuts(stop, token)]
            return found[:2]

        readings = cuts(0, None) if len(word) <= LONGEST_WORD else []
        if len(readings) > 1:
            first, second = (" ".join(token.text for token in cut) for cut in readings)
            raise InputError(
                f"{quoted(word)} may mean {first} or {second}. Write the one you mean."
            )
        return readings[0] if readings else []

    def may_follow(self, before: Token | None, token: Token) -> bool:
        """Rules out cuts that would read a mistyped parameter, such as t2, as a product."""
        if (
            token.text in _FUNCTION_ALIASES
            or token.text in ("j", "I", "E")
            and token.kind != "name"
        ):
            return False
        if before is None:
            return True
        if token.kind == "number":
            return before.kind == "function" or before[:2] == ("constant", "i")
        if token[:2] == ("constant", "i"):
            return before.meaning == "π"
        return not all(t.kind == "name" and t.meaning not in self.varying for t in (before, token))

    def refuse(self, word: str, text: str, after: str) -> Token:
        if after.startswith(("(", "[")) and len(word) > 2:
            raise InputError(f"unknown function {quoted(word)}. {choices(word, FUNCTIONS)}")
        hint = choices(word, self.names)
        if re.search(rf"[\t\f\b\r]{re.escape(word)}", text):
            hint = "A backslash is lost between double quotes; use single ones."
        elif not self.pauli and re.fullmatch("[τσs][0xyz]", plain_spelling(word)):
            hint = (
                'Pauli matrices go in one formula, hamiltonian = "...", and in no entry of a list.'
            )
        raise InputError(f"unknown parameter {quoted(word)} in {quoted(text)}. {hint}")
