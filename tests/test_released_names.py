"""Programs that spell everything as release 0.1.0 did."""

import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

import numpy as np
import pytest

from subnyq._released import KEYWORDS
from subnyq.scenarios.framework.registry import get_scenario

RELEASED = json.loads((Path(__file__).parent / "formats" / "python-names-0.1.0.json").read_text())


def resolves(name):
    try:
        pkgutil.resolve_name(name)
    except AttributeError:  # a field without a default is no attribute of its class
        owner, _, field = name.rpartition(".")
        bases = getattr(pkgutil.resolve_name(owner), "__mro__", ())
        return any(field in inspect.get_annotations(base) for base in bases)
    return True


def test_every_released_name_resolves_by_its_released_path():
    assert [name for name in RELEASED if not resolves(name)] == []


def test_every_released_keyword_reaches_its_parameter():
    renamed = {o: n for owners in KEYWORDS.values() for k in owners.values() for o, n in k.items()}
    checked = 0
    for name, signature in RELEASED.items():
        keywords = {word.rstrip("=") for word in (signature or "").split() if word[0] != "*"}
        if not keywords:
            continue
        thing = pkgutil.resolve_name(name)
        if gone := keywords - set(inspect.signature(thing).parameters):
            # Python names the first keyword that it does not know, before it runs anything.
            with pytest.raises(TypeError, match="unexpected keyword argument 'last'"):
                thing(**dict.fromkeys(gone & set(renamed)), last=None)
            assert gone <= set(renamed), name
            checked += 1
    assert checked >= 17


def test_a_program_in_the_released_words():
    from subnyq.emulator.bench import Bench
    from subnyq.emulator.blocks.clock import Clock, ClockSettings
    from subnyq.emulator.blocks.sampler import Sampler
    from subnyq.emulator.streams import Streams
    from subnyq.emulator.waveform import Tape, repeating

    bench = Bench(streams=Streams(seed=3))
    assert bench.streams is bench.rngs
    assert dataclasses.replace(bench, streams=Streams(seed=4)).child("a").streams.seed == 4
    clock = Clock(settings=ClockSettings(), streams=bench.streams)
    Sampler(clock=clock, tape=Tape(repeating(np.ones((1, 1))), 4))

    names = {}
    exec("from subnyq.emulator.waveform import *", names)
    assert names["Tape"] is names["Interpolator"]


@pytest.mark.parametrize("name", ["blocker", "doa", "frugal", "holes", "hopping", "wideband"])
def test_a_scenario_takes_the_released_keywords(name):
    scenario = get_scenario(name)
    hooks = {"stimulus": "streams", **dict.fromkeys(["decode", "estimate", "describe"], "design")}
    for hook, keyword in hooks.items():
        with pytest.raises(TypeError, match="unexpected keyword argument 'last'"):
            getattr(scenario, hook)(**{keyword: None}, last=None)
