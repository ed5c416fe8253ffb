"""What `monitor` achieves through the bitstream, on made scenes and on real recordings.

benchmarks/monitor.py measures the same figures on more trials.
"""

import os
import shutil

import numpy as np
import pytest
from cli_tools import subnyq as command
from decoder_tools import COUNT, METER, START, messages, meter_burst
from scipy import stats

import subnyq

THREE_QPSK = {**{f"emitter.{name}.kind": "qpsk" for name in "abc"}, "signal.snr_db": 60}


def _row(values, trials=1):
    values = {"signal.samples": 8192, **values}
    (row,) = subnyq.run("monitor", set=values, trials=trials, seed=31, workers=1).rows
    return {name: interval.value for name, interval in row.metrics.items()}


def test_three_carriers_are_recovered_and_each_bit_gives_6_db():
    fine, ten, four = (_row({**THREE_QPSK, "adc.bits": bits})["nmse_db"] for bits in (12, 10, 4))
    assert fine < -47
    assert (four - ten) / 6 == pytest.approx(6, abs=0.5)


def test_a_mix_with_bursts_is_recovered():
    fields = {
        "a": {"kind": "fm"},
        "b": {"kind": "ofdm", "duration": "3 us", "start": "random"},
        "c": {"kind": "radar"},
    }
    row = _row({"emitter": fields, "signal.snr_db": 60})
    assert row["nmse_db"] < -44
    assert row["pd"] == 1


@pytest.mark.parametrize(("under", "bits"), [(45, 12), (60, 16)])
def test_a_weak_emitter_is_found_beside_a_strong_one(under, bits):
    fields = {"a": {"kind": "qpsk", "level": -20}, "b": {"kind": "qpsk", "level": -20 - under}}
    row = _row({"emitter": fields, "adc.bits": bits, "signal.samples": 4096}, trials=3)
    assert row["pd_b"] == 1
    assert row["level_error_db"] < 1


@pytest.mark.parametrize(
    "scene", [{"emitter.defaults": "drop"}, {"emitter.a.kind": "qpsk", "emitter.a.level": -20}]
)
def test_the_false_alarm_rate_is_the_one_asked_for(scene):
    rate, decisions = 0.1, 24 * 28
    row = _row({**scene, "detector.pfa": rate, "signal.samples": 24 * 2048})
    low, high = stats.binom.interval(0.999, decisions, rate)
    assert low <= row["pfa"] * decisions <= high


def test_rtl_433_reads_the_meter_from_beside_a_blocker(shared_data, tmp_path):
    if not shutil.which("rtl_433") and not os.environ.get("SUBNYQ_REQUIRE_HDL"):
        pytest.skip("rtl_433 is not installed")
    (original, blocker), recovered = meter_burst(shared_data / METER), tmp_path / "out.cf32"
    expected = messages(original, tmp_path)[0]
    assert expected["mic"] == "CRC"
    finished = command(
        "run", "monitor", "--input", shared_data / METER, "--start", START, "--count", COUNT,
        *(f"--set={path}={value}" for path, value in blocker.items()),
        "--recovered", recovered, "--out", tmp_path,
    )  # fmt: skip
    assert finished.status == 0, finished.err
    assert expected in messages(np.fromfile(recovered, np.complex64), tmp_path)


AMR_STARTS = (2300, 18900, 38400, 76800, 114400, 153100, 172300, 191000, 267300)
AMR_CENTRES = (0.031, -0.117, -0.273, 0.195, -0.273, 0.355, 0.118, -0.038, -0.273)
# Start, stop, the lowest and highest frequency in cycles a sample, and the slack in samples, as
# the recordings' description gives them. The meters' bursts last at least 14000 samples.
BURSTS = {
    METER: [(0, 12600, 0.34, 0.385, 2000), (73400, 90000, 0.095, 0.14, 400)],
    "ism/rtlamr_sample.cu8": [
        (start, start + 16000, centre, centre, 3500)
        for start, centre in zip(AMR_STARTS, AMR_CENTRES, strict=True)
    ],
    "ism/fsk.complex": [(0, 17742, -0.0246, 0.0136, 400)],
    "ism/enocean.complex": [
        (start, stop, 0, 0, 400) for start, stop in ((2107, 5432), (20428, 23758), (44216, 47546))
    ],
}


@pytest.mark.filterwarnings("ignore::subnyq.errors.SubnyqWarning")
@pytest.mark.parametrize("name", BURSTS)
def test_each_burst_of_a_real_recording_is_listed_once(shared_data, name):
    run = subnyq.run("monitor", input=shared_data / name, workers=1)
    found = run.estimates["multiband"].survey.emitters
    for start, stop, low, high, slack in BURSTS[name]:
        there = [
            e
            for e in found
            if min(e.stop, stop) - max(e.start, start) > 1000 and e.low < high and low < e.high
        ]
        strongest = max(there, key=lambda e: e.power)
        assert (strongest.start, strongest.stop) == pytest.approx((start, stop), abs=slack)
        assert strongest.low <= low <= high <= strongest.high
        assert sum(e.power > 0.2 * strongest.power for e in there) == 1
