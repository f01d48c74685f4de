"""Tar archives that hold one model, alone or with its companion files."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from diracfinder.errors import InputError
from diracfinder.hamiltonian import limits


def members(data: bytes, path: Path) -> dict[str, bytes]:
    """The plain files of an archive by their base names; empty if `data` is no archive."""
    if data[257:262] != b"ustar":
        return {}
    import tarfile

    files: dict[str, bytes] = {}
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            total = 0
            for member in archive:
                name = PurePosixPath(member.name).name
                # macOS adds a hidden "._" twin of each file.
                if not member.isfile() or name[:1] in ("", "."):
                    continue
                if name in files:
                    raise InputError(f"{path} holds {name} twice; unpack it, and name one.")
                total += member.size
                limits.check_limit(total, limits.MAX_FILE_BYTES, "the size in bytes", str(path))
                stream = archive.extractfile(member)
                files[name] = stream.read() if stream else b""
    except tarfile.TarError as error:
        raise InputError(f"{path}: the archive is cut off or damaged ({error}).") from None
    if not files:
        raise InputError(f"{path}: the archive holds no file.")
    return files


def only_member(data: bytes, path: Path) -> bytes:
    """The one file of an archive, or `data` itself if it is no archive."""
    files = members(data, path)
    if len(files) > 1:
        raise InputError(f"{path} holds {len(files)} files where one is needed; unpack it.")
    return next(iter(files.values()), data)


@contextmanager
def unpacked(files: dict[str, bytes], path: Path) -> Iterator[Path]:
    """A temporary folder with these files. Errors name the archive in its place."""
    import tempfile

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / (path.name.split(".")[0] or "model")
        try:
            folder.mkdir()
            for name, content in files.items():
                (folder / name).write_bytes(content)
            yield folder
        except InputError as error:
            raise InputError(str(error).replace(str(folder), str(path))) from None
        except OSError as error:
            raise InputError(f"{path}: cannot be unpacked ({error.strerror}).") from None
