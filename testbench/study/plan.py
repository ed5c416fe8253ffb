"""What a study looks at. It is stored beside the trials, so that a report can be made again."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

DEFAULT_TRIALS = 20
MOST_TRIALS = 100_000_000
FRESH_TRIALS = 1 << 30
"""Where the numbers of a confirmation's trials start, beyond all that a search has seen."""
PILOT_TRIALS = 1 << 29
"""Likewise for the trials on which a gain is fitted."""
Kind = Literal["run", "sweep", "sensitivity", "budget"]


def point_key(values: Mapping[str, Any]) -> str:
    """The one text that stands for a point in the store."""
    return json.dumps(values, sort_keys=True)


@dataclass(frozen=True)
class Case:
    """One point of a study.

    Attributes:
        params: What the rows show.
        trials: How many the rows use, from number `first` on.
        context: Further values that are set at this point.
        reference: If the rows are paired differences, the values of the point to compare with.
        level: In a sensitivity study, ``typical`` or ``severe``.
        estimators: Those that run here, if not all of the plan's.
        fitted: Values that were fitted at this point.
    """

    params: Mapping[str, Any]
    trials: int
    context: Mapping[str, Any] = field(default_factory=dict)
    reference: Mapping[str, Any] | None = None
    level: str = ""
    first: int = 0
    estimators: tuple[str, ...] = ()
    fitted: Mapping[str, Any] = field(default_factory=dict)

    @property
    def span(self) -> range:
        """The numbers of its trials."""
        return range(self.first, self.first + self.trials)

    @property
    def values(self) -> dict[str, Any]:
        """All that is set at this point."""
        return {**self.context, **self.fitted, **self.params}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A study.

    Attributes:
        paths: The varied parameters.
        command: A shell command that repeats it.
        sampled: Whether the cases are a Sobol sample rather than a grid.
        requirements: For a budget, as text.
        min_yield: For a budget, the share of trials that must meet them, if one is demanded.
        confirm: For a budget, the fresh trials that a limit must pass; 0 for none.
        checks: The confirmations, as far as they went.
        recording: The name of the recording that is the scene, if one is.
    """

    kind: Kind
    estimators: tuple[str, ...]
    cases: tuple[Case, ...]
    paths: tuple[str, ...] = ()
    command: str = ""
    sampled: bool = False
    requirements: tuple[str, ...] = ()
    min_yield: float | None = None
    confirm: int = 0
    checks: tuple[Case, ...] = ()
    recording: str = ""

    def estimators_at(self, case: Case) -> tuple[str, ...]:
        """The estimators that run at `case`."""
        return case.estimators or self.estimators

    @property
    def key(self) -> str:
        """Plans with one key are the same study, at more or fewer points."""
        parts: list[object] = [self.kind, sorted(self.paths), self.sampled, self.requirements]
        parts += [self.min_yield] * (self.min_yield is not None)
        return json.dumps(parts + ["fitted"] * any(case.fitted for case in self.cases))

    def extending(self, earlier: "Plan") -> "Plan":
        """This plan with the points, trials and estimators of `earlier` too.

        A budget is never merged: its limits and joint checks hold for its own values only.
        """
        if self.kind == "budget":
            return self
        cases: dict[str, Case] = {}
        for case in (*self.cases, *earlier.cases):
            key = point_key(case.params) + case.level + repr(case.estimators)
            known = cases.setdefault(key, case)
            if (known.context, known.reference) != (case.context, case.reference):
                return self  # another ideal receiver, so the rows do not belong in one ranking
            cases[key] = max(known, case, key=lambda each: each.trials)
        estimators = tuple(dict.fromkeys(earlier.estimators + self.estimators))
        merged = replace(self, cases=tuple(cases.values()), estimators=estimators)
        adds_nothing = replace(merged, cases=earlier.cases, command=earlier.command) == earlier
        if adds_nothing and sum(c.trials for c in merged.cases) == sum(
            c.trials for c in earlier.cases
        ):
            return earlier
        covers = merged.cases == self.cases and set(estimators) == set(self.estimators)
        commands = dict.fromkeys([*earlier.command.split("\n"), self.command])
        return merged if covers else replace(merged, command="\n".join(commands))

    def to_json(self) -> str:
        """The plan as the store keeps it."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        """The inverse of `to_json`."""
        fields = _frozen(json.loads(text))
        cases = tuple(Case(**case) for case in fields["cases"])
        checks = tuple(Case(**case) for case in fields.get("checks", ()))
        return cls(**{**fields, "cases": cases, "checks": checks})


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
