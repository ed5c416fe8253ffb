"""Every name of the Python reference has a whole docstring, and its example runs."""

import doctest
import importlib
import inspect
import sys
from pathlib import Path

import numpy as np
import pytest

import subnyq

sys.path.insert(0, str(Path(__file__).parents[1] / "docs" / "tools"))

from python_pages import documented, entries, sections

RAISE_NOTHING = ("decode_packets", "fitted_part")
NAMES = [pytest.param(*each, id=".".join(each[:2])) for each in documented()]


@pytest.mark.parametrize(("module", "name", "thing"), NAMES)
def test_the_docstring_is_whole(module, name, thing):
    assert name in importlib.import_module(module).__all__
    found = sections(thing)
    needed = {"Args", "Returns", "Raises", "Example"} if inspect.isfunction(thing) else {"Example"}
    assert needed - set(found) <= ({"Raises"} if name in RAISE_NOTHING else set())
    if "Args" in found:
        assert set(entries(found["Args"])) == set(inspect.signature(thing).parameters)


@pytest.mark.parametrize(("module", "name", "thing"), NAMES)
def test_the_example_runs(module, name, thing, tmp_path, monkeypatch, own_extensions):
    monkeypatch.chdir(tmp_path)
    home = importlib.import_module(module)
    scope = {"np": np, "subnyq": subnyq} | {each: getattr(home, each) for each in home.__all__}
    example = doctest.DocTestParser().get_doctest(sections(thing)["Example"], scope, name, None, 0)
    report = []
    failed, tried = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert (failed, tried > 0) == (0, True), "".join(report)
