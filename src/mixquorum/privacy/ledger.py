"""A site's record of what it has sent. An entry is written before the message that it pays for."""

import math
import os
import sqlite3
import threading
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

from mixquorum.checks import printable
from mixquorum.errors import InputError

_TABLE = """CREATE TABLE IF NOT EXISTS mixquorum_ledger (
    time TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP,
    kind TEXT NOT NULL,
    amount REAL NOT NULL CHECK (amount > 0)
)"""
_PATIENCE = 60.0  # seconds to wait for another run that is writing its entry


class Ledger(Protocol):
    """Somewhere to keep the record."""

    def charge(self, kind: str, amount: float, limit: float, site: str | None) -> float | None:
        """Enter an amount, and give what is left of the limit. None, and no entry, if too much."""
        ...


def ledger_at(path: str | os.PathLike[str] | None) -> Ledger:
    """The ledger in a file, or a new one in memory."""
    if path is None:
        return MemoryLedger()
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"ledger must be the path of a file, got {path!r}.")
    # SQLite gives names such as "" and ":memory:" a meaning that keeps nothing.
    return FileLedger(Path(path).expanduser().absolute())


@dataclass(frozen=True)
class FileLedger:
    """One account, whatever the site calls itself. SQLite locks it, and makes each entry last."""

    path: Path

    def charge(self, kind: str, amount: float, limit: float, site: str | None) -> float | None:
        try:
            with closing(sqlite3.connect(self.path, _PATIENCE, isolation_level=None)) as book:
                book.execute("PRAGMA synchronous = EXTRA")
                book.execute("BEGIN IMMEDIATE")
                book.execute(_TABLE)
                entries = book.execute("SELECT amount FROM mixquorum_ledger WHERE kind = ?", [kind])
                left = limit - math.fsum([amount, *(spent for (spent,) in entries)])
                if left < 0:
                    return None
                book.execute(
                    "INSERT INTO mixquorum_ledger (kind, amount) VALUES (?, ?)", [kind, amount]
                )
                book.execute("COMMIT")
        except (sqlite3.Error, TypeError, ValueError) as error:
            raise InputError(
                f"The ledger {printable(self.path)} cannot be kept ({printable(error)}), so "
                "nothing was sent. Name a file of its own in a folder that you may write to; if "
                "it is damaged, restore it."
            ) from None
        return left


class MemoryLedger:
    """An account for each site's name. What is charged to no name is charged to them all."""

    _lock = threading.Lock()

    def __init__(self) -> None:
        self._spent: dict[str, dict[str | None, float]] = defaultdict(dict)

    def __deepcopy__(self, _: Any) -> Self:
        # scikit-learn clones an estimator's settings, and a clone must not get a budget of its own.
        return self

    def charge(self, kind: str, amount: float, limit: float, site: str | None) -> float | None:
        with self._lock:
            accounts = self._spent[kind]
            own = [spent for name, spent in accounts.items() if name and site in (name, None)]
            left = limit - (accounts.get(None, 0.0) + max(own, default=0.0) + amount)
            if left < 0:
                return None
            accounts[site] = accounts.get(site, 0.0) + amount
        return left
