"""What the bench writes as TOML, the standard library reads back."""

import tomllib

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from subnyq.testbench.config.scenario_file import scenario_file_text

SCALARS = st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text()


@given(st.text(min_size=1).filter(lambda name: "." not in name), SCALARS | st.lists(SCALARS))
@example("a\x7f", "b\x7f")
@example("a", float("inf"))
def test_a_scenario_file_reads_back(name, value):
    text = scenario_file_text("monitor", {f"emitter.{name}.level": value})
    assert tomllib.loads(text)["emitter"] == {name: {"level": value}}


def test_numpy_values_are_written_as_numbers():
    text = scenario_file_text("doa", {"adc.bits": np.int64(8), "array.gains": np.ones(2)})
    assert "bits = 8\n" in text
    assert "gains = [1.0, 1.0]\n" in text
