"""Formulas as papers write them. The text is parsed here and never run as code.

What has one meaning is read. What has two, such as 1/2t, is refused with both.
"""

import cmath
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from diracfinder.adapters.tokens import CONSTANTS, END, FUNCTIONS, PAULI_KINDS, tokens_of
from diracfinder.arrays import PAULI
from diracfinder.errors import InputError, TooLarge, quoted
from diracfinder.hamiltonian.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH, NOT_FINITE

Values = Mapping[str, Any]

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_SCALARS = ("number", "name", "constant")
_FACTORS = (*_SCALARS, "function", "pauli", "frac", "√", *_BRACKETS)
_MATRICES = dict(zip("0xyz", [np.eye(2), *PAULI], strict=True))


@dataclass(frozen=True)
class Expression:
    """A function of the values of `names`: a number, or a matrix if it has Pauli matrices."""

    value: Callable[[Values], Any]
    names: frozenset[str] = frozenset()
    kinds: frozenset[str] = frozenset()  # of its Pauli matrices

    def __call__(self, values: Values) -> Any:
        return self.value(values)


def _made_of(value: Callable[[Values], Any], *parts: Expression) -> Expression:
    names = frozenset[str]().union(*(part.names for part in parts))
    return Expression(value, names, frozenset[str]().union(*(part.kinds for part in parts)))


