import json
import tracemalloc

import numpy as np
import pytest

from subnyq.errors import InputError
from subnyq.testbench.io import (
    Recording,
    inspect_recording,
    open_recording,
    plot_spectrogram,
    spectrogram,
    write_sigmf,
)


def test_levels_of_tones_with_an_offset():
    tone = np.exp(2j * np.pi * np.arange(200_000) / 50)
    channels = np.column_stack([0.6 * tone + 0.3 + 0.4j, 0.1 * tone, 0 * tone])
    summary = inspect_recording(Recording.from_array(channels, sample_rate=1e5))
    assert summary.channel_rms == pytest.approx((np.hypot(0.6, 0.5), 0.1, 0))
    assert (summary.rms, summary.dc) == pytest.approx((np.sqrt(0.62 / 3), 0.5))
    assert (summary.duration, summary.clipping) == (2, 0)
    assert summary.notes == ("silent channels, counted from 0: 2",)
    assert json.loads(json.dumps(summary.as_dict(), allow_nan=False))["samples"] == 200_000


def test_clipping(tmp_path):
    (tmp_path / "a.cu8").write_bytes(bytes([255, 0, 1, 254, 9, 0, 128, 127]))
    assert inspect_recording(open_recording(tmp_path / "a.cu8")).clipping == 0.5
    sine = np.sin(0.1 * np.arange(10_000))
    # A sine of amplitude 2 is beyond 1 for two thirds of the time.
    clipped = inspect_recording(Recording.from_array(np.clip(2 * sine, -1, 1)))
    assert clipped.clipping == pytest.approx(2 / 3, abs=0.005)
    for whole in (sine, np.round(20 * sine)):
        assert inspect_recording(Recording.from_array(whole)).clipping == 0


def test_silence_and_a_short_record():
    silence = Recording.from_array(np.zeros(10))
    assert "silent" in inspect_recording(silence).notes[0]
    with pytest.raises(InputError, match="one frame takes 16 samples, and it has 10"):
        spectrogram(silence)


@pytest.mark.parametrize(("part", "frequency"), [(np.conj, 99.75e6), (np.real, 0.25e6)])
def test_spectrogram_places_a_burst(tmp_path, part, frequency):
    time = np.arange(400_000)
    burst = 0.1 * np.exp(2j * np.pi * time / 8) * (time >= 300_000)
    recording = Recording.from_array(
        part(burst), sample_rate=2e6, center_frequency=100e6, name="$^$.cu8"
    )
    picture = spectrogram(recording, columns=100)
    row = picture.power_db[:, -1].argmax()
    assert picture.frequencies[row] == frequency
    assert picture.power_db[row, 76:] == pytest.approx(-20)
    assert picture.times[(picture.power_db[row] > -23).argmax()] == pytest.approx(0.15, abs=0.002)
    figure = plot_spectrogram(picture)
    figure.savefig(tmp_path / "a.png", dpi=30)
    assert figure.axes[0].get_xlim() == pytest.approx((0, 0.2), abs=0.001)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    write_sigmf(tmp_path / "imports", Recording.from_array([0.0]))
    for megabytes in (1, 8):
        (tmp_path / "a.cs8").write_bytes(np.random.default_rng(0).bytes(megabytes << 20))
        tracemalloc.start()
        recording = open_recording(tmp_path / "a.cs8")
        inspect_recording(recording)
        spectrogram(recording, columns=50)
        write_sigmf(tmp_path / "copy", recording, datatype="ci8")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
