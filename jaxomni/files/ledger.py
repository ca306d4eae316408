"""Finished products, in an SQLite file that survives a kill at any moment."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from jaxomni.runtime.errors import InputError


class Ledger:
    def __init__(self, path: Path | None) -> None:
        self._path = path
        with self._explained():
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path or ":memory:", timeout=30, isolation_level=None)
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS results "
                "(command TEXT, product TEXT, fingerprint TEXT, result TEXT, PRIMARY KEY "
                "(command, product))"
            )

    def get(self, command: str, product: str, fingerprint: str) -> dict | None:
        with self._explained():
            query = (
                "SELECT result FROM results WHERE command = ? AND product = ? AND fingerprint = ?"
            )
            row = self._database.execute(query, (command, product, fingerprint)).fetchone()
            return json.loads(row[0]) if row else None

    def has(self, command: str, product: str) -> bool:
        with self._explained():
            query = "SELECT 1 FROM results WHERE command = ? AND product = ?"
            return self._database.execute(query, (command, product)).fetchone() is not None

    def put(self, command: str, product: str, fingerprint: str, result: dict) -> None:
        with self._explained():
            values = command, product, fingerprint, json.dumps(result)
            self._database.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?)", values)

    def close(self) -> None:
        self._database.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, json.JSONDecodeError) as error:
            raise InputError(
                f"{self._path}: cannot be used ({error}). Free some space or choose another "
                "folder; if it is damaged, remove it, and every product is done again."
            ) from None