def parse_expression(
    text: str, names: Collection[str] = (), varying: Collection[str] = (), pauli: bool = False
) -> Expression:
    """Parse `text`. `varying` names the components of k, and `pauli` admits Pauli matrices."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"an expression is past the limit of {MAX_EXPRESSION_LENGTH} characters.")
    expression = _Parser(text, [*names, *varying], varying, pauli).whole()

    def evaluate(values: Values) -> Any:
        try:
            if not expression.kinds:
                if cmath.isfinite(number := expression.value(values)):
                    return number
            else:
                with np.errstate(all="ignore"):
                    if np.isfinite(matrix := expression.value(values)).all():
                        return matrix
        except OverflowError:
            pass
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{quoted(text)} has no value: {error}.") from None
        raise TooLarge(f"{quoted(text)} is not finite: {NOT_FINITE}.")

    return _made_of(evaluate, expression)


def adjoint(expression: Expression, varying: Collection[str]) -> Expression:
    """Its Hermitian conjugate. That conjugates no component of k, so it stays analytic in k."""
    flipped = expression.names.intersection(varying)

    def value(values: Values) -> Any:
        result = expression.value(
            {**values, **{name: values[name].conjugate() for name in flipped}}
        )
        return result.conj().T if expression.kinds else result.conjugate()

    return _made_of(value, expression)


def _above_cut(z: complex) -> complex:
    """Without the negative zero that would put a negative number below the cut of sqrt or log."""
    return complex(z.real, z.imag + 0.0)


def _matrix_power(matrix: Any, exponent: complex) -> Any:
    if exponent.imag or exponent.real < 0 or not exponent.real.is_integer():
        raise ValueError("a matrix takes only whole powers, from 0 up")
    return np.linalg.matrix_power(matrix, int(exponent.real))


def _folded(first: Expression, rest: list[tuple[Any, Expression]]) -> Expression:
    steps = [(apply, operand.value) for apply, operand in rest]

    def fold(values: Values) -> Any:
        total = first.value(values)
        for apply, operand in steps:
            total = apply(total, operand(values))
        return total

    return _made_of(fold, first, *(operand for _, operand in rest)) if rest else first


class _Parser:
    """Recursive descent over sums, products, signs, powers and calls, in that order."""

    def __init__(self, text: str, names: list[str], varying: Collection[str], pauli: bool) -> None:
        self.text, self.varying = text, varying
        self.tokens = [*tokens_of(text, names, varying, pauli), END]
        self.at = self.depth = self.conjugates = 0
        named = {token.meaning[0] for token in self.tokens if token.kind == "pauli"}
        self.kinds = [kind for kind in PAULI_KINDS if kind in named]

    @property
    def next(self) -> str:
        return self.tokens[self.at].kind

    def take(self, *kinds: str) -> str:
        """The next token's kind, which is passed if it is one of these; else nothing."""
        kind = self.next if self.next in kinds else ""
        self.at += bool(kind)
        return kind

    def whole(self) -> Expression:
        expression = self.sum()
        if self.next:
            raise self.unexpected("an operator")
        return expression

    def sum(self) -> Expression:
        before, open_from = self.conjugates, 0
        starts, terms = [self.at], [(operator.add, self.product())]
        while sign := self.take("+", "-"):
            starts.append(self.at)
            if self.take("h.c."):
                # Each level of nesting would double the work.
                if self.conjugates > before or open_from == len(terms):
                    raise self.refusal("h.c. must follow terms that hold no h.c. themselves")
                term = self.conjugate_of(terms[open_from:], starts[open_from:])
                open_from, before = len(terms) + 1, self.conjugates + 1
                self.conjugates += 1
            else:
                term = self.product()
            terms.append((operator.add if sign == "+" else operator.sub, term))
        return self.added(terms)

    def added(self, terms: list[tuple[Any, Expression]]) -> Expression:
        if any(term.kinds for _, term in terms):  # a number stands for a multiple of 1
            unit = np.eye(2 ** len(self.kinds))
            scale = [(operator.mul, Expression(lambda _: unit))]
            terms = [(sign, term if term.kinds else _folded(term, scale)) for sign, term in terms]
        if terms[0][0] is operator.sub:
            return _folded(Expression(lambda _: 0j), terms)
        return _folded(terms[0][1], terms[1:])

    def conjugate_of(self, terms: list[tuple[Any, Expression]], starts: list[int]) -> Expression:
        for (_, term), start, stop in zip(terms, starts, starts[1:], strict=False):
            generic = {name: cmath.sqrt(n + 2) / 2 for n, name in enumerate(sorted(term.names))}
            try:
                with np.errstate(all="ignore"):
                    value = np.atleast_2d(term(generic))
                    is_hermitian = np.allclose(value, value.conj().T, atol=0)
            except (ArithmeticError, ValueError):
                continue
            if is_hermitian and len(terms) > 1:
                own = self.spelled(start, stop - 1)
                raise self.refusal(
                    f"h.c. may count {own} twice or once. Write (... + h.c.) round the terms it "
                    "covers"
                )
        return adjoint(self.added(terms), self.varying)

    def product(self) -> Expression:
        start, first, rest = self.at, self.signed(), list[tuple[Any, Expression]]()
        kinds, divided_at = first.kinds, 0
        while (sign := self.take("*", "/", "⊗")) or self.next in _FACTORS:
            at, factor = self.at, self.signed()
            if not sign:
                self.check_side_by_side(start, divided_at, at, factor)
            if sign == "/" and factor.kinds:
                raise self.refusal("nothing can be divided by a Pauli matrix")
            if sign == "⊗" and (kinds & factor.kinds or not (kinds and factor.kinds)):
                raise self.refusal("⊗ joins Pauli matrices of different kinds, as in τx ⊗ σz")
            times = operator.matmul if kinds and factor.kinds else operator.mul
            rest.append((operator.truediv if sign == "/" else times, factor))
            kinds, divided_at = kinds | factor.kinds, at if sign == "/" else 0
        return _folded(first, rest)

    def check_side_by_side(self, start: int, divisor: int, at: int, factor: Expression) -> None:
        """Refuse a product without a sign, whose last factor begins `at`, if it is not clear."""
        before, token = self.tokens[at - 1 : at + 1]
        if token.kind == "number" and before.kind != "pauli" and before[:2] != ("constant", "i"):
            self.at = at
            raise self.unexpected("an operator")
        # No model divides by a matrix, or by a function of k that is set apart.
        is_apart = factor.kinds or token.is_spaced and factor.names.intersection(self.varying)
        if divisor and not is_apart:
            ratio, above = self.spelled(start, at), self.spelled(start, divisor)
            below, last = self.spelled(divisor, self.at), self.spelled(at, self.at)
            raise self.ambiguous(start, f"({ratio})*{last}", f"{above}({below})")

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise InputError(
                f"an expression nests past the limit of {MAX_EXPRESSION_DEPTH} levels."
            )
        if sign := self.take("+", "-"):
            apply = operator.add if sign == "+" else operator.sub
            result = _folded(Expression(lambda _: 0j), [(apply, self.signed())])
        else:
            result = self.power()
        self.depth -= 1
        return result

    def power(self) -> Expression:
        start, base = self.at, self.atom()
        if self.take("†"):
            base = adjoint(base, self.varying)
        if not self.take("^"):
            return base
        at, exponent = self.at, self.signed()
        is_exponential = self.tokens[start][:2] == ("constant", "e")
        runs_on = self.next in _SCALARS and (is_exponential or not self.tokens[self.at].is_spaced)
        if runs_on and self.tokens[self.at - 1].kind in _SCALARS:
            head, last = self.spelled(start, self.at), self.spelled(self.at, self.at + 1)
            self.at += 1
            whole = f"{self.spelled(start, at)}({self.spelled(at, self.at)})"
            raise self.ambiguous(start, f"({head})*{last}", whole)
        return self.applied("exp", exponent) if is_exponential else self.raised(base, exponent)

    def raised(self, base: Expression, exponent: Expression) -> Expression:
        if exponent.kinds:
            raise self.refusal("a Pauli matrix cannot be an exponent")
        power = _matrix_power if base.kinds else lambda z, n: _above_cut(z) ** n
        return _folded(base, [(power, exponent)])

    def atom(self) -> Expression:
        kind, meaning, text = self.tokens[self.at]
        if kind in _BRACKETS:
            return self.bracketed()
        if not self.take(*_FACTORS):
            raise self.unexpected("a number or a name")
        if kind == "name":
            return Expression(lambda values: complex(values[meaning]), frozenset([meaning]))
        if kind == "pauli":
            factors = [_MATRICES[meaning[1] if own == meaning[0] else "0"] for own in self.kinds]
            matrix = reduce(np.kron, factors) + 0j
            return Expression(lambda _: matrix, kinds=frozenset(meaning[0]))
        if kind == "function":
            return self.call(meaning)
        if kind == "√":
            if self.next == "√":
                raise self.unexpected("a bracket")
            return self.applied("sqrt", self.atom())
        if kind == "frac":
            above, below = self.bracketed(), self.bracketed()
            return _folded(
                above, [(operator.mul, self.raised(below, Expression(lambda _: -1 + 0j)))]
            )
        if meaning == "e" and self.next != "^":
            raise self.refusal(f"unknown parameter {text.strip()!r}; the exponential is e^(...)")
        number = CONSTANTS[meaning] if kind == "constant" else complex(meaning.replace("i", "j"))
        return Expression(lambda _: number)

    def call(self, name: str) -> Expression:
        start, exponent = self.at - 1, None
        if self.take("^"):
            if "-" in self.spelled(self.at, self.at + 2):
                raise self.refusal(f"{name}^-1 may mean 1/{name} or its inverse, arc{name}")
            if self.next not in (*_SCALARS, *_BRACKETS):
                raise self.unexpected("a power")
            exponent = self.atom()
        argument = self.bracketed() if self.next in _BRACKETS else self.bare_argument(start)
        value = self.applied(name, argument)
        return value if exponent is None else self.raised(value, exponent)

    def bare_argument(self, start: int) -> Expression:
        """As in cos 2kx: a number, a name or both, which nothing after them could belong to."""
        at, parts = self.at, []
        for kinds in ("number",), ("name", "constant"):
            if self.next in kinds:
                parts.append((operator.mul, self.atom()))
        if not parts:
            raise self.unexpected("a bracket")
        stop, sign = self.at, self.take("*", "/", "^")
        if sign in ("/", "^") or self.next in _SCALARS:
            self.at += bool(self.next)
            head, rest = self.spelled(start, at), self.spelled(stop, self.at)
            short = f"{head}({self.spelled(at, stop)}){'' if sign else '*'}{rest}"
            raise self.ambiguous(start, short, f"{head}({self.spelled(at, self.at)})")
        self.at = stop
        return _folded(parts[0][1], parts[1:])

    def applied(self, name: str, argument: Expression) -> Expression:
        if argument.kinds:
            raise self.refusal(f"{name} takes a number, not a Pauli matrix")
        function, inner = FUNCTIONS[name], argument.value
        return _made_of(lambda values: function(_above_cut(inner(values))), argument)

    def bracketed(self) -> Expression:
        if not (opening := self.take(*_BRACKETS)):
            raise self.unexpected("a bracket")
        inner = self.sum()
        if not self.take(_BRACKETS[opening]):
            raise self.unexpected(repr(_BRACKETS[opening]))
        return inner

    def spelled(self, start: int, stop: int) -> str:
        return "".join(token.text for token in self.tokens[start:stop]).strip()

    def ambiguous(self, start: int, first: str, second: str) -> InputError:
        own = quoted(self.spelled(start, self.at))
        return InputError(f"{own} is ambiguous: write {quoted(first)} or {quoted(second)}.")

    def refusal(self, cause: str) -> InputError:
        return InputError(f"cannot read {quoted(self.text)}: {cause}.")

    def unexpected(self, wanted: str) -> InputError:
        found = quoted(self.spelled(self.at, self.at + 1)) if self.next else "the end"
        return self.refusal(f"expected {wanted}, found {found}")
