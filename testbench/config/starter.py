"""The files of a new project: a scenario file that explains itself, and a test."""

import json
import textwrap
from collections.abc import Iterator
from itertools import groupby

from subnyq._checks import check_choice
from subnyq.emulator.parameters.declaration import Declaration
from subnyq.scenarios.framework.registry import get_scenario

# For each scenario: its best estimator, and a requirement that the file meets as it is written.
_STARTS = {
    "monitor": ("multiband", "pd_weak>=0.8"),
    "wideband": ("block_sbl", "nmse_db<=-30"),
    "holes": ("ep", "pzd>=0.9"),
    "frugal": ("probit", "nmse<=0.2"),
    "doa": ("spice_ml", "rmse_deg<=0.1"),
    "hopping": ("slr_polish", "hops_found>=0.8"),
    "blocker": ("tabu", "sinad_db>=10"),
}
_OFFERED = (
    "receiver.kind",
    "clock.rate",
    "clock.jitter",
    "amplifier.noise_figure",
    "amplifier.iip3",
    "mixer.gain_mismatch",
    "adc.bits",
    "adc.snr_db",
    "adc.sfdr_db",
)
_FROM_A_DATASHEET = {"iip3": '"10 dBm"', "snr_db": "67", "sfdr_db": "78"}
_OPENING = """\
# {summary}.
#
# A value is a number in SI units or a quantity such as "2 ps". A hardware error also takes "off",
# "typical" or "severe". A value after a # is a suggestion: remove the # to set it.
# `subnyq list {name}` shows every parameter.
version = 1
scenario = "{name}"
estimators = ["{estimator}"]
seed = 0
# preset = "realistic"        # every hardware error at its typical level
# parts = ["adc.toml"]        # part files, from datasheets or from `subnyq fit`
"""
_SCENE = """\
# What is on the air. The names are yours, and each gives a metric such as pd_weak.
[emitter.strong]
kind = "ofdm"                 # tone, bpsk, qpsk, qam16, gfsk, fm, chirp, radar, noise, recording
level = "-40 dBm"             # at the antenna
frequency = "310 MHz"         # from the centre of the band, or "random"
bandwidth = "40 MHz"

[emitter.weak]
kind = "qpsk"
level = "-80 dBm"
frequency = "-120 MHz"
bandwidth = "20 MHz"

[signal]
# The length of a record, at the Nyquist rate.
samples = 4096
"""
_CORE = """\
# Your own Verilog or VHDL in the place of the digital core. `subnyq cosim receiver.toml` then
# says which ports are still to be mapped.
# [core]
# files = ["rtl/*.v"]
# top = "receiver_top"
# ports = { clk = "sys_clk" }
"""
_TEST = '''\
"""Holds receiver.toml to its specification. The fixture comes with subnyq; run `pytest`."""


def test_the_receiver_meets_its_specification(subnyq_bench):
    results = subnyq_bench.run("receiver.toml", trials=20)
    # The whole 95% interval must meet it, so a tighter limit needs more trials.
    subnyq_bench.assert_meets(results, "{requirement}")
    # To catch regressions too, add this line and run `pytest --subnyq-update-baselines` once:
    # subnyq_bench.assert_baseline(results)


def test_the_core_matches_the_model(subnyq_bench):
    # With your own RTL in the file's [core] table, leave out core="myhdl".
    subnyq_bench.assert_bit_exact("receiver.toml", core="myhdl")
'''


def starter_files(name: str) -> dict[str, str]:
    """The text of each file of a project that starts from the built-in scenario `name`."""
    estimator, requirement = _STARTS[check_choice("--scenario", name, _STARTS)]
    scenario = get_scenario(name)
    declared = scenario.settings.declarations()
    sections = [_OPENING.format(summary=scenario.summary, name=name, estimator=estimator)]
    offered = [path for path in _OFFERED if path in declared]
    if name == "monitor":
        sections.append(_SCENE)
    else:  # only monitor states its scene at the antenna, where these figures mean something
        offered = [path for path in offered if not path.startswith("amplifier.")]
    for block, paths in groupby(offered, lambda path: path.split(".")[0]):
        lines = [line for path in paths for line in _entry(path.split(".")[1], declared[path])]
        sections.append("\n".join([f"[{block}]", *lines, ""]))
    return {
        "receiver.toml": "\n".join([*sections, _CORE]),
        "test_receiver.py": _TEST.format(requirement=requirement),
    }


def _entry(key: str, declared: Declaration) -> Iterator[str]:
    """A parameter's help, then its default, or for an error that is off a value to try."""
    choices = f" One of {', '.join(map(str, declared.choices))}." if declared.choices else ""
    yield from textwrap.wrap(
        declared.help + choices, 100, initial_indent="# ", subsequent_indent="# "
    )
    if declared.is_nonideality and declared.default == declared.off:
        yield f"# {key} = {json.dumps(declared.shown('typical'), ensure_ascii=False)}"
    elif declared.default is None:
        yield f"# {key} = {_FROM_A_DATASHEET[key]}"
    else:
        is_count = isinstance(declared.default, int)
        yield f"{key} = {json.dumps(declared.default if is_count else declared.shown('default'))}"
