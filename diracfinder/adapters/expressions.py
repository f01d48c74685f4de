"""Arithmetic in named parameters. The text is parsed here and never run as code."""

import cmath
import operator
import re
from collections.abc import Callable, Collection, Mapping

from diracfinder.errors import InputError, TooLarge, choices, quoted
from diracfinder.hamiltonian.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH, NOT_FINITE

Expression = Callable[[Mapping[str, complex]], complex]

CONSTANTS = {"pi": complex(cmath.pi), "π": complex(cmath.pi), "i": 1j, "j": 1j}
FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    "sqrt": cmath.sqrt,
    "exp": cmath.exp,
    "log": cmath.log,
    "sin": cmath.sin,
    "cos": cmath.cos,
    "tan": cmath.tan,
    "sinh": cmath.sinh,
    "cosh": cmath.cosh,
    "tanh": cmath.tanh,
    "abs": lambda z: complex(abs(z)),
    "conj": lambda z: z.conjugate(),
    "real": lambda z: complex(z.real),
    "imag": lambda z: complex(z.imag),
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ij](?!\w))?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\*\*|\S")


def parse_expression(text: str, names: Collection[str] = ()) -> Expression:
    """Parse `text` into a function of the values of `names`."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"an expression is past the limit of {MAX_EXPRESSION_LENGTH} characters.")
    expression = _Parser(text, names).whole()

    def evaluate(values: Mapping[str, complex]) -> complex:
        try:
            result = expression(values)
        except (ArithmeticError, ValueError) as error:
            if not isinstance(error, OverflowError):
                raise InputError(f"{quoted(text)} has no value: {error}.") from None
            result = cmath.inf
        if not cmath.isfinite(result):
            raise TooLarge(f"{quoted(text)} is not finite: {NOT_FINITE}.")
        return result

    return evaluate


def _above_cut(z: complex) -> complex:
    """Without the negative zero that would put a negative number below the cut of sqrt or log."""
    return complex(z.real, z.imag + 0.0)


class _Parser:
    """Recursive descent over sums, products, signs, powers and calls, in that order."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.names = text, names
        self.tokens = ["", *reversed(_TOKEN.findall(text.replace("\N{MINUS SIGN}", "-")))]
        self.depth = 0

    def whole(self) -> Expression:
        expression = self.sum()
        self.expect("")
        return expression

    def sum(self) -> Expression:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.signed))

    def chain(self, symbols: tuple[str, ...], operand: Callable[[], Expression]) -> Expression:
        first, rest = operand(), []
        while self.tokens[-1] in symbols:
            rest.append((_OPERATORS[self.tokens.pop()], operand()))

        def fold(values: Mapping[str, complex]) -> complex:
            total = first(values)
            for apply, term in rest:
                total = apply(total, term(values))
            return total

        return fold if rest else first

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise InputError(
                f"an expression nests past the limit of {MAX_EXPRESSION_DEPTH} levels."
            )
        try:
            if self.tokens[-1] in ("+", "-"):
                apply, operand = _OPERATORS[self.tokens.pop()], self.signed()
                return lambda values: apply(0j, operand(values))
            base = self.atom()
            if self.tokens[-1] not in ("**", "^"):
                return base
            self.tokens.pop()
            exponent = self.signed()
            return lambda values: _above_cut(base(values)) ** exponent(values)
        finally:
            self.depth -= 1

    def atom(self) -> Expression:
        token = self.tokens[-1]
        if token == "(":
            return self.bracketed()
        if _NUMBER.fullmatch(token):
            if token[-1] in self.names:
                raise InputError(
                    f"{quoted(token)} is ambiguous, since {token[-1]} is a parameter. Write "
                    f"{token[:-1]}*{token[-1]} for the product, or {token[:-1]}*sqrt(-1)."
                )
            number = complex(self.tokens.pop().replace("i", "j"))
            return lambda _: number
        if not token.isidentifier():
            raise self.unexpected("a number or a name")
        self.tokens.pop()
        if self.tokens[-1] == "(" and token not in self.names:
            if token not in FUNCTIONS:
                raise InputError(f"unknown function {quoted(token)}. {choices(token, FUNCTIONS)}")
            argument = self.bracketed()
            return lambda values: FUNCTIONS[token](_above_cut(argument(values)))
        if token in self.names:
            return lambda values: complex(values[token])
        if token in CONSTANTS:
            return lambda _: CONSTANTS[token]
        known = choices(token, self.names)
        raise InputError(f"unknown parameter {quoted(token)} in {quoted(self.text)}. {known}")

    def bracketed(self) -> Expression:
        self.expect("(")
        inner = self.sum()
        self.expect(")")
        return inner

    def expect(self, token: str) -> None:
        if self.tokens[-1] != token:
            raise self.unexpected(repr(token) if token else "an operator")
        self.tokens.pop()

    def unexpected(self, wanted: str) -> InputError:
        found = quoted(self.tokens[-1]) if self.tokens[-1] else "the end"
        return InputError(f"cannot read {quoted(self.text)}: expected {wanted}, found {found}.")
