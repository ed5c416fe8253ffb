"""What a study looks at. It is stored beside the trials, so that a report can be made again."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

MOST_TRIALS = 100_000_000
Kind = Literal["run", "sweep", "sensitivity", "budget"]


def point_key(values: Mapping[str, Any]) -> str:
    """The one text that stands for a point in the store."""
    return json.dumps(values, sort_keys=True)


@dataclass(frozen=True)
class Case:
    """One point of a study.

    Attributes:
        params: What the rows show.
        trials: The rows use trials 0 to ``trials - 1``.
        context: Further values that are set at this point.
        reference: If the rows are paired differences, the values of the point to compare with.
        level: In a sensitivity study, ``typical`` or ``severe``.
    """

    params: Mapping[str, Any]
    trials: int
    context: Mapping[str, Any] = field(default_factory=dict)
    reference: Mapping[str, Any] | None = None
    level: str = ""

    @property
    def values(self) -> dict[str, Any]:
        """All that is set at this point."""
        return {**self.context, **self.params}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A study.

    Attributes:
        paths: The varied parameters.
        command: A shell command that repeats it.
        sampled: Whether the cases are a Sobol sample rather than a grid.
        requirements: For a budget, as text.
    """

    kind: Kind
    estimators: tuple[str, ...]
    cases: tuple[Case, ...]
    paths: tuple[str, ...] = ()
    command: str = ""
    sampled: bool = False
    requirements: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        """Plans with one key are the same study, at more or fewer points."""
        return json.dumps([self.kind, sorted(self.paths), self.sampled, self.requirements])

    def extending(self, earlier: "Plan") -> "Plan":
        """This plan with the points, trials and estimators of `earlier` too.

        A budget is never merged: its limits and joint checks hold for its own values only.
        """
        if self.kind == "budget":
            return self
        cases: dict[str, Case] = {}
        for case in (*self.cases, *earlier.cases):
            key = point_key(case.params) + case.level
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
        return cls(**{**fields, "cases": tuple(Case(**case) for case in fields["cases"])})


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
