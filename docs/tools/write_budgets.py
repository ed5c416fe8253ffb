"""Writes docs/budgets.md: for each scenario, what hurts it most and a confirmed budget.

    python docs/tools/write_budgets.py --preset field [--effort 0.2] [--store DIR] [SCENARIO ...]

With scenarios named, only their sections are replaced. Each section states its own conditions.
"""

import argparse
import re
import tempfile
import warnings
from pathlib import Path

from parameter_page import table

import subnyq
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.testbench.report.tables import interval_cell, limits_table
from subnyq.testbench.study.criteria import DEFAULT_CONFIRM
from subnyq.testbench.study.plan import DEFAULT_TRIALS

PAGE = Path(__file__).parents[1] / "budgets.md"
_OPENING = """\
# Hardware budgets

For each scenario: the five nonidealities that hurt it most at their *severe* level, and a budget
for its resolution and for the worst two errors that a datasheet would state as a size.
[Setting a budget](setting-budgets.md) explains the method. Brackets are 95% intervals.

Each requirement allows a fixed loss against the preset's own hardware: 3 dB, which is twice the
squared error, or twice the share of bad events and 0.05 more. The ranking depends on the
[levels](parameters.md), which are starting points, and on the scene. Run these commands with your
own values before you choose a part.

`python docs/tools/write_budgets.py --preset field` writes this page. `--effort` scales its trials,
and the slower scenarios have fewer here."""
_SHOWN, _BUDGETED = 5, 2
_FALLBACK_YIELD = 0.8
_BEST = {"doa": "spice_ml", "holes": "ep"}  # the other scenarios list their best estimator first
_ALSO = {"holes": ["pwzd<=0.02"]}  # holes are easy to find if wrong ones cost nothing
_ON_A_CLEAN_LINK = {"monitor"}  # one lost packet can make a trial collapse
_CLEAN_LINK = {
    f"link.{name}": "off" for name in ("packet_loss", "bit_error_rate", "burst_rate", "fifo_depth")
}


def requirement(metric, value):
    """A fixed loss from `value`, as text."""
    if metric.kind == "rate":
        bad = value if metric.better == "lower" else 1 - value
        allowed = min(2 * bad + 0.05, (1 + bad) / 2)
        limit = allowed if metric.better == "lower" else 1 - allowed
    elif metric.kind == "mean":
        limit = value + (3 if metric.better == "lower" else -3)
    else:
        limit = value * (2**0.5 if metric.kind == "rms" else 2)
    return f"{metric.name}{'<=' if metric.better == 'lower' else '>='}{limit:.2g}"


def ranking_table(results):
    metric, severe = results.ranking_metric(), {}
    for row in (row for row in results.rows if row.level == "severe"):
        severe[next(iter(row.params))] = row
    rows, unclear = [], 0
    for row in [severe[path] for path in results.ranking() if path in severe][:_SHOWN]:
        change = interval_cell(row.metrics.get(metric.name)).text
        unclear += bool((found := row.metrics.get(metric.name)) and found.low <= 0 <= found.high)
        if row.failed:
            change = f"{change}, {row.failed} of {row.trials} trials fail".removeprefix("-, ")
        ideal = interval_cell(row.ideal.get(metric.name)).text
        rows.append([f"`{results.params_text(row.params)}`", ideal, change])
    doubt = "\n\nMost of these intervals include 0, so this order is uncertain."
    header = ["Nonideality", f"`{metric.name}` without it", "Change"]
    return table(header, rows) + doubt * (2 * unclear > len(rows))


def ranges(results):
    """The resolution, and for each of the worst sizes four values from the preset's to *severe*."""
    scenario = results.setup.scenario
    declared, usual = scenario.settings.declarations(), scenario.presets[results.setup.preset]
    sizes = [
        path
        for path in results.ranking()
        if declared[path].off == 0
        and 0 < usual.get(path, 0) < declared[path].severe
        and not (declared[path].is_integer or declared[path].given or declared[path].opt_in)
        and not path.startswith(("link.", "lfsr."))
    ]
    vary = {"adc.bits": [4, 6, 8, 10, 12]}
    for path in sizes[:_BUDGETED]:
        low, high = usual[path], declared[path].severe
        vary[path] = [float(f"{low * (high / low) ** (step / 3):.1g}") for step in range(4)]
    return vary


def section(name, preset, effort, store, workers):
    scenario = get_scenario(name)
    offered = scenario.preset_estimators.get(preset, scenario.default_estimators)
    estimator = _BEST.get(name, offered[0])
    common = {"preset": preset, "estimators": estimator, "workers": workers, "progress": True}
    trials = max(round(effort * DEFAULT_TRIALS), 3)
    ranked = subnyq.sensitivity(name, trials=trials, out=store / name, **common)
    metric = ranked.ranking_metric()
    # A rate needs more trials than a level before its interval can keep to a limit.
    confirm = round(effort * DEFAULT_CONFIRM)
    trials = max(confirm // 4, 60 if metric.kind == "rate" else DEFAULT_TRIALS)
    usual = subnyq.run(name, trials=trials, **common).row().metrics[metric.name]
    own = f"With the preset's own hardware, `{metric.name}` is {interval_cell(usual).text}."
    if name in _ON_A_CLEAN_LINK:
        common["set"], store = _CLEAN_LINK, store / "clean-link"
        usual = subnyq.run(name, trials=trials, **common).row().metrics[metric.name]
        own += f" The budget is for a link without losses, where it is {interval_cell(usual).text}."
    confirm = max(confirm, trials, 30)
    for min_yield in (None, _FALLBACK_YIELD):
        options = {"trials": trials, "confirm": confirm, "min_yield": min_yield, **common}
        required = [requirement(metric, usual.value), *_ALSO.get(name, ())]
        budget = subnyq.budget(name, ranges(ranked), required, out=store / name, **options)
        if budget.feasible:
            break
    limits, metrics = limits_table(budget), {each.name for each in budget.metrics()}
    cells = [[cell.text for cell in row[1:]] for row in limits.rows]
    parts = [
        f"## `{name}`",
        f"```console\n$ {ranked.plan.command}\n```",
        ranking_table(ranked),
        " ".join(ranked.conditions()),
        own,
        f"```console\n$ {budget.plan.command}\n```",
        table(
            [f"`{word}`" if word in metrics else word.capitalize() for word in limits.header[1:]],
            cells,
        ),
        " ".join(budget.conditions()[:1]),
        "\n".join(
            f"- `{estimator}`{text.removeprefix(estimator)}."
            if text.startswith(estimator)
            else f"- {text[0].upper()}{text[1:]}."
            for text in budget.caveats()
        ),
    ]
    return "\n\n".join(filter(None, parts))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="by default all")
    parser.add_argument("--preset", default="field")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the trials")
    parser.add_argument("--store", type=Path, help="keeps the trials, so that a run can resume")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--page", type=Path, default=PAGE)
    given = parser.parse_args()
    names = given.scenarios or scenario_names()
    if lacking := [name for name in names if given.preset not in get_scenario(name).presets]:
        parser.error(f"the preset {given.preset} is unknown to {', '.join(lacking)}")
    old = given.page.read_text(encoding="utf-8") if given.page.exists() else ""
    sections = {m[1]: m[0].strip() for m in re.finditer(r"(?ms)^## `(\w+)`.*?(?=^## |\Z)", old)}
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)  # the page lists a budget's own notes
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            store = given.store or Path(folder)
            sections[name] = section(name, given.preset, given.effort, store, given.workers)
            given.page.write_text("\n\n".join([_OPENING, *sections.values()]) + "\n", "utf-8")


if __name__ == "__main__":
    main()
