"""Writing files so that a failure or Ctrl-C leaves what was there before."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from diracfinder.errors import InputError


def check_destination(destination: str | os.PathLike[str]) -> Path:
    """The path, once it is known that a file can be written there."""
    with _temporary(destination) as (path, _):
        return path


@contextmanager
def replacing(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file to write, which takes the destination's place if all goes well."""
    with _temporary(destination) as (path, temporary):
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)


@contextmanager
def _temporary(destination: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    # Resolved, so that a link is written through and not replaced.
    path = Path(os.path.realpath(os.path.expanduser(destination)))  # noqa: PTH111
    temporary = path.parent / f".diracfinder-{os.urandom(6).hex()}.tmp"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {destination}: it is a folder or a device, not a file.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {destination}: its folder does not exist.")
        temporary.touch(exist_ok=False)
        try:
            yield path, temporary
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {destination}: {error.strerror or error}.") from error
