"""Ties a setup to a store, so that stored trials are reused only under the same configuration."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, cast

from subnyq.emulator.signals.recording import Recording
from subnyq.errors import InputError
from subnyq.scenarios.framework.extensions import REGISTERED
from subnyq.scenarios.framework.registry import get_scenario
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.study.budget import Budget
from subnyq.testbench.study.plan import Case, Plan
from subnyq.testbench.study.results import Results
from subnyq.testbench.study.rows import Row
from subnyq.testbench.study.runner import Execution, Runner
from subnyq.testbench.study.sensitivity import Sensitivity
from subnyq.testbench.study.store import Store
from subnyq.testbench.study.tally import RowReader

ResultsT = TypeVar("ResultsT", bound=Results)
_HASH_SAMPLES = 1 << 18


@dataclass(frozen=True)
class OpenStudy:
    """A store that is bound to a setup, and the runner that fills it."""

    setup: Setup
    store: Store
    runner: Runner
    _read: dict[str, list[Row]] = field(default_factory=dict)

    def run(self, plan: Plan, kind: type[ResultsT]) -> ResultsT:
        """Run what `plan` lacks, and return its rows."""
        self.store.remember(plan)
        if not issubclass(kind, Budget):
            reader = RowReader(self.setup, plan, plan.cases)
            self.runner.fill(plan, plan.cases)
            return kind(self.setup, plan, reader.read(self.store))
        rows = self.rows(plan, plan.cases, "trials"), self.rows(plan, plan.checks, "confirming")
        return cast(ResultsT, kind(self.setup, plan, *rows))

    def rows(self, plan: Plan, cases: Sequence[Case], stage: str) -> list[Row]:
        """The rows of `cases`, for a search that comes back to them: each is read only once."""
        new = [case for case in cases if repr(case) not in self._read]
        self.runner.fill(plan, new, stage)
        for case in new:
            self._read[repr(case)] = RowReader(self.setup, plan, [case]).read(self.store)
        return [row for case in cases for row in self._read[repr(case)]]


@contextmanager
def open_study(setup: Setup, out: Path | None, execution: Execution) -> Iterator[OpenStudy]:
    """Open the store in `out`, or a temporary one."""
    with Store(out) as store, Runner(setup, store, execution) as runner:
        if out:
            store.bind(configuration(setup), setup.scenario.settings.values())
            store.bind_code(_code_in_use(setup))
            store.upgrade()
        yield OpenStudy(setup, store, runner)


def configuration(setup: Setup) -> dict[str, Any]:
    """All that decides a trial's outcome, apart from its point, number and estimator."""
    return {
        "scenario": setup.name,
        "seed": setup.seed,
        "core": setup.core,
        **({"rtl": setup.hardware.fingerprint()} if setup.hardware.runs_on(setup.core) else {}),
        "input": _fingerprint(setup.recording) if setup.recording else None,
        **setup.settings(check=False).values(),
    }


def _code_in_use(setup: Setup) -> dict[str, str]:
    labels = {
        f"scenario {setup.name}",
        *(f"estimator {e} of {setup.name}" for e in setup.estimators),
    }
    return {
        label: extension.fingerprint()
        for label, extension in REGISTERED.items()
        if label in labels
        or label.startswith("nonideality")
        or (label.startswith("component") and label.endswith(f" of {setup.name}"))
        or (label.startswith("receiver") and setup.name == "monitor")
    }


def _fingerprint(recording: Recording) -> str:
    digest = hashlib.sha256()
    for start in range(0, recording.samples, _HASH_SAMPLES):
        digest.update(recording.read(start, min(start + _HASH_SAMPLES, recording.samples)).data)
    return f"{recording.samples} samples, SHA-256 {digest.hexdigest()[:16]}"


def stored_results(folder: Path) -> tuple[list[Results], dict[str, Any], dict[str, Any]]:
    """Every study in `folder` as far as it got, the configuration, and the package versions."""
    with Store(folder, create=False) as store:
        stored, plans = store.meta("configuration"), store.plans()
        if not plans:
            raise InputError(f"{store.path} holds no study yet")
        scenario = get_scenario(stored["scenario"])
        known = scenario.settings.declarations()
        values = {path: known[path].check(path, v) for path, v in stored.items() if path in known}
        core = stored.get("core", "model")
        setup = Setup(name=scenario.name, values=values, seed=stored["seed"], core=core)
        if stored.get("input"):  # a plan of version 1 does not name it
            plans = [replace(p, recording=p.recording or stored["input"]) for p in plans]
        return [_stored(store, setup, plan) for plan in plans], stored, store.meta("packages")


def _stored(store: Store, setup: Setup, plan: Plan) -> Results:
    rows = RowReader(setup, plan, plan.cases).read(store)
    if plan.kind == "budget":
        return Budget(setup, plan, rows, RowReader(setup, plan, plan.checks).read(store))
    return (Sensitivity if plan.kind == "sensitivity" else Results)(setup, plan, rows)
