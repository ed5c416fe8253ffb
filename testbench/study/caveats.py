"""Sentences on what the numbers of a study would hide."""

import math
from collections.abc import Iterator
from dataclasses import replace

from subnyq.scenarios.framework.alignment import NMSE_ALIGNED
from subnyq.testbench.study.plan import point_key
from subnyq.testbench.study.row_set import RowSet

_MISALIGNED_DB = 3.0
_LITTLE_RANGE = 1 / 6


def caveats(results: RowSet) -> list[str]:
    """All that apply to `results`."""
    checks = (
        _absent_parts,
        _idle_parameters,
        _identical_trials,
        _misalignment,
        _headroom,
        _revisions,
    )
    return [sentence for check in checks for sentence in check(results)]


def _absent_parts(results: RowSet) -> Iterator[str]:
    setup = replace(results.setup, recording=None)  # its file may be gone by now
    declared = setup.scenario.settings.declarations()
    chosen = [p for p, v in setup.values.items() if p in declared and v != declared[p].default]
    absent = dict.fromkeys([*chosen, *results.plan.paths] if results.rows else ())
    for row in results.rows:
        if not absent:
            return
        varied = {path: value for path, value in row.params.items() if path in declared}
        settings = setup.settings(varied, check=False)
        absent = {path: None for path in absent if setup.scenario.lacks(settings, path)}
    if absent:
        yield f"this receiver has no part that takes {', '.join(absent)}, so that has no effect"


def _idle_parameters(results: RowSet) -> Iterator[str]:
    for path in results.plan.paths:
        groups: dict[str, list[str]] = {}
        for row in results.rows:
            if path in row.params and row.metrics:
                others = {**row.params, path: row.estimator}
                outcome = repr((row.failed, row.metrics))  # as text, NaN equals NaN
                groups.setdefault(point_key(others), []).append(outcome)
        compared = [outcomes for outcomes in groups.values() if len(outcomes) > 1]
        if compared and all(len(set(outcomes)) == 1 for outcomes in compared):
            yield (
                f"every value of {path} gives exactly the same results; "
                "it may have no effect with these settings or this input"
            )


def _identical_trials(results: RowSet) -> Iterator[str]:
    if repeats := [row.trials for row in results.rows if row.identical and row.trials > 1]:
        where = "" if len(repeats) == len(results.rows) else f" in {len(repeats)} rows"
        yield f"all {max(repeats)} trials{where} are identical, so they count as one"


def _misalignment(results: RowSet) -> Iterator[str]:
    gaps = []
    for row in results.rows:
        values = row.absolute or row.metrics
        if {"nmse_db", NMSE_ALIGNED.name} <= values.keys():
            gaps.append((values["nmse_db"].value, values[NMSE_ALIGNED.name].value, row))
    required = " ".join(results.plan.requirements)
    if not gaps or results.plan.kind == "sensitivity" or (required and "nmse_db" not in required):
        return
    plain, aligned, row = max(gaps, key=lambda gap: gap[0] - gap[1])
    if plain - aligned > _MISALIGNED_DB:
        where = f" at {results.params_text(row.params)}" if row.params else ""
        yield (
            f"nmse_db is {plain:.1f} for {row.estimator}{where}, but {NMSE_ALIGNED.name} is "
            f"{aligned:.1f}: the difference is only a gain and a delay. "
            f"Use {NMSE_ALIGNED.name} unless those matter"
        )


def _headroom(results: RowSet) -> Iterator[str]:
    rows = [row for row in results.rows if "adc.bits" in row.params and not row.fitted]
    used = max((row.range_used or 0.0 for row in rows if not row.level), default=0.0)
    if 0 < used < _LITTLE_RANGE:
        yield (
            f"the signal peaks at {used:.1%} of the ADC's range, so {-math.log2(used):.1f} of "
            "its bits are unused headroom; --fit-gain fits the range at each point"
        )


def _revisions(results: RowSet) -> Iterator[str]:
    for revision in dict.fromkeys(r for row in results.rows for r in row.predates):
        if revision.adds:
            yield f"rows with trials stored before {revision.adds} existed leave that metric out"
        else:
            yield (
                f"some stored trials predate a correction ({revision.text}); "
                "repeat the study's command to run them again"
            )
