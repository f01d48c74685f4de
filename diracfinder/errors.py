"""The error that bad input raises, and help with wording it."""

from collections.abc import Iterable


class InputError(ValueError):
    """A model, file or option cannot be used. The message says what to change."""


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
