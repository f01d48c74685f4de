"""The one place where files become text: decompression, encodings and line ends."""

import codecs
import copy
import gzip
import re
import zlib
from pathlib import Path
from typing import Any

from diracfinder.adapters.archives import only_member
from diracfinder.errors import InputError
from diracfinder.hamiltonian import limits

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
# Past this many bytes, a compressed file is measured to its end before any more of it is kept.
_UNMEASURED_BYTES = 1 << 28


def read_text(path: Path) -> str:
    """The file's text with plain line ends, whatever its compression and encoding."""
    return decoded(only_member(read_bytes(path), path), path)


def decoded(data: bytes, path: Path) -> str:
    """The same, from the file's bytes."""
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


def read_bytes(path: Path) -> bytes:
    """The content, decompressed if it is gzipped."""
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
            return _decompressed(raw, path) if compressed else _blocks(raw, path, size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed file is cut off or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _blocks(stream: Any, path: Path, expected: int) -> bytes:
    blocks, total = [], 0
    while block := stream.read(max(_BLOCK_BYTES, expected)):
        total += len(block)
        limits.check_limit(total, limits.MAX_FILE_BYTES, "the size in bytes", str(path))
        blocks.append(block)
    return b"".join(blocks)


def _decompressed(raw: Any, path: Path) -> bytes:
    stream = gzip.GzipFile(fileobj=raw)
    start = stream.read(_UNMEASURED_BYTES)
    total, whole = len(start), len(start) < _UNMEASURED_BYTES
    while not whole and total <= limits.MAX_FILE_BYTES and (block := stream.read(_BLOCK_BYTES)):
        total += len(block)
    limits.check_limit(total, limits.MAX_FILE_BYTES, "the size in bytes", str(path))
    if whole:
        return start
    stream.seek(0)
    return stream.read(total)


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return "utf-8"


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

    def copy(self) -> "Lines":
        """A second cursor at the same place."""
        return copy.copy(self)

    def peek(self) -> str:
        """The next filled line, without moving; empty at the end."""
        position, number = self.position, self.number
        line = self.filled()
        self.position, self.number = position, number
        return line or ""
