"""The fast paths against the plain ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.core.lfsr import Lfsr
from subnyq.emulator.core.transactions import ChipSequence
from subnyq.emulator.signals import gaussian
from subnyq.emulator.signals.waveform import Tape, upsampled, white_noise


def test_the_compiled_gaussians_are_numpys():
    assert gaussian._tables()
    ours, numpys = np.random.default_rng(3), np.random.default_rng(3)
    for shape in [(300_000,), (5,), (1000, 7)]:  # the first has about 80 values in the tail
        values = gaussian.normal_values(ours, 0.3, shape)
        assert np.array_equal(values, 0.3 * numpys.standard_normal(shape))


@given(
    shape=st.sampled_from([(1, 1), (1, 3), (3, 1), (3, 3)]),
    iq=st.booleans(),
    count=st.sampled_from([1, 256, 700]),
    jitter=st.sampled_from([0, 0.0149, 0.1]),
    late=st.sampled_from([0, -0.25, 1.5]),
    ramp=st.sampled_from([0, 0.3]),
)
def test_charges_are_differences_of_the_integral(shape, iq, count, jitter, late, ramp):
    (channels, lanes), rng = shape, np.random.default_rng(0)
    tape = Tape(upsampled(white_noise(rng, channels, iq), 4), 4)
    for origin in (0, count):
        errors = late + jitter * rng.uniform(-1, 1, (count + 1, lanes))
        charges = tape.charges(origin, errors, ramp)
        integrals = tape.integrals(origin, errors + np.arange(-0.5, count)[:, None], ramp)
        np.testing.assert_allclose(charges, np.diff(integrals, axis=0), atol=1e-12, rtol=0)


@pytest.mark.parametrize("width", [1, 7, 8, 33, 64])
def test_the_chip_sequence_is_the_registers_however_it_is_cut(width):
    drive = LfsrDrive(Lfsr.maximal(31), width)
    design = CoreDesign(name="t", drive=drive, adc_bits=1, channels=1, packet_codes=1)
    sequence = ChipSequence(design)
    chips = np.concatenate([sequence.advance(count)[0] for count in (1, 2, 30, 5, 62)])
    assert np.array_equal(chips, drive.lfsr.words(100, width))


@pytest.mark.parametrize(("channels", "lanes"), [(1, 1), (3, 1), (3, 3), (1, 3)])
def test_an_ideal_clock_samples_what_the_interpolation_tends_to(channels, lanes):
    source = upsampled(white_noise(np.random.default_rng(0), channels, True), 4)
    times = np.arange(20.0)[:, None].repeat(lanes, axis=1)
    ideal, near = (Tape(source, 4).values(5, times + late) for late in (0, 1e-9))
    np.testing.assert_allclose(ideal, near, atol=1e-7, rtol=0, strict=True)
