"""The datasheet against closed forms, and its search against known detection curves."""

import csv
import math

import numpy as np
import pytest
from cli_tools import subnyq as command
from scipy.special import ndtr, ndtri
from scipy.stats import chi2, ncx2

import subnyq
from subnyq.testbench.datasheet import Conditions
from subnyq.testbench.datasheet._search import refined, threshold


def energy_detector_db(samples, pd=0.9, pfa=1e-3):
    """The SNR in the band that the energy of `samples` complex samples needs."""
    from scipy.optimize import brentq

    limit, degrees = chi2.isf(pfa, 2 * samples), 2 * samples
    return 10 * math.log10(brentq(lambda s: ncx2.sf(limit, degrees, degrees * s) - pd, 0.01, 100))


def test_the_intervals_of_both_searches_cover_an_energy_detectors_threshold():
    rng, true, covered = np.random.default_rng(0), energy_detector_db(128), np.zeros(2)
    for _ in range(25):
        looks = []

        def found(level, trial, looks=looks):
            energy = rng.noncentral_chisquare(256, 256 * 10 ** (level / 10))
            looks.append((level, chi2.sf(energy, 256)))
            return looks[-1][1] < 1e-3

        rough = threshold(found, -35, 85, pd=0.9, trials=60)
        intervals = rough, refined(rough, looks, 0.9, 1e-3)
        covered += [i.low <= true <= i.high for i in intervals]
    assert covered.min() >= 21  # 95% of 25 falls short of that once in 140
    assert intervals[1].high - intervals[1].low < intervals[0].high - intervals[0].low


def test_a_threshold_out_of_reach_is_no_number():
    assert threshold(lambda x, k: False, 0, 50, pd=0.9, trials=20).value == math.inf
    assert threshold(lambda x, k: True, 0, 50, pd=0.9, trials=20).value == -math.inf
    rng = np.random.default_rng(1)
    wide = threshold(lambda x, k: rng.random() < ndtr((x - 20) / 4), 0, 50, pd=0.9, trials=200)
    assert wide.value == pytest.approx(20 + 4 * ndtri(0.9), abs=1.5)


def test_the_nyquist_receiver_is_as_sensitive_as_the_closed_form():
    terms = Conditions(time=2048e-9, measure=("sensitivity",))
    sheet = subnyq.datasheet(
        set={"receiver.kind": "nyquist"}, conditions=terms, trials=14, workers=1
    )
    expected = -173.98 + 10 * math.log10(1e9 / 32) + energy_detector_db(64)
    interval = sheet.rows[0].metrics["sensitivity_dbm"]
    assert interval.low < expected + 1
    assert expected - 0.5 < interval.value < expected + 1.5


def test_the_noise_figure_shows_the_amplifier_and_the_folding(tmp_path):
    words = ["datasheet", "monitor", "--set", "amplifier.noise_figure=3dB", "--measure", "noise"]
    words += ["--vary", "receiver.kind=demodulator,swept", "--trials", 18, "--workers", 1]
    folded, swept = command(*words, "--out", tmp_path, "--json").json["rows"]
    assert swept["noise_figure_db"] == pytest.approx(3, abs=0.4)
    # A chip's averaging costs up to 1.2 dB more, on average over the band.
    assert 6 < folded["noise_figure_db"] - 3 < 7.4
    assert folded["link_rate"] == 1e9 / 32 * (6 + 16 * 2 + 2) * 8
    assert (folded["hardware"]["converters"], swept["hardware"]["converters"]) == (16, 2)
    assert folded["power_w"] > 0
    assert "Effective noise figure" in (tmp_path / "datasheet.html").read_text()
    with (tmp_path / "datasheet.csv").open() as file:
        assert [row["receiver.kind"] for row in csv.DictReader(file)] == ["demodulator", "swept"]


def test_dynamic_range_follows_the_bits():
    terms = Conditions(time=1024e-9, offsets=(2e8,), measure=("dynamic_range",))
    sheet = subnyq.datasheet(vary={"adc.bits": [6, 10]}, conditions=terms, trials=20, workers=1)
    coarse, fine = (row.metrics["dynamic_range_db"].value for row in sheet.rows)
    assert fine - coarse == pytest.approx(4 * 6.02, abs=5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("wideband", "receivers of monitor, not wideband"),
        ("monitor --vary emitter.weak.level=-60,-70", "cannot vary emitter.weak.level"),
        ("monitor --time 1s", "the time, in samples at 1 GHz, must be 256 to 1048576"),
        ("monitor --offset 1MHz", "an offset must be from one detector's band, 31.25 MHz"),
        ("monitor --pulse 1ms", "the pulse must last from 4 samples"),
        ("monitor --pd 1", "pd must be 0.5 to 0.999, not 1"),
        ("monitor --measure nois", "did you mean noise"),
        ("monitor --trials 0", "trials must be at least"),
        ("monitor --set receiver.kind=swept --time 300ns --workers 1", "a whole step of the tuner"),
    ],
)
def test_bad_terms_are_refused(words, message):
    done = command("datasheet", *words.split())
    assert (done.status, message in done.err) == (2, True), done.err
