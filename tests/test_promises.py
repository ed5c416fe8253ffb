"""Programs written against a release keep working, and what users stored keeps opening.

To add public names, run ``python tests/test_promises.py``: it extends the pinned list, and never
removes or changes an entry. The files in ``tests/formats`` are frozen: add samples, never edit one.
"""

import importlib
import json
import re
import shutil
import sys
from pathlib import Path

import pytest

FORMATS = Path(__file__).parent / "formats"
PINNED = FORMATS / "public-names.json"
sys.path.insert(0, str(Path(__file__).parents[1] / "docs" / "tools"))

import write_reference  # noqa: E402
from cli_tools import subnyq  # noqa: E402
from public_api import surface  # noqa: E402

from subnyq._released import KEYWORDS, MOVED, current_path  # noqa: E402
from subnyq.scenarios.framework.registry import get_scenario, scenario_names  # noqa: E402
from subnyq.testbench.config.setup import prepare  # noqa: E402
from subnyq.testbench.io.capture_file import read_capture  # noqa: E402
from subnyq.testbench.regression.baseline import Baseline  # noqa: E402
from subnyq.testbench.trial import Point, Trial  # noqa: E402

SCENARIOS = ["blocker", "doa", "frugal", "holes", "hopping", "wideband"]


def everything_public():
    names = surface()
    for command, declared in write_reference.commands():
        names |= {
            f"{command} {flag}": None for p in declared.params for flag in p.opts if flag[0] == "-"
        }
    for scenario in map(get_scenario, scenario_names()):
        kinds = {
            "parameter": scenario.settings.declarations(),
            "estimator": scenario.estimators,
            "metric": [metric.name for metric in scenario.metrics],
            "preset": scenario.presets,
        }
        names |= {f"{scenario.name} {kind} {n}": None for kind, ns in kinds.items() for n in ns}
    return names


def still_works(old, new):
    """Whether every call that `old` parameters allowed is allowed by `new` ones."""

    def positional(names):
        cut = next((i for i, name in enumerate(names) if name[0] == "*"), len(names))
        return [name.rstrip("=") for name in names[:cut]]

    kept = all(name in new or f"{name}=" in new for name in old if name != "*")
    added_are_optional = all(name in old or name[-1] == "=" or name[0] == "*" for name in new)
    return (
        kept and added_are_optional and positional(new)[: len(positional(old))] == positional(old)
    )


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("a b= c= * d= e=", True),
        ("a= b= d=", True),
        ("a b * d=", False),
        ("a c= b= * d=", False),
        ("a b= * d= e", False),
        ("a * b= d=", False),
    ],
)
def test_the_rule_for_signatures(new, works):
    assert still_works(["a", "b=", "*", "d="], new.split()) == works


def with_todays_keywords(name, signature):
    """The pinned `signature` of `name`, with the keywords that were renamed since."""
    for module, owners in KEYWORDS.items():
        for owner, keywords in owners.items():
            if signature and f"{name}.".startswith(f"subnyq.{module}.{owner}."):
                return re.sub(
                    r"\w+", lambda word, new=keywords: new.get(word[0], word[0]), signature
                )
    return signature


def test_public_names_and_signatures_are_pinned():
    pinned = {current_path(name): old for name, old in json.loads(PINNED.read_text()).items()}
    pinned = {name: with_todays_keywords(name, old) for name, old in pinned.items()}
    now = everything_public()
    assert [name for name in pinned if name not in now] == []
    assert [
        n for n, old in pinned.items() if old is not None and not still_works(old.split(), now[n])
    ] == []
    assert [name for name in now if name not in pinned] == [], "run python tests/test_promises.py"


@pytest.mark.parametrize(("released", "today"), MOVED.items())
def test_a_released_module_path_gives_todays_module(released, today):
    module = importlib.import_module(f"subnyq.{released}")
    assert module is importlib.import_module(f"subnyq.{today}")
    assert module.__spec__.name == f"subnyq.{today}"


@pytest.mark.parametrize("name", write_reference.PAGES)
def test_the_reference_pages_are_current(name):
    written = (write_reference.DOCS / name).read_text(encoding="utf-8")
    assert written == write_reference.PAGES[name](), "run python docs/tools/write_reference.py"


def test_every_parameter_is_documented_and_every_nonideality_has_a_model():
    page = (write_reference.DOCS / "parameters.md").read_text(encoding="utf-8")
    for scenario in map(get_scenario, scenario_names()):
        for path, declared in scenario.settings.declarations().items():
            assert f"| `{path}` |" in page
            assert declared.model or not declared.is_nonideality, path


def test_scenario_file_1():
    setup = prepare(FORMATS / "scenario-1.toml")
    values = setup.settings().values()
    assert (setup.name, setup.seed, setup.estimators) == ("wideband", 7, ("ir1", "block_sbl"))
    assert (values["adc.bits"], values["clock.rate"], values["clock.jitter"]) == (8, 1.2e9, 2e-12)
    assert (values["lfsr.polynomial"], values["signal.real"]) == ((15, 1, 0), True)


@pytest.mark.parametrize("name", SCENARIOS)
def test_capture_1(name):
    expected = json.loads((FORMATS / "captures-1.json").read_text())[name]
    done = subnyq(
        "estimate", FORMATS / f"{name}-1.capture", "--estimator", expected["estimator"], "--json"
    )
    (row,) = done.json["rows"]
    assert (row["failed"], row["counts"]["crc_errors"]) == (0, 0)
    assert row["counts"]["packets_received"] == expected["packets"]
    assert row["metrics"][expected["metric"]]["value"] == pytest.approx(expected["value"], rel=0.05)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_hardware_gives_capture_1_byte_for_byte(name):
    frozen, origin = read_capture(FORMATS / f"{name}-1.capture")
    setup = prepare(name, set={**origin.values, **frozen.design}, seed=origin.seed)
    fresh = Trial(Point(setup), origin.trial).capture(setup.estimators[0])
    assert {n: bytes(b) for n, b in fresh.streams.items()} == {
        n: bytes(b) for n, b in frozen.streams.items()
    }


def test_store_1(tmp_path):
    shutil.copytree(FORMATS / "store-1", tmp_path / "store")
    assert subnyq("report", tmp_path / "store").status == 0
    for name in ("sweep.csv", "sensitivity.csv", "budget.csv"):
        frozen, fresh = (
            [line.split(",") for line in (folder / name).read_text().splitlines()]
            for folder in (FORMATS / "store-1", tmp_path / "store")
        )
        assert len(frozen) > 1
        assert [row[:6] for row in fresh] == [row[:6] for row in frozen]
    more = ["--vary", "adc.bits=4,6,8", "--trials", 3, "--estimator", "block_sbl"]
    assert subnyq("sweep", "wideband", *more, "--out", tmp_path / "store").status == 0


def test_baseline_1():
    baseline = Baseline.read(FORMATS / "baseline-1.json")
    assert (baseline.scenario, baseline.trials) == ("wideband", 12)
    assert [len(scores["nmse_db"]) for scores in baseline.scores.values()] == [12, 12]


if __name__ == "__main__":
    earlier = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    current = {n: p if p is None else " ".join(p) for n, p in everything_public().items()}
    known = set(map(current_path, earlier))
    current = {name: signature for name, signature in current.items() if name not in known}
    PINNED.write_text(json.dumps(current | earlier, indent=0, sort_keys=True) + "\n")
