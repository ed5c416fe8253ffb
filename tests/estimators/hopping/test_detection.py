"""How often the hops are found. Seeds are fixed; limits are the required rates."""

import numpy as np
import pytest

from subnyq.estimators import hopping


def miss_rate(estimator, truth, snr_db, trials, *, blind=False, **options):
    count = None if blind else len(truth.hops)
    results = (estimator(truth.y(snr_db, seed), hops=count, **options) for seed in range(trials))
    return np.mean([truth.missed_by(result) for result in results])


def test_slr_acquires_the_scenes_of_the_paper(two, three):
    assert miss_rate(hopping.slr, two, 10, 100) <= 0.03
    assert miss_rate(hopping.slr, three, 10, 200) <= 0.14


def test_the_polish_acquires_three_tones(three):
    assert miss_rate(hopping.slr_polish, three, 10, 150) <= 0.03


def test_the_polish_uses_a_known_noise_level(three):
    assert miss_rate(hopping.slr_polish, three, 10, 40, noise_std=0.3**0.5) <= 0.05
    assert not len(hopping.slr_polish(three.y(10), noise_std=30).hops)


@pytest.mark.parametrize(
    ("estimator", "expected"), [(hopping.entropy, 0.057), (hopping.gradient, 0.34)]
)
def test_the_spectrogram_methods_match_an_independent_implementation(two, estimator, expected):
    spread = np.sqrt(expected * (1 - expected) * (1 / 200 + 1 / 300))  # it had 300 trials
    assert miss_rate(estimator, two, 10, 200) == pytest.approx(expected, abs=3 * spread)


@pytest.mark.parametrize("offset", [0, np.pi / 32], ids=["on the grid", "between carriers"])
@pytest.mark.parametrize("carriers", [[10], [10, 25]])
def test_steady_tones_give_no_false_hop(scene, carriers, offset):
    steady = scene([(p, 0, 48) for p in carriers], offset=offset)
    assert miss_rate(hopping.slr_polish, steady, 10, 60, blind=True) <= 0.05


@pytest.mark.parametrize("estimator", [hopping.slr, hopping.slr_polish])
def test_grids_with_more_carriers_than_samples_work(two, estimator):
    assert miss_rate(estimator, two, 10, 20, carriers=128) <= 0.1


def test_the_polish_measures_carriers_off_the_grid(scene, two):
    truth = scene(two.dwells, offset=0.07)
    result = hopping.slr_polish(truth.y(40))
    assert result.hops.tolist() == [10, 30]
    expected = hopping.carrier_grid(32)[[9, 24, 19, 4]] + 0.07
    assert [tone.carrier for tone in result.tones] == pytest.approx(expected, abs=5e-3)


def test_the_polish_finds_an_emitter_15_db_under_another(scene, two):
    near, far = scene(two.dwells[:2]), scene(two.dwells[2:])
    result = hopping.slr_polish(near.y(30) + 10 ** (-15 / 20) * far.y())
    assert not two.missed_by(result)


def test_a_step_in_amplitude_or_phase_on_one_carrier_is_no_hop(scene):
    y = scene([(10, 0, 48)]).y(30) * np.where(np.arange(48) < 20, 1, -0.5)
    result = hopping.slr_polish(y)
    assert not len(result.hops)
    ((start, stop, size),) = [(t.start, t.stop, abs(t.amplitude)) for t in result.tones]
    assert (start, stop, size) == (0, 48, pytest.approx(np.sqrt(27 / 48), rel=0.03))


def test_a_hop_that_is_smeared_over_one_sample_is_one_hop(scene):
    y = scene([(6, 1, 24), (22, 25, 47)]).y(30)
    assert hopping.slr_polish(y).hops.tolist() == [25]
    assert hopping.slr_polish(y, hops=4).hops.tolist() == [1, 24, 25, 47]


def test_a_hop_inside_a_gap_is_put_in_its_middle(two):
    present = (np.arange(48) < 27) | (np.arange(48) >= 37)
    for estimator in (hopping.slr, hopping.slr_polish):
        assert estimator(two.y(30), hops=2, present=present).hops.tolist() == [10, 32]


@pytest.mark.parametrize("window", [640, 60], ids=["one window", "three"])
def test_chirps_keep_their_phase_from_sample_0(window):
    n, grid, rate = np.arange(150), hopping.carrier_grid(20), np.pi / 5
    truth = [
        hopping.Tone(grid[14], 0, 41, 1),
        hopping.Tone(grid[7], 41, 97, 1j, -rate),
        hopping.Tone(grid[0], 97, 150, -2, rate),
    ]
    y = sum(tone.waveform(n) for tone in truth)
    assert y[50] == pytest.approx(1j * np.exp(1j * (grid[7] * 50 - rate * 50**2 / 2)))
    for estimator in (hopping.slr, hopping.slr_polish):
        result = estimator(y, 20, chirps=[-rate, 0, rate], window=window)
        assert result.hops.tolist() == [41, 97]
        assert [tone.chirp for tone in result.tones] == [0, -rate, rate]
        assert sum(tone.waveform(n) for tone in result.tones) == pytest.approx(y, abs=1e-6)


@pytest.mark.parametrize(("step", "turn", "scale"), [(1, 0, 1), (5, 1.234, 1e6)])
def test_the_polish_finds_the_transitions_of_a_real_fsk_burst(shared_data, step, turn, scale):
    """The bits and the 100 samples a bit are those that the file's source, URH, states."""
    burst = np.fromfile(shared_data / "ism" / "fsk.complex", np.complex64)[:17600]
    bits = np.unpackbits(bytearray.fromhex("aaaaaaaac626c626f4dc1d98eef7a427999cd239d3f1"))
    transitions = 100 * (np.flatnonzero(np.diff(bits)) + 1)
    y = burst.reshape(-1, step).mean(axis=1)
    hops = step * hopping.slr_polish(scale * y * np.exp(1j * turn * np.arange(len(y)))).hops
    found = np.count_nonzero(np.abs(hops[:, None] - transitions).min(axis=0) <= 25)
    assert len(transitions) == 98
    assert found >= 0.95 * 98
    assert len(hops) - found <= 6


@pytest.mark.parametrize("estimator", [hopping.entropy, hopping.gradient])
def test_the_spectrogram_methods_fit_tones_that_each_hold_little_of_the_power(scene, estimator):
    truth = scene([(k * 13 % 32 + 1, 10 * k, 10 * k + 10) for k in range(30)], 300)
    assert len(estimator(truth.y(20), hops=29).tones) >= 27
