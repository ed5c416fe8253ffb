"""Parameters of the array receiver."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.amplifier_settings import LevelledAmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.comparator import ComparatorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.parameters import Block, Settings, Stimulus, nonideality, parameter
from subnyq.errors import InputError
from subnyq.estimators import doa

SPEED_OF_LIGHT = 299_792_458.0
MOST_ELEMENTS = 128
MOST_SAMPLES = 1 << 25  # of all elements together; the back end holds them in memory
_PAPER_ANGLES, _PAPER_AMPLITUDES = (10.0, 40.0, 55.0), (3.0, 10.0, 10.0)


class DoaSignal(Stimulus):
    """Plane waves in white noise; together they are 1 V rms at each element."""

    sources: int | None = parameter(
        None,
        "Sources; see receiver.count_known. By default as many as signal.angles, else 3, "
        "or 1 for a recording.",
        low=1, high=256, known=True,
    )  # fmt: skip
    angles: tuple[float, ...] | None = parameter(
        None,
        "Directions: from broadside for a line, else azimuth. By default 10, 40, 55; more than "
        "three are spread evenly. With a recording, the truth to score against.",
        unit="deg", low=-360, high=360,
    )  # fmt: skip
    amplitudes: tuple[float, ...] | None = parameter(
        None,
        "Relative rms of the sources. By default 3, 10, 10 for three, else equal.",
        low=1e-6, high=1e6,
    )  # fmt: skip
    separation: float | None = parameter(
        None,
        "Without signal.angles, each trial draws angles at least this far apart: within 60 degrees "
        "of broadside for a line, else all round.",
        unit="deg", low=0, high=180, opt_in=True,
    )  # fmt: skip
    spread_db: float | None = parameter(
        None,
        "Without signal.amplitudes, the levels fall in even steps over this range.",
        unit="dB", low=0, high=120, opt_in=True,
    )  # fmt: skip
    ranges: tuple[float, ...] | None = parameter(
        None,
        "Distances from the array's centre in wavelengths, one for all or one each; none for plane "
        "waves.",
        low=1e-3, opt_in=True,
    )  # fmt: skip
    elevations: tuple[float, ...] = parameter(
        (0.0,), "Above a planar array; one for all or one each.", unit="deg", low=-90, high=90
    )
    travel: tuple[float, ...] = parameter(
        (0.0,), "How far the angles move over the record; one for all or one each.",
        unit="deg", low=-360, high=360,
    )  # fmt: skip
    dither: float = parameter(
        0.0,
        "Each trial moves each angle by a uniform draw within +- this.",
        unit="deg",
        low=0,
        high=90,
    )
    snr_db: float = parameter(
        20.0, "The strongest source over the noise, at one element.", unit="dB", low=-100, high=300
    )
    coherent: bool = parameter(False, "The last source carries the signal of the first.")
    waveform: Literal["constant_modulus", "gaussian", "emitters"] = parameter(
        "constant_modulus",
        "What the sources send: independent snapshots, or emitters of QPSK, OFDM and GFSK.",
    )
    snapshots: int = parameter(
        200, "Samples of each element.", low=1, high=MOST_SAMPLES, known=True
    )
    start: int = parameter(0, "First sample to take from a recording.", low=0)
    frequency: float | None = parameter(
        None,
        "Carrier, which relates array.positions to the wavelength. Without it the nearest two "
        "elements are array.spacing apart.",
        unit="Hz", low=1e-3, high=1e15, known=True,
    )  # fmt: skip
    speed: float = parameter(
        SPEED_OF_LIGHT, "Of the waves in m/s; 343 for a real-valued or WAV recording.",
        low=1e-3, high=3e8, known=True,
    )  # fmt: skip
    kind: Literal["synthetic", "iq", "real"] = parameter(
        "synthetic", "Set by --input. I/Q is narrowband; real samples are wideband.", known=True
    )

    @property
    def count(self) -> int:
        """The number of sources."""
        usual = len(_PAPER_ANGLES) if self.kind == "synthetic" else 1
        return self.sources or len(self.angles or ()) or usual

    @property
    def nominal_angles(self) -> FloatArray:
        """Where the sources start, before the dither."""
        if self.angles is None and self.count > len(_PAPER_ANGLES):
            return np.degrees(np.arcsin(np.linspace(-1, 1, self.count + 2)[1:-1]))
        return np.array(self.angles or _PAPER_ANGLES[: self.count])

    @property
    def levels(self) -> tuple[FloatArray, float]:
        """The rms in volts of each source and of the noise."""
        usual: tuple[float, ...] = (
            _PAPER_AMPLITUDES if self.count == len(_PAPER_AMPLITUDES) else (1.0,) * self.count
        )
        if self.spread_db is not None:
            usual = tuple(10 ** (-np.linspace(0, self.spread_db, self.count) / 20))
        sources = np.array(self.amplitudes or usual)
        noise = sources.max() * 10 ** (-self.snr_db / 20)
        total = math.sqrt(sources @ sources + noise**2)
        return sources / total, float(noise / total)

    def check(self) -> None:
        for name in ("angles", "amplitudes", "elevations", "travel", "ranges"):
            values = getattr(self, name)
            shared = name not in ("angles", "amplitudes") and len(values or ()) == 1
            if values is not None and not shared and len(values) != self.count:
                raise InputError(
                    f"signal.{name} must have a value for each of the {self.count} sources, "
                    f"not {len(values)}"
                )


class ArraySettings(Block):
    """The elements. Each trial draws their errors anew."""

    geometry: Literal["ula", "nula", "uca", "ura"] = parameter(
        "ula", "Uniform line, line with gaps of 1 to 3 spacings, circle, or rectangle."
    )
    elements: int = parameter(10, "Their number.", low=2, high=MOST_ELEMENTS)
    spacing: float = parameter(0.5, "Between neighbours, in wavelengths.", low=1e-3, high=100)
    positions: tuple[tuple[float, ...], ...] | None = parameter(
        None, "x, y and perhaps z of each element, in place of the geometry; see --array.", unit="m"
    )
    gain_error_db: float = nonideality(
        "Gain error, rms over elements.",
        unit="dB", off=0, typical=0.3, severe=2, high=20,
        model="Each element draws one Gaussian gain in dB, for its signal and its noise.",
    )  # fmt: skip
    phase_error: float = nonideality(
        "Phase error, rms over elements.",
        unit="deg", off=0, typical=3, severe=20, high=180,
        model="Each element draws one Gaussian phase. For one source at a line, an angle errs by "
        "phase_error / (2 pi cos(angle) sqrt(sum of squared centred positions)).",
    )  # fmt: skip
    position_error: float = nonideality(
        "Error of each coordinate in wavelengths, rms.",
        off=0, typical=0.005, severe=0.05, high=1,
        model="Each element moves by a Gaussian draw along x, y and z, so that its phase errs by "
        "2 pi position_error rms, differently in each direction.",
    )  # fmt: skip
    coupling: float = nonideality(
        "Share of an element's signal that reaches another half a wavelength away.",
        off=0, typical=0.03, severe=0.3, high=1,
        model="Elements d wavelengths apart exchange coupling exp(-j 2 pi d) / (2 d) of their "
        "signals, with d at least 0.1 in the divisor. It is first order, and leaves the noise.",
    )  # fmt: skip
    noise_spread_db: float = nonideality(
        "Spread of the noise power, rms over elements.",
        unit="dB", off=0, typical=1, severe=8, high=30,
        model="Each element draws one Gaussian level in dB; the mean power stays that of "
        "signal.snr_db.",
    )  # fmt: skip
    dead_elements: int = nonideality(
        "Elements that deliver noise but no signal.",
        off=0, typical=1, severe=3, high=MOST_ELEMENTS,
        model="They are drawn at random. See receiver.drop_dead.",
    )  # fmt: skip

    @property
    def count(self) -> int:
        """The number of elements."""
        return len(self.positions) if self.positions else self.elements

    def check(self) -> None:
        if self.positions is not None:
            widths = sorted({len(row) for row in self.positions})
            if not 2 <= len(self.positions) <= MOST_ELEMENTS or widths not in ([1], [2], [3]):
                raise InputError(
                    f"array.positions must have 2 to {MOST_ELEMENTS} rows, all of 1, 2 or 3 "
                    f"coordinates, not {len(self.positions)} rows of {widths}"
                )
        if self.dead_elements > self.count - 2:
            raise InputError(
                f"array.dead_elements must leave 2 of the {self.count} elements, "
                f"not be {self.dead_elements}"
            )


class CalibrationSettings(Block):
    """A second record of a source in a known direction, or what ``subnyq calibrate`` measured."""

    enabled: bool = parameter(False, "Measure each element's gain and phase, and divide by them.")
    angle: float = parameter(0.0, "Of the source.", unit="deg", low=-360, high=360)
    snr_db: float = parameter(30.0, "Of the source.", unit="dB", low=-100, high=300, known=False)
    snapshots: int = parameter(200, "Length of the record.", low=2, high=10**5)
    phases: tuple[float, ...] | None = parameter(
        None, "Each element's known phase, which is taken out.", unit="deg", opt_in=True
    )
    gains_db: tuple[float, ...] | None = parameter(
        None, "Each element's known gain.", unit="dB", low=-60, high=60, opt_in=True
    )
    coupling: tuple[tuple[float, ...], ...] | None = parameter(
        None,
        "For each element, the real and imaginary part of its share of every element's signal.",
        opt_in=True,
    )

    @property
    def is_stored(self) -> bool:
        """Whether an earlier measurement is given."""
        return bool(self.phases or self.gains_db or self.coupling)


class ReceiverSettings(Block):
    """What the back end does before an estimator runs."""

    count_known: bool = parameter(
        True, "Tell the estimators signal.sources; false lets them count.", opt_in=True
    )
    near_field: bool = parameter(False, "spice_ml fits each source's range too.", opt_in=True)
    drop_dead: bool = parameter(True, "Leave out elements that share nothing with the others.")
    remove_dc: bool = parameter(False, "Subtract each element's mean, and a signal at 0 Hz too.")
    arcsine: bool = parameter(False, "With adc.bits = 1, undo the arcsine law.")
    window: int | None = parameter(None, "Track the sources over this many snapshots.", low=1)
    hop: int = parameter(10, "Snapshots from one tracking window to the next.", low=1)
    band: tuple[float, ...] | None = parameter(
        None, "Lowest and highest frequency to use of a real recording.", unit="Hz", low=0
    )


class DoaSettings(Settings):
    """Everything that `doa` takes."""

    signal: DoaSignal = DoaSignal()
    array: ArraySettings = ArraySettings()
    calibration: CalibrationSettings = CalibrationSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    clock: ClockSettings = ClockSettings()
    preselector: PreselectorSettings = PreselectorSettings()
    amplifier: AmplifierSettings = LevelledAmplifierSettings()
    adc: AdcSettings = AdcSettings()
    comparator: ComparatorSettings = ComparatorSettings()
    link: LinkSettings = LinkSettings()

    revised = {
        f"comparator.{name}": {"given": {"adc.bits": 1}} for name in ComparatorSettings.model_fields
    }

    @property
    def rails(self) -> int:
        """Converters for each element."""
        return 1 if self.signal.kind == "real" else 2

    @property
    def positions(self) -> FloatArray:
        """Nominal positions (elements, 3): in metres for a real recording, else in wavelengths."""
        array, signal = self.array, self.signal
        if array.positions is None:
            return _in_space(_layout(array.geometry, array.elements, array.spacing))
        given = np.array(array.positions)
        if signal.kind != "real" and signal.frequency:
            given = given * signal.frequency / signal.speed
        elif signal.kind != "real":
            apart = np.linalg.norm(given[:, None] - given, axis=2)
            given = given * array.spacing / apart[apart > 0].min(initial=np.inf)
        return _in_space(given)

    def check(self) -> None:
        signal, receiver, is_line = self.signal, self.receiver, doa.is_line(self.positions)
        if signal.snapshots * self.array.count > MOST_SAMPLES:
            raise InputError(
                f"signal.snapshots must be at most {MOST_SAMPLES // self.array.count} for "
                f"{self.array.count} elements, not {signal.snapshots}"
            )
        start = signal.nominal_angles
        farthest = max(np.abs(start).max(), np.abs(start + signal.travel).max()) + signal.dither
        if is_line and farthest > 90:
            raise InputError(
                "signal.angles must stay within 90 degrees of broadside for a line array, "
                f"with signal.travel and signal.dither, but reach {farthest:g}"
            )
        if is_line and any(signal.elevations):
            raise InputError(
                f"signal.elevations must be 0 for a line array, not {signal.elevations}"
            )
        if receiver.arcsine and self.adc.bits != 1:
            raise InputError(f"receiver.arcsine needs adc.bits = 1, not {self.adc.bits}")
        if receiver.window and receiver.window > signal.snapshots:
            raise InputError(
                f"receiver.window must be at most signal.snapshots ({signal.snapshots}), "
                f"not {receiver.window}"
            )
        if receiver.band is not None and (len(receiver.band) != 2 or signal.kind != "real"):
            raise InputError(
                f"receiver.band must be two frequencies of a real recording, not {receiver.band}"
            )
        narrowband_only = {
            "calibration.enabled": self.calibration.enabled,
            "calibration.phases": self.calibration.is_stored,
            "receiver.near_field": receiver.near_field,
            "receiver.arcsine": receiver.arcsine,
            "receiver.window": receiver.window,
        }
        for path, value in narrowband_only.items():
            if value and signal.kind == "real":
                raise InputError(f"{path} needs I/Q signals, but the recording is real")
        self._check_stored_calibration()

    def _check_stored_calibration(self) -> None:
        stored, count = self.calibration, self.array.count
        if stored.is_stored and stored.enabled:
            raise InputError(
                "calibration.enabled must be false if a calibration is stored, not true"
            )
        for name in ("phases", "gains_db", "coupling"):
            if (values := getattr(stored, name)) and len(values) != count:
                raise InputError(
                    f"calibration.{name} must have a value for each of the {count} elements, "
                    f"not {len(values)}"
                )
        for row in stored.coupling or ():
            if len(row) != 2 * count:
                raise InputError(
                    f"each row of calibration.coupling must have {2 * count} numbers, "
                    f"not {len(row)}"
                )


def _in_space(coordinates: FloatArray) -> FloatArray:
    positions = np.zeros((len(coordinates), 3))
    positions[:, : coordinates.size // len(coordinates)] = coordinates.reshape(len(coordinates), -1)
    return positions


@lru_cache(maxsize=8)
def _layout(geometry: str, elements: int, spacing: float) -> FloatArray:
    """Lines start one spacing from the origin, as in the paper: coherent sources show it."""
    if geometry == "uca":
        return doa.uca(elements, spacing)
    if geometry == "ura":
        rows = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
        if rows == 1:
            raise InputError(f"array.elements must be rows times columns for ura, not {elements}")
        return doa.ura(rows, elements // rows, spacing)
    gaps = np.ones(elements)
    if geometry == "nula":  # k^2 times the golden ratio never repeats, so no grating lobe forms
        gaps += np.floor(3 * (np.arange(-1, elements - 1) ** 2 * (1 + math.sqrt(5)) / 2 % 1))
    return spacing * np.cumsum(gaps)
