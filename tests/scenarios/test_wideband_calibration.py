from dataclasses import replace

import numpy as np
import pytest

from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import CheckError
from subnyq.scenarios.framework import calibration
from subnyq.scenarios.wideband import receiver
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial


def trial(values, index=0, enabled=True):
    return Trial(Point(prepare("wideband", set={**values, "calibration.enabled": enabled})), index)


def error_db(values, enabled):
    outcomes = [trial(values, k, enabled).run(["block_sbl"])[0] for k in range(3)]
    return np.mean([outcome.scores["nmse_db"][0] for outcome in outcomes])


def decoded(chosen, capture=None):
    return receiver.decode(chosen.point.variant(None)[2], capture or chosen.capture())


@pytest.mark.parametrize(
    "values",
    [
        {"mixer.gain_mismatch": 0.05},
        {"mixer.gain_mismatch": 0.05, "link.packet_loss": 0.05, "clock.rate_offset": 0.1},
        {"adc.offset": 0.1, "integrator.offset": 0.05, "mixer.chip_leakage": 0.1},
        {"clock.skew": "50ps"},
        {"clock.skew": "50ps", "adc.gain_error": 0.05, "signal.real": True, "aic.branches": 16},
        {"amplifier.iq_gain_db": 1, "amplifier.iq_phase": 6, "amplifier.dc_offset": 0.2},
    ],
    ids=["gain", "lossy", "offset", "skew", "real", "iq"],
)
def test_calibration_wins_back_15_db(values):
    assert error_db(values, True) < error_db(values, False) - 15


def test_calibration_costs_an_ideal_receiver_little():
    assert error_db({}, True) < error_db({}, False) + 1


@pytest.mark.parametrize("real", [False, True])
def test_estimates_are_the_errors_that_were_drawn(real):
    values = {"mixer.gain_mismatch": 0.1, "clock.skew": "400ps", "adc.offset": 0.1}
    values |= {"mixer.chip_leakage": 0.03, "clock.rate_offset": 1000, "signal.real": real}
    found, rails = decoded(trial(values)).calibrated, 1 if real else 2
    gains = Rngs().fixed("mixer.gain_mismatch").normal(1, 0.1, (8, 1))
    offsets = Rngs().fixed("adc.offset").normal(0, 0.1, (8, rails))
    np.testing.assert_allclose(found.gains, gains[..., None] * np.eye(rails), atol=5e-4)
    np.testing.assert_allclose(found.offsets, offsets, atol=3e-4)
    np.testing.assert_allclose(found.leakage, 0.03 * np.tile(gains, rails), atol=3e-4)
    np.testing.assert_allclose(
        found.delays, Rngs().fixed("clock.skew").normal(0, 0.4, 8), atol=3e-4
    )


def test_idle_frames_sharpen_the_offsets_when_jitter_blurs_the_tones():
    chosen = trial({"clock.jitter": "50ps"})
    capture = chosen.capture()
    without = replace(capture, streams={**capture.streams, calibration.IDLE: b""})
    both, tones = (np.abs(decoded(chosen, c).calibrated.offsets).mean() for c in (capture, without))
    assert both < 0.75 * tones


def test_the_rows_of_a_dead_branch_are_dropped():
    arrived = decoded(trial({"adc.sharing": 8, "adc.conversion_time": "5ns"})).arrived
    assert (arrived.reshape(-1, 8) == [1, 1, 1, 0] * 2).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"lfsr.wrong_seed": 1}, "no branch shows the tones"),
        ({"link.packet_loss": 0.6, "calibration.windows": 16}, "needs 12 windows of the tones"),
    ],
)
def test_a_useless_record_fails_the_trial(values, message):
    with pytest.raises(CheckError, match=message):
        decoded(trial(values))
