import mmap

import numpy as np
import pytest
from analog_tools import IDEAL, TONES, bitstream, db, ideal, tones
from oracle import event_per_chip

from subnyq.emulator.core.bitstream import decode_packets
from subnyq.emulator.core.design import CoreDesign, LfsrDrive, PatternDrive
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.signals.waveform import Interpolator, repeating, upsampled, white_noise
from subnyq.emulator.sim import spool
from subnyq.emulator.sim.bench import Bench
from subnyq.emulator.sim.front_ends import amplified, integrating_front_end, sampling_front_end
from subnyq.errors import InputError

DECLARED = {path: d for path, d in IDEAL.declarations().items() if d.is_nonideality}
IN_THE_ORACLE = [
    *(
        path
        for path, declared in DECLARED.items()
        if path.startswith(("clock.", "mixer.", "integrator.")) and not declared.opt_in
    ),
    "adc.offset",
    "adc.gain_error",
]
EVERYTHING = ideal(
    dict.fromkeys(DECLARED, "severe")
    | {"adc.bits": 16, "adc.full_scale": 2, "adc.sharing": 3, "adc.conversion_time": "0.4ns"}
    | {"link.fifo_depth": 2, "link.latency": "1.002us", "lfsr.wrong_seed": 0}
)


@pytest.mark.parametrize("paths", [[], *([path] for path in IN_THE_ORACLE), IN_THE_ORACLE], ids=str)
def test_the_compiled_path_agrees_with_an_event_for_each_chip(paths):
    settings = ideal({"adc.bits": 20} | dict.fromkeys(paths, "severe"))
    bench = Bench(rngs=Rngs(3), batch_windows=5)
    codes = decode_packets(*bitstream(settings, tones(*TONES), 24, bench=bench)).codes
    expected = event_per_chip(settings, bench.rngs, TONES, branches=4, window=16, windows=24)
    assert np.abs(codes - expected).max() <= 1
    assert np.mean(codes == expected) > 0.9


def integrated(bench):
    source = upsampled(white_noise(np.random.default_rng(1), 1, True), 4)
    return bitstream(EVERYTHING, source, 150, bench=bench)[0]


def gated(bench):
    settings, drive = EVERYTHING, LfsrDrive(EVERYTHING.lfsr.register(), 4)
    design = CoreDesign(name="t", drive=drive, gate=5, adc_bits=16, channels=4, packet_codes=6)
    source = upsampled(white_noise(np.random.default_rng(1), 2, True), 4)
    front_end = sampling_front_end(settings, bench, amplified(settings, bench, source))
    parts = {"clock": settings.clock, "link": settings.link, "lfsr": settings.lfsr}
    with bench.cores(design) as core:
        return bench.run(core, front_end, windows=300, **parts)


@pytest.mark.parametrize("record", [integrated, gated])
def test_the_bitstream_does_not_depend_on_the_batch(record):
    benches = [Bench(batch_windows=windows) for windows in (None, 1, 7)]
    whole, *others = map(record, benches)
    assert len(whole) > 500
    assert others == [whole, whole]
    assert benches[0].counts == benches[1].counts == benches[2].counts


def test_a_long_bitstream_moves_to_a_file(monkeypatch):
    expected = integrated(Bench())
    monkeypatch.setattr(spool, "_LARGEST_IN_MEMORY", 100)
    mapped = integrated(Bench(batch_windows=20))
    assert isinstance(mapped, mmap.mmap)
    assert mapped[:] == expected


@pytest.mark.parametrize(("oversampling", "floor_db"), [(4, -112), (8, -180)])
def test_interpolation_floor_at_half_the_clock_rate(oversampling, floor_db):
    interpolator = Interpolator(
        tones((1, 0.5, 0), iq=True, oversampling=oversampling), oversampling
    )
    times = np.sort(np.random.default_rng(0).uniform(0, 20, (300, 1)), axis=0)
    exact = np.exp(1j * np.pi * times[:, 0])
    values, slopes, integrals = (
        read(0, times).view(complex).ravel()
        for read in (interpolator.values, interpolator.slopes, interpolator.integrals)
    )
    assert db(values - exact).max() < floor_db
    assert db(slopes / (1j * np.pi) - exact).max() < floor_db + 18
    assert db(np.diff(integrals - exact / (1j * np.pi))).max() < floor_db


@pytest.mark.parametrize("frequency", [0.01, 0.25, 0.43])
def test_upsampling_error(frequency):
    fine = upsampled(tones((1, frequency, 0), iq=True, oversampling=1), 4)(-37, 501)
    assert db(np.abs(fine - tones((1, frequency, 0), iq=True)(-37, 501)).max()) < -90


@pytest.mark.parametrize(("start", "stop"), [(-700, 900), (3, 4), (5, 5)])
def test_repeating(start, stop):
    read = repeating(np.arange(7.0)[:, None])(start, stop)
    np.testing.assert_array_equal(read[:, 0], np.arange(start, stop) % 7)


def test_one_bit_of_chips_cannot_drive_four_branches():
    bench, drive = Bench(), PatternDrive((0, 1))
    design = CoreDesign(name="t", drive=drive, window=4, adc_bits=24, channels=4, packet_codes=4)
    interpolator = amplified(IDEAL, bench, tones(*TONES))
    front_end = integrating_front_end(IDEAL, bench, interpolator, branches=4, window=4)
    with pytest.raises(InputError, match="a bit for each of 4 branches, not 1"):
        bench.run(bench.cores(design), front_end, windows=2, clock=IDEAL.clock, link=IDEAL.link)
