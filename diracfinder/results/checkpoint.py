"""A checkpoint: the finished tasks of one run, in an SQLite file that survives a kill."""

import io
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from zipfile import BadZipFile

import numpy as np

from diracfinder.arrays import Array
from diracfinder.errors import InputError
from diracfinder.files import check_destination


class Checkpoint:
    """Arrays by key, for the one run whose model, options and release give `identity`."""

    def __init__(self, path: str | os.PathLike[str], identity: str) -> None:
        self.path = path
        with self._explained():
            self._database = sqlite3.connect(check_destination(path), isolation_level=None)
        try:
            self._open(identity)
        except BaseException:
            self.close()
            raise

    def _open(self, identity: str) -> None:
        run = self._database.execute
        with self._explained():
            if not run("SELECT name FROM sqlite_master").fetchall():
                run("BEGIN")
                run("CREATE TABLE diracfinder_run (identity TEXT)")
                run("CREATE TABLE tasks (key TEXT PRIMARY KEY, fields BLOB, count INTEGER)")
                run("INSERT INTO diracfinder_run VALUES (?)", (identity,))
                run("COMMIT")
            owner = run("SELECT identity FROM diracfinder_run").fetchall()
            # A killed process loses nothing either way; this only waits less for the disk.
            run("PRAGMA synchronous = NORMAL")
        if owner != [(identity,)]:
            raise InputError(
                f"The checkpoint {self.path} belongs to another model, other options or another "
                "release of diracfinder. Name a new file, or delete this one."
            )

    def __contains__(self, key: str) -> bool:
        with self._explained():
            return bool(
                self._database.execute("SELECT 1 FROM tasks WHERE key = ?", (key,)).fetchall()
            )

    def get(self, key: str) -> tuple[Sequence[Array], int]:
        """A task's fields, and the diagonalizations that it took."""
        with self._explained():
            query = "SELECT fields, count FROM tasks WHERE key = ?"
            ((fields, count),) = self._database.execute(query, (key,))
            with np.load(io.BytesIO(fields), allow_pickle=False) as stored:
                return [stored[f"arr_{index}"] for index in range(len(stored.files))], count

    def put(self, key: str, fields: Sequence[Array], count: int) -> None:
        """Store the same."""
        stream = io.BytesIO()
        np.savez(stream, *fields)
        with self._explained():
            row = key, stream.getvalue(), count
            self._database.execute("REPLACE INTO tasks VALUES (?, ?, ?)", row)

    def close(self) -> None:
        """Release the file."""
        self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (sqlite3.Error, BadZipFile, ValueError, KeyError, EOFError) as error:
            raise InputError(
                f"{self.path} cannot serve as a checkpoint ({error}). Name a new file."
            ) from None
