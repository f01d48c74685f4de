"""Writing files so that a failure or Ctrl-C leaves what was there before."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from diracfinder.errors import InputError


def check_destination(destination: str | os.PathLike[str]) -> Path:
    """The path, once it is known that a file can be written there."""
    with _temporary(destination) as (path, _):
        return path


def write_file(destination: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file at once, and keep its mode.

    The content comes whole, since HDF5 and Matplotlib do not survive a disk that fills midway.
    """
    with _temporary(destination) as (path, temporary):
        if path.exists():
            temporary.chmod(stat.S_IMODE(path.stat().st_mode))
        with temporary.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)


@contextmanager
def _temporary(destination: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    # Resolved, so that a link is written through and not replaced.
    path = Path(os.path.realpath(os.path.expanduser(destination)))  # noqa: PTH111
    temporary = path.parent / f".diracfinder-{os.urandom(6).hex()}.tmp"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {destination}: it is a folder or a device, not a file.")
        if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
            raise InputError(f"Cannot write {destination}: it is write-protected.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {destination}: its folder does not exist.")
        temporary.touch(exist_ok=False)
        try:
            yield path, temporary
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {destination}: {error.strerror or error}.") from error
