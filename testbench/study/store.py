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

from subnyq._numeric import BoolArray
from subnyq.errors import InputError, SubnyqWarning, ToolError
from subnyq.scenarios.framework.pipeline import Outcome
from subnyq.testbench.io import check_version
from subnyq.testbench.study.plan import Plan

FILE_NAME = "results.sqlite"
VERSION = 1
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
    f"PRAGMA user_version = {VERSION}",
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


class Store:
    """The store in `folder`, or a temporary one. Use it as a context manager.

    Trials are written in transactions, twice a second. A trial is a function of the configuration,
    so two processes that share a store can only write the same row.
    """

    def __init__(self, folder: Path | None, *, create: bool = True) -> None:
        self.path = folder / FILE_NAME if folder else None
        if self.path and not create and not self.path.is_file():
            raise InputError(f"{folder} holds no {FILE_NAME}; give the --out folder of a study")
        self._waiting: list[tuple[str, int, Outcome]] = []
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
            if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise InputError(f"{self.path} is not a subnyq result store")
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            check_version("result store", self.path or "", version, VERSION)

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

    def missing(self, point: str, estimator: str, trials: range) -> BoolArray:
        """Which of `trials` are not stored."""
        stored = np.fromiter((t for (t,) in self._select("", point, estimator, trials)), int)
        missing = np.ones(len(trials), bool)
        missing[stored - trials.start] = False
        return missing

    def outcomes(self, point: str, estimator: str, trials: int) -> Iterator[tuple[int, Outcome]]:
        """Those of the first `trials` trials that are stored, in order."""
        columns = ", status, message, seconds, scores, counts"
        rows = self._select(columns, point, estimator, range(trials))
        with self._guard():
            for trial, status, message, seconds, scores, counts in rows:
                decoded = json.loads(scores), json.loads(counts)
                yield trial, Outcome(estimator, status, message, seconds, *decoded)

    def add(self, point: str, trial: int, outcomes: Iterable[Outcome]) -> None:
        """Take one trial's outcomes."""
        self._waiting += [(point, trial, outcome) for outcome in outcomes]
        if time.monotonic() - self._last_commit > _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        """Write what `add` has taken."""
        if self._waiting:
            rows = [
                (point, o.estimator, trial, o.status, o.message, o.seconds,
                 json.dumps(o.scores), json.dumps(o.counts, default=int))
                for point, trial, o in self._waiting
            ]  # fmt: skip
            with self._transaction():
                points = [(point,) for point in dict.fromkeys(row[0] for row in rows)]
                self._db.executemany("INSERT OR IGNORE INTO points (key) VALUES (?)", points)
                insert = f"INSERT OR IGNORE INTO trials VALUES ({_POINT}, ?, ?, ?, ?, ?, ?, ?)"
                self._db.executemany(insert, rows)
            self._waiting = []
        self._last_commit = time.monotonic()

    def _select(self, columns: str, point: str, estimator: str, trials: range) -> Iterator[Any]:
        with self._guard():
            yield from self._db.execute(
                f"SELECT trial{columns} FROM trials WHERE point = {_POINT} AND estimator = ? "
                "AND trial >= ? AND trial < ? ORDER BY trial",
                (point, estimator, trials.start, trials.stop),
            )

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
