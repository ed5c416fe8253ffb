"""Flags and words that look like others."""

import numpy as np
import pytest

from subnyq import open_recording

CODES = np.rint(1500 * np.sin(0.3 * np.arange(64))).astype(int)


@pytest.mark.parametrize(
    ("flag", "level"), [("adc_valid", 1), ("adc_valid_n", 0), ("vld_n[0:0]", 0), ("adc_invalid", 0)]
)
def test_only_valid_rows_are_taken_whatever_the_flags_polarity(tmp_path, flag, level):
    lines = [f"Sample in Buffer,adc[11:0],{flag}", "Radix - UNSIGNED,SIGNED,HEX"]
    for k, code in enumerate(np.repeat(CODES, 3)):
        lines.append(f"{k},{code},{level}" if k % 3 == 0 else f"{k},{k},{1 - level}")
    (tmp_path / "ila.csv").write_text("\n".join(lines))
    recording = open_recording(tmp_path / "ila.csv")
    assert (2048 * recording.read(0, recording.samples)[:, 0]).tolist() == CODES.tolist()
    assert f"only the rows in which {flag} is {level} were taken" in recording.notes


def test_words_with_the_prefix_0b_are_binary_and_not_hexadecimal(tmp_path):
    (tmp_path / "codes.txt").write_text("\n".join(bin(code & 0xFFF) for code in CODES))
    recording = open_recording(tmp_path / "codes.txt")
    assert recording.read(0, recording.samples)[:, 0].tolist() == CODES.tolist()
