"""The one place where files become text: decompression, encodings and line ends."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from diracfinder.core import limits
from diracfinder.errors import InputError, quoted

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and spreadsheets put in place of plain signs and spaces.
_PLAIN = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""}
_BLOCK_BYTES = 1 << 24
# Fortran writes D for the exponent, and drops the letter before three digits.
_FORTRAN_REAL = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)


def read_text(path: Path) -> str:
    """The file's text with plain line ends, whatever its compression and encoding."""
    data = _read_bytes(path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{path}: cut off, or not valid {encoding} ({error.reason})."
            ) from None
        # Legacy code pages agree on every character that numbers and keywords use.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: a binary file, not a model in any known text format.")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    if not text.isascii():
        for fancy, plain in _PLAIN.items():
            text = text.replace(fancy, plain)
    text = text.removesuffix("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty.")
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        with path.open("rb") as raw:
            compressed = raw.peek(2)[:2] == b"\x1f\x8b"
            if compressed and size > 4:
                # The trailer holds the size modulo 4 GiB, so most excesses show unread.
                raw.seek(-4, 2)
                size = int.from_bytes(raw.read(4), "little")
                raw.seek(0)
            # A cut-off archive ends in noise, not in its size; deflate gains 1,032 times at most.
            if not compressed or size <= 1032 * path.stat().st_size:
                limits.check_limit(size, limits.MAX_FILE_BYTES, "the size in bytes", str(path))
            stream = gzip.GzipFile(fileobj=raw) if compressed else raw
            blocks, total = [], 0
            while block := stream.read(max(_BLOCK_BYTES, 0 if compressed else size)):
                total += len(block)
                limits.check_limit(total, limits.MAX_FILE_BYTES, "the size in bytes", str(path))
                blocks.append(block)
            return b"".join(blocks)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed file is cut off or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return "utf-8"


def fortran_real(token: str) -> float | None:
    """A real number as Fortran may write it; None if the token is none, or is too large."""
    match = _FORTRAN_REAL.fullmatch(token.lower())
    if not match:
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if abs(value) < limits.MAX_MAGNITUDE else None


def fortran_list(line: str, count: int, where: str) -> list[float]:
    """The first `count` numbers of a line of Fortran list input, where 2*4.6 repeats."""
    values: list[float] = []
    for token in line.replace(",", " ").split():
        if len(values) >= count:
            break
        repeat = re.fullmatch(r"([0-9]{1,3})\*(.+)", token)
        value = fortran_real(repeat[2] if repeat else token)
        if value is None:
            raise InputError(f"{where}: {quoted(token)} is not a finite number.")
        values += [value] * (int(repeat[1]) if repeat else 1)
    if len(values) < count:
        raise InputError(f"{where}: expected {count} numbers, found {quoted(line.strip())}.")
    return values[:count]


def whole_numbers(line: str) -> list[int] | None:
    """The integers before any comment; None if the line holds anything else, or nothing."""
    tokens = re.split(r"[!#]", line, maxsplit=1)[0].split()
    if tokens and all(re.fullmatch(r"[-+]?[0-9]{1,18}", token) for token in tokens):
        return [int(token) for token in tokens]
    return None


class Lines:
    """A cursor over a file's lines that knows where it is and copies nothing ahead of itself."""

    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path = text, path
        self.position = 0
        self.number = 0  # of the line last returned

    @property
    def where(self) -> str:
        """File and line, to open an error message."""
        return f"{self.path}, line {self.number}"

    def raw(self) -> str | None:
        """The next line, blank or not; None at the end."""
        if self.position >= len(self.text):
            return None
        end = self.text.find("\n", self.position)
        end = len(self.text) if end < 0 else end
        line, self.position = self.text[self.position : end], end + 1
        self.number += 1
        return line

    def filled(self) -> str | None:
        """The next line that is neither blank nor a comment; None at the end."""
        while (line := self.raw()) is not None:
            if line.strip()[:1] not in ("", "!", "#"):
                return line
        return None

    def take(self, what: str) -> str:
        """The next filled line, which must exist and hold `what`."""
        line = self.filled()
        if line is None:
            raise InputError(f"{self.where}: the file is cut off; {what} should follow.")
        return line

    def peek(self) -> str:
        """The next filled line, without moving; empty at the end."""
        position, number = self.position, self.number
        line = self.filled()
        self.position, self.number = position, number
        return line or ""
