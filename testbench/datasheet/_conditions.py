"""The terms on which a receiver is measured."""

from dataclasses import dataclass

from subnyq._checks import check_choice, check_integer, check_number, check_positive
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.errors import InputError
from subnyq.scenarios.monitor.settings import MonitorSettings

MEASUREMENTS = ("sensitivity", "dynamic_range", "occupancy", "pulse", "noise")
FILL_OVER_NOISE_DB = 50.0
PROBE_UNDER_FILL_DB = 20.0
PULSE_OVER_NOISE_DB = 40.0

_SAMPLES = 4096
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 1 << 20
_OFFSETS = (1 / 15, 1 / 6, 3 / 8)  # of the band
_WIDEST_OFFSET = 0.8
_PULSE_SHARE = 1 / 16


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a datasheet states beside its figures. ``detector.pfa`` is the receiver's own.

    Attributes:
        pd: The chance of detection at which levels are stated.
        time: The observation for one decision in seconds; None for 4096 Nyquist samples.
        blocker: The strong signal's level in dBm.
        offsets: Its distances from the weak one in Hz, centre to centre. The first gives
            ``dynamic_range_db``. By default 1/15, 1/6 and 3/8 of the band.
        pulse: A pulse's length in seconds; None for a sixteenth of the observation.
        measure: The measurements to make.

    Raises:
        InputError: A value is out of range.

    Example:
        >>> Conditions(pd=0.99, time=10e-6).blocker
        -20.0
    """

    pd: float = 0.9
    time: float | None = None
    blocker: float = -20.0
    offsets: tuple[float, ...] = ()
    pulse: float | None = None
    measure: tuple[str, ...] = MEASUREMENTS

    def __post_init__(self) -> None:
        check_number("pd", self.pd, 0.5, 0.999)
        check_number("blocker", self.blocker, -150, 50)
        for name, value in (("time", self.time), ("pulse", self.pulse)):
            if value is not None:
                check_positive(name, value)
        for offset in self.offsets:
            check_positive("an offset", offset)
        for name in self.measure:
            check_choice("measurement", name, MEASUREMENTS)

    def samples(self, settings: MonitorSettings) -> int:
        """The observation in Nyquist samples."""
        count = _SAMPLES if self.time is None else round(self.time * settings.clock.rate)
        label = f"the time, in samples at {format_quantity(settings.clock.rate, 'Hz')},"
        return check_integer(label, count, _FEWEST_SAMPLES, _MOST_SAMPLES)

    def offsets_for(self, settings: MonitorSettings) -> tuple[float, ...]:
        """The blocker's offsets in Hz."""
        width, widest = settings.band / settings.detector.bands, _WIDEST_OFFSET * settings.band
        widest -= width
        usual = (max(share * settings.band, 2.1 * width) for share in _OFFSETS)
        offsets = self.offsets or tuple(min(offset, widest) for offset in usual)
        for offset in offsets:
            if not width <= offset <= widest:
                raise InputError(
                    f"an offset must be from one detector's band, {format_quantity(width, 'Hz')}, "
                    f"to {format_quantity(widest, 'Hz')}, not {format_quantity(offset, 'Hz')}"
                )
        return tuple(dict.fromkeys(offsets))

    def pulse_for(self, settings: MonitorSettings) -> float:
        """The pulse's length in seconds."""
        time = self.samples(settings) / settings.clock.rate
        if self.pulse is None:
            return _PULSE_SHARE * time
        if not 4 / settings.clock.rate <= self.pulse <= time:
            raise InputError(
                f"the pulse must last from 4 samples to the time, {format_quantity(time, 's')}, "
                f"not {format_quantity(self.pulse, 's')}"
            )
        return self.pulse
