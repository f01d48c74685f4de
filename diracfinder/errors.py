"""The errors of bad input and of numerical failure, and help with wording them."""

from collections.abc import Iterable

from numpy.linalg import LinAlgError


class InputError(ValueError):
    """A model, file or option cannot be used. The message says what to change."""


class TooLarge(InputError):
    """A formula has overflowed."""


def quoted(text: object) -> str:
    """The user's text, escaped and cut to a length that suits a one-line message."""
    shown = repr(text)
    return shown if len(shown) <= 70 else shown[:67] + "..."


def choices(wrong: str, known: Iterable[str]) -> str:
    """A sentence that lists the valid names, led by the nearest one if any is near."""
    import difflib

    names = list(known)
    nearest = difflib.get_close_matches(wrong[:100], names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}." if names else "There are none."


class ConvergenceError(ArithmeticError):
    """A solver of the package's own has given up."""


# What a sound program can still meet on a hard model. Any other exception is a bug, and must show.
NUMERICAL_FAILURES = ConvergenceError, LinAlgError
