from dataclasses import replace

import numpy as np
import pytest
from analog_tools import ideal

from subnyq.emulator.blocks.register import LfsrSettings, RegisterFaults
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.signals.rngs import Rngs
from subnyq.emulator.sim.bench import Bench

WIDTH, COUNT = 3, 600


def faulty_register(settings, rngs):
    """The chips of a register that really flips and stalls, at the instants that were drawn."""
    lfsr, choose = settings.register(), rngs.rng("lfsr.upset_bit")
    upsets = rngs.rng("lfsr.upset_rate").random(COUNT) < settings.upset_rate
    slips = rngs.rng("lfsr.slip_rate").random(COUNT) < settings.slip_rate
    top, taps = lfsr.degree - 1, sum(1 << tap for tap in lfsr.polynomial)
    state, words = lfsr.seed, []
    if settings.wrong_seed:
        state ^= 1 << int(choose.integers(lfsr.degree))
    for upset, slip in zip(upsets, slips, strict=True):
        word, shifted = 0, state
        for bit in range(WIDTH):
            if lfsr.form == "fibonacci":
                word |= (shifted & 1) << bit
                shifted = shifted >> 1 | ((shifted & taps).bit_count() & 1) << top
            else:
                word |= (shifted >> top) << bit
                shifted = shifted << 1 ^ taps * (shifted >> top)
        words.append(word)
        state = state if slip else shifted
        if upset:
            state ^= 1 << int(choose.integers(lfsr.degree))
    return np.array(words, np.uint64)


def driven(settings, bench, **options):
    """The chips and strobes that reach the analog side."""
    drive, seen = LfsrDrive(settings.register(), WIDTH), []
    design = CoreDesign(name="t", drive=drive, adc_bits=4, channels=1, packet_codes=4, **options)
    bench = replace(bench, probe=lambda drive, codes: seen.append((drive.chips, drive.strobe)))
    with bench.cores(design) as core:
        bench.run(
            core,
            lambda drive: np.zeros((drive.strobe.sum(), 1), int),
            windows=COUNT,
            clock=ideal().clock,
            link=ideal().link,
            lfsr=settings,
        )
    return map(np.concatenate, zip(*seen, strict=True))


@pytest.mark.parametrize("form", ["fibonacci", "galois"])
@pytest.mark.parametrize(
    "values",
    [
        {"upset_rate": 0.005},
        {"slip_rate": 0.005},
        {"wrong_seed": 1},
        {"upset_rate": 0.3, "slip_rate": 0.3, "bits": 3},  # it reaches all zeros, and leaves again
    ],
    ids=["upset", "slip", "seed", "all"],
)
def test_faults_match_a_register_that_flips_and_stalls(form, values):
    settings, bench = LfsrSettings(form=form, **values), Bench(batch_windows=23)
    chips, strobe = driven(settings, bench, gate=3)
    expected = faulty_register(settings, bench.rngs)
    assert (expected != settings.register().words(COUNT, WIDTH)).any()
    np.testing.assert_array_equal(chips, expected)
    np.testing.assert_array_equal(strobe, expected < 3)


def test_a_wrong_seed_has_its_probability_and_spoils_half_the_chips():
    settings = LfsrSettings(wrong_seed=0.3)
    drive = LfsrDrive(settings.register())
    wrong = np.array(
        [RegisterFaults(settings, drive, Rngs(0, k)).errors(1000).mean() for k in range(400)]
    )
    assert np.mean(wrong > 0) == pytest.approx(0.3, abs=0.07)
    assert wrong[wrong > 0].mean() == pytest.approx(0.5, abs=0.03)
