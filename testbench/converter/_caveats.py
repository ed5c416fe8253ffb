"""What a set of captures cannot separate, in words."""

import math
from collections.abc import Mapping, Sequence

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.testbench.converter._estimate import Estimate
from subnyq.testbench.converter._noise import NoiseModel, NoiseSplit

UNKNOWN_DISTORTION = (
    "harmonics that no static curve explains hid the converter's own, so the part's SFDR and THD "
    "are too good; fit a filtered tone, or take adc.sfdr_db from the datasheet"
)
_FREQUENCIES_APART = 1.1
_LOW_TONE_DBFS = -6.0


def caveats(
    splits: Sequence[NoiseSplit],
    noise: NoiseModel,
    curve: Mapping[int, Estimate],
    left_out: Mapping[int, str],
    cycles: Sequence[float],
    rate: float | None,
) -> list[str]:
    """Sentences for the user, from the fits to tones of `cycles` cycles a sample."""

    def time(power: float) -> str:
        periods = math.sqrt(max(power, 0))
        return format_quantity(float(f"{periods / rate:.2g}"), "s") if rate else f"{periods:.2g} T"

    notes = []
    one_level = noise.generator is None
    if one_level and max(cycles) < _FREQUENCIES_APART * min(cycles):
        notes.append(
            "one frequency and level cannot separate jitter from noise by how they scale. The "
            "split rests only on the error being larger where the tone is steep; add a capture at "
            "another frequency to confirm it"
        )
    if one_level:
        notes.append(
            "one level cannot separate the generator's broadband noise from the converter's. All "
            "is counted as the converter's, so SNR at lower levels may be better than the part "
            "gives; add a capture 6 dB or more lower"
        )
    elif noise.generator and noise.generator.value:
        notes.append(
            f"noise at {10 * math.log10(noise.generator.value):.1f} dBc follows the tone's level, "
            "so it is counted as the generator's. A converter whose noise grows with its input "
            "cannot be told from that"
        )
    if noise.jitter.value:
        notes.append(
            "the captures cannot separate the converter's jitter from the white phase noise of "
            "the clock and the generator; the part has all of it"
        )
    else:
        notes.append(
            f"no white jitter shows, so the part has none; it may be up to "
            f"{time(noise.jitter.high)}, which only a higher tone would reveal"
        )
    if noise.wander:
        notes.append(
            f"{time(noise.wander)} of timing error lies close to the tone. An aperture's is white, "
            "so this is counted as the clock's or the generator's"
        )
    if noise.misfit > 3:
        notes.append(
            f"the captures' noise scatters about the model {noise.misfit:.1f} times as much as "
            "their length explains, and the intervals are that much wider"
        )
    notes += [*left_out.values(), *[UNKNOWN_DISTORTION] * bool(left_out)]
    is_bent = any(coefficient.value for coefficient in curve.values())
    if is_bent and one_level:
        notes.append(
            "one level cannot separate the generator's harmonics from the converter's. They are "
            "counted as the converter's static curve; filter the tone, or add a capture 6 dB lower"
        )
    highest = 10 * math.log10(2 * max(split.power for split in splits))
    if highest < _LOW_TONE_DBFS:
        notes.append(f"the static curve is known only up to {highest:.1f} dBFS")
    if rate is None:
        notes.append(
            "no sample rate is known, so times are in sample periods T, and the part has neither "
            "jitter nor skew; give --rate"
        )
    return notes
