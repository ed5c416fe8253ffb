import tomllib

import numpy as np
import pytest
from cli_tools import subnyq
from rtl_tools import OWN, edit, rd_rx_project
from scipy.signal import max_len_seq

BITS = max_len_seq(11, [1, 1, 0, 1, 0, 0, 0, 0, 1, 0, 1], length=480, taps=[2])[0]
WORDS = [int("".join(map(str, row)), 2) for row in BITS.reshape(-1, 6)]
LOGS = {
    "one string": "".join(map(str, BITS)),
    "a bit to a line, under a heading": "chip\r\n" + "\r\n".join(map(str, BITS)),
    "levels": ", ".join(f"{1 - 2 * bit:+.1f}" for bit in BITS),
    "branches in columns": "\n".join(";".join(map(str, r[::-1])) for r in BITS.reshape(-1, 6)),
    "binary words": "\n".join(f"{word:06b}" for word in WORDS),
    "decimal words": " ".join(map(str, WORDS)),
    "$writememh": "// 0x00000000\n" + "\n".join(f"{word:02x}" for word in WORDS),
}


@pytest.mark.parametrize("layout", LOGS)
def test_chips_as_people_log_them(layout, tmp_path):
    (file := tmp_path / "chips.txt").write_text(LOGS[layout])
    found = subnyq("lfsr", "identify", file, "--json").json
    assert (found["polynomial"], found["seed"]) == ([11, 2, 0], 0b10100001011)
    assert (found["inverted"], found["msb_first"]) == (False, found["width"] == 6)


def test_the_answer_is_a_table_for_a_scenario_file(tmp_path):
    np.save(tmp_path / "chips.npy", 2.0 * BITS - 1)
    done = subnyq("lfsr", "identify", tmp_path / "chips.npy")
    assert tomllib.loads(done.out)["lfsr"]["polynomial"] == [11, 2, 0]
    assert ", inverted," in done.err


def test_the_chips_of_a_core():
    found = subnyq(
        "lfsr", "identify", "wideband", "--set=lfsr.bits=9", "--set=lfsr.seed=77", "--json"
    )
    assert (found.json["bits"], found.json["seed"], found.json["width"]) == (9, 77, 8)


@pytest.mark.parametrize("told", ['chips = { one = "+1" }', 'chips = { order = "msb_first" }'])
def test_the_chips_of_an_outside_design(told, shared_rtl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rd_rx_project(shared_rtl)
    edit(OWN, "[lfsr]\nbits = 23\npolynomial = [23, 5, 0]\nseed = 0x52FB8C\n", "")
    edit(OWN, 'chips = { one = "+1", order = "msb_first", latency = 1 }', told)
    assert tomllib.loads(subnyq("lfsr", "identify", OWN).out) == {
        "lfsr": {"bits": 23, "polynomial": [23, 5, 0], "seed": 0x52FB8C, "form": "fibonacci"},
        "core": {"chips": {"inverted": False, "order": "msb_first", "latency": 1}},
    }


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("0110" * 3, 1, "no LFSR of 2 to 32 bits"),
        ("1\n0\nxx\n1", 2, "line 3: a chip must be a number, not 'xx'"),
        ("", 2, "has no line of numbers"),
    ],
)
def test_chips_that_tell_nothing(text, status, message, tmp_path):
    (file := tmp_path / "chips.txt").write_text(text)
    done = subnyq("lfsr", "identify", file)
    assert (done.status, message in done.err) == (status, True)
