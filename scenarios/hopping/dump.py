"""Samples from the middle of a run, and the check that the rebuilt gate is the real one."""

import numpy as np

from subnyq._numeric import BoolArray, ComplexArray
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import InputError
from subnyq.scenarios.framework.excerpt import Excerpt, continued
from subnyq.scenarios.hopping import receiver
from subnyq.scenarios.hopping.settings import GATE_BITS, HoppingSettings

_BLOCK = 1 << 20
_MOST_PERIODS = 1 << 33  # about a minute of counting
_SEGMENT = 32
_CHECKED_PERIODS = 1 << 12
_FEWEST_PAIRS = 128  # of neighbouring samples, below which true gates often fail the test
_DECOYS = 100
_CONVINCING = 4.5  # standard deviations of the decoys


def excerpt(nominal: HoppingSettings, packets: range) -> Excerpt:
    """The clock periods that `packets` cover."""
    core, size = receiver.core_design(nominal), nominal.sampler.packet
    first, count = packets.start * size, len(packets) * size
    if core.gate is None:
        return Excerpt(packets=packets, values={"signal.samples": count})
    if (periods := (first + count) / core.strobe_share) > _MOST_PERIODS:
        raise InputError(
            f"a gated dump must end within {_MOST_PERIODS} clock periods of the reset, "
            f"not after {periods:.0f}"
        )
    start = _after_strobes(core, first, 0)
    values = {
        "signal.samples": _after_strobes(core, count, start) - start,
        **continued(nominal.lfsr, start * GATE_BITS),
    }
    return Excerpt(packets=packets, values=values, confirm=gate_fits)


def _after_strobes(core: CoreDesign, count: int, period: int) -> int:
    """The clock period that follows `count` strobes from `period` on."""
    while count:
        strobes = receiver.strobes(core, _BLOCK, period)
        if not (found := int(np.count_nonzero(strobes))):
            raise InputError("sampler.keep must let this LFSR open the gate")
        if found >= count:
            return period + int(np.flatnonzero(strobes)[count - 1]) + 1
        count, period = count - found, period + _BLOCK
    return period


def gate_fits(nominal: HoppingSettings, capture: Capture) -> bool | None:
    """Whether tones are sharper with the samples at the gate's times than at a rotated gate's."""
    received = receiver.decode(nominal, capture)
    energies = np.add.reduceat(np.abs(received.y) ** 2, range(0, len(received.y), _CHECKED_PERIODS))
    last = max(len(received.y) - _CHECKED_PERIODS, 0)
    start = min(int(energies.argmax()) * _CHECKED_PERIODS, last)
    present = received.present[start : start + _CHECKED_PERIODS]
    samples = received.y[start : start + _CHECKED_PERIODS][present]
    if len(present) < 4 * _SEGMENT:
        return None
    shifts = np.linspace(_SEGMENT // 2, len(present) - _SEGMENT // 2, _DECOYS, dtype=int)
    decoys = [_sharpness(samples, np.roll(present, shift)) for shift in shifts]
    if _sharpness(samples, present) > np.mean(decoys) + _CONVINCING * np.std(decoys):
        return True
    return False if len(samples) * present.mean() >= _FEWEST_PAIRS else None


def _sharpness(samples: ComplexArray, present: BoolArray) -> float:
    """The fourth powers of short spectra, each over its energy squared."""
    y = np.zeros(-(-len(present) // _SEGMENT) * _SEGMENT, complex)
    y[np.flatnonzero(present)] = samples
    powers = np.abs(np.fft.fft(y.reshape(-1, _SEGMENT), 2 * _SEGMENT)) ** 2
    return float(np.sum(np.sum(powers**2, axis=1) / np.maximum(powers.sum(axis=1) ** 2, 1e-300)))
