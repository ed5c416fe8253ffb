"""The result store: one SQLite file that holds a configuration and every trial run under it."""

import errno
import json
import sqlite3
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from subnyq._numeric import IntArray
from subnyq.errors import InputError, SubnyqWarning, ToolError
from subnyq.scenarios.framework.pipeline import Outcome
from subnyq.testbench.io import check_version
from subnyq.testbench.study.plan import Plan

FILE_NAME = "results.sqlite"
VERSION = 2
_APPLICATION_ID = 0x534E5951  # "SNYQ"
_COMMIT_SECONDS = 0.5
_PACKAGES = ("subnyq", "numpy", "scipy", "numba", "cvxpy", "simpy", "myhdl")
_SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE plans (key TEXT PRIMARY KEY, plan TEXT NOT NULL)",
    "CREATE TABLE points (id INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL)",
    """CREATE TABLE trials (
        point INTEGER NOT NULL REFERENCES points, estimator TEXT NOT NULL, trial INTEGER NOT NULL,
        status TEXT NOT NULL, message TEXT NOT NULL, seconds REAL NOT NULL,
        scores TEXT NOT NULL, counts TEXT NOT NULL,
        PRIMARY KEY (point, estimator, trial)) WITHOUT ROWID""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    "PRAGMA user_version = 1",
)
# The columns of version 2, each with its type and what it is for a trial of version 1.
_ADDED = {
    "range_used": ("REAL", "NULL"),
    "varies": ("TEXT", "'scene'"),
    "revision": ("INTEGER", "0"),
}
_REPLACED = ("status", "message", "seconds", "scores", "counts", *_ADDED)
_INSERT = (
    f"INSERT INTO trials VALUES (?, ?, ?{', ?' * len(_REPLACED)}) "
    "ON CONFLICT (point, estimator, trial) DO UPDATE SET "
    f"{', '.join(f'{name} = excluded.{name}' for name in _REPLACED)} "
    "WHERE excluded.revision > revision"
)
_DISK_TROUBLE = {errno.ENOSPC, errno.EDQUOT, errno.EIO}
_PASSING_TROUBLE = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_PROTOCOL,
}
_POINT = "(SELECT id FROM points WHERE key = ?)"


Record = tuple[Any, ...]
"""One outcome as the table of trials holds it, less its point."""


def records(trial: int, outcomes: Iterable[Outcome]) -> list[Record]:
    """`outcomes` ready to be stored. Workers do this, as there are many of them and one store."""
    return [
        (o.estimator, trial, o.status, o.message, o.seconds, json.dumps(o.scores),
         json.dumps(o.counts, default=int), o.range_used, o.varies, o.revision)
        for o in outcomes
    ]  # fmt: skip


class Store:
    """The store in `folder`, or a temporary one. Use it as a context manager.

    Trials are written in transactions, twice a second. A trial is a function of the configuration,
    so two processes that share a store can only write the same row.
    """

    def __init__(self, folder: Path | None, *, create: bool = True) -> None:
        self.path = folder / FILE_NAME if folder else None
        if self.path and not create and not self.path.is_file():
            raise InputError(f"{folder} holds no {FILE_NAME}; give the --out folder of a study")
        self._waiting: dict[str, list[Record]] = {}
        self._last_commit = time.monotonic()
        with self._guard():
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.path or "", timeout=120, isolation_level=None)
            try:
                self._open(create)
            except BaseException:
                self._db.close()
                raise

    def _open(self, create: bool) -> None:
        with self._transaction("IMMEDIATE" if create else "DEFERRED"):
            if create and not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    self._db.execute(statement)
                self._add_columns()
            if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise InputError(f"{self.path} is not a subnyq result store")
            check_version("result store", self.path or "", self._version(), VERSION)

    def _version(self) -> int:
        return int(self._db.execute("PRAGMA user_version").fetchone()[0])

    def _add_columns(self) -> None:
        for name, (kind, default) in _ADDED.items():
            self._db.execute(f"ALTER TABLE trials ADD COLUMN {name} {kind} DEFAULT {default}")
        self._db.execute(f"PRAGMA user_version = {VERSION}")

    def upgrade(self) -> None:
        """Make a store of version 1 ready for new trials. It can be read as it is."""
        with self._transaction():
            if self._version() == 1:
                self._add_columns()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.commit()
        finally:
            self._db.close()

    def bind(self, configuration: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        """Adopt `configuration`, or refuse it if the store was made with another.

        A key that one side lacks, as from another release, has its value in `defaults`.
        """
        packages = {name: metadata.version(name) for name in _PACKAGES}
        with self._transaction():
            self._db.executemany(
                "INSERT OR IGNORE INTO meta VALUES (?, ?)",
                [("configuration", json.dumps(configuration)), ("packages", json.dumps(packages))],
            )
        stored, wanted = {**defaults, **self.meta("configuration")}, {**defaults, **configuration}
        differences = [
            f"{key} is {there} there and {here} here"
            for key in stored | wanted
            if (there := json.dumps(stored.get(key))) != (here := json.dumps(wanted.get(key)))
        ]
        if differences:
            raise InputError(
                f"{self.path} holds trials of another configuration: {'; '.join(differences)}. "
                "Use the stored values or another --out folder."
            )
        for name, version in self.meta("packages").items():
            if packages.get(name, version) != version:
                message = f"{self.path} was begun with {name} {version}; this is {packages[name]}"
                warnings.warn(message, SubnyqWarning, stacklevel=2)

    def bind_code(self, fingerprints: Mapping[str, str]) -> None:
        """Refuse users' extensions whose code has changed since they made trials here."""
        with self._transaction():
            stored = self.meta("code")
            for label, fingerprint in fingerprints.items():
                if stored.setdefault(label, fingerprint) != fingerprint:
                    raise InputError(
                        f"{self.path} holds trials of other code for the {label}. "
                        "Use another --out folder."
                    )
            self._db.execute("REPLACE INTO meta VALUES ('code', ?)", (json.dumps(stored),))

    def meta(self, key: str) -> dict[str, Any]:
        """The stored ``configuration``, ``packages`` or ``code``."""
        with self._guard():
            row = self._db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
            return dict(json.loads(row[0])) if row else {}

    def remember(self, plan: Plan) -> None:
        """Keep `plan`, merged with an earlier one of the same study."""
        with self._transaction():
            row = self._db.execute("SELECT plan FROM plans WHERE key = ?", (plan.key,)).fetchone()
            merged = plan.extending(_plan(row[0])) if row else plan
            self._db.execute("REPLACE INTO plans VALUES (?, ?)", (plan.key, merged.to_json()))

    def plans(self) -> list[Plan]:
        """The studies in the store, the latest last."""
        with self._guard():
            rows = self._db.execute("SELECT plan FROM plans ORDER BY rowid")
            plans = [_plan(text) for (text,) in rows]
            if (
                plans
                and self.path
                and not {"scenario", "seed"} <= self.meta("configuration").keys()
            ):
                raise sqlite3.DataError("its configuration is missing")
            return plans

    def revisions(self, point: str, estimator: str, trials: range) -> IntArray:
        """The revision at which each of `trials` is stored, or -1 if it is not."""
        found = np.full(len(trials), -1)
        stored = np.fromiter(self._select(["revision"], point, estimator, trials), (int, 2))
        found[stored[:, 0] - trials.start] = stored[:, 1]
        return found

    def outcomes(self, point: str, estimator: str, trials: range) -> Iterator[tuple[int, Outcome]]:
        """Those of `trials` that are stored, in order."""
        rows = self._select(_REPLACED, point, estimator, trials)
        with self._guard():
            for trial, status, message, seconds, scores, counts, *rest in rows:
                decoded = json.loads(scores), json.loads(counts)
                yield trial, Outcome(estimator, status, message, seconds, *decoded, *rest)

    def add(self, point: str, finished: Iterable[Record]) -> None:
        """Take `records` of trials at `point`."""
        self._waiting.setdefault(point, []).extend(finished)
        if time.monotonic() - self._last_commit > _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        """Write what `add` has taken."""
        if self._waiting:
            with self._transaction():
                for point, waiting in self._waiting.items():
                    self._db.execute("INSERT OR IGNORE INTO points (key) VALUES (?)", (point,))
                    number = self._db.execute(f"SELECT {_POINT}", (point,)).fetchone()
                    self._db.executemany(_INSERT, (number + record for record in waiting))
            self._waiting = {}
        self._last_commit = time.monotonic()

    def _select(
        self, columns: Iterable[str], point: str, estimator: str, trials: range
    ) -> Iterator[Any]:
        with self._guard():
            if self._version() == 1:
                columns = [_ADDED[name][1] if name in _ADDED else name for name in columns]
            cursor = self._db.execute(
                f"SELECT trial, {', '.join(columns)} FROM trials WHERE point = {_POINT} "
                "AND estimator = ? AND trial >= ? AND trial < ? ORDER BY trial",
                (point, estimator, trials.start, trials.stop),
            )
            # Not `yield from`, which would close the cursor once the database may be closed.
            while rows := cursor.fetchmany(256):
                yield from rows

    @contextmanager
    def _transaction(self, mode: str = "IMMEDIATE") -> Iterator[None]:
        with self._guard(), self._db:
            self._db.execute(f"BEGIN {mode}")
            yield

    @contextmanager
    def _guard(self) -> Iterator[None]:
        name = self.path or "the temporary store"
        try:
            yield
        except (OSError, sqlite3.DatabaseError, json.JSONDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if isinstance(error, OSError) and error.errno not in _DISK_TROUBLE:
                raise InputError(f"{name} cannot be written: {error.strerror}") from None
            if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN):
                raise InputError(f"cannot use {name}: {error}") from None
            if isinstance(error, OSError) or code in _PASSING_TROUBLE:
                advice = "Stored trials are safe, and the same command resumes."
                raise ToolError(f"cannot use {name}: {error}. {advice}") from None
            raise InputError(f"{name} is damaged or is no result store: {error}") from None


def _plan(text: str) -> Plan:
    try:
        return Plan.from_json(text)
    except (KeyError, TypeError):
        raise sqlite3.DataError("a study's description is malformed") from None
