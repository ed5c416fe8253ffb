"""The converter's parameters, and what a datasheet's figures mean for its errors."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from subnyq._numeric import FloatArray, IntArray
from subnyq.emulator.parameters import Block, nonideality, parameter
from subnyq.emulator.parameters.levels import IMPEDANCE, dbm_to_volts
from subnyq.errors import InputError

_TEN_BITS = {"adc.bits": 10, "adc.full_scale": 4.0}
_FOUR_CORES = {"adc.interleave": 4}
_IDEAL_TONE_DB = 10 * math.log10(1.5)
_DB_A_BIT = 20 * math.log10(2)
_ROUNDING_DB = 0.05  # an ideal converter's 74.01 dB may be typed as 74.0 or 74.05


def _figure(
    help: str, unit: str, low: float, high: float, *instead_of: str, default: Any = None
) -> Any:
    """A datasheet's or a measurement's figure, which no receiver knows."""
    return parameter(
        default, help, unit=unit, low=low, high=high, known=False, opt_in=True,
        instead_of=instead_of,
    )  # fmt: skip


class AdcSettings(Block):
    """A mid-rise converter with two's-complement codes: code c stands for (c + 1/2) LSB."""

    bits: int = nonideality(
        "Resolution.",
        unit="bits", default=12, off=24, typical=10, severe=4, low=1, high=24, known=True,
        given={"adc.full_scale": 4.0},
        model="LSB = 2 full_scale / 2^bits. A full-scale tone has SINAD = 6.02 bits + 1.76 dB.",
    )  # fmt: skip
    full_scale: float = nonideality(
        "Input at which the codes clip, peak; the nominal signal is 1 V rms.",
        unit="V", default=4, off=16, typical=4, severe=1, low=1e-6, high=1e6, known=True,
        model="Inputs beyond +-full_scale give the end codes and are counted as clipped.",
    )  # fmt: skip
    offset: float = nonideality(
        "Input offset, rms over converters.",
        unit="V", off=0, typical=2e-3, severe=0.1, high=100,
        model="Each converter draws one Gaussian offset.",
    )  # fmt: skip
    gain_error: float = nonideality(
        "Relative gain error, rms over converters.",
        off=0, typical=0.003, severe=0.05, high=0.5,
        model="Each converter draws one Gaussian gain about 1.",
    )  # fmt: skip
    inl: float = nonideality(
        "Integral nonlinearity, peak.",
        unit="LSB", off=0, typical=0.5, severe=8, high=1e5, given=_TEN_BITS,
        model="An S-shaped curve that is 0 at both ends: u = v / full_scale gains "
        "2.598 inl u (1 - u^2) LSB. A full-scale tone's third harmonic is 0.65 inl LSB peak. "
        "From the best-fit line, as a histogram test reports it, the peak is 1.04 inl.",
    )  # fmt: skip
    dnl: float = nonideality(
        "Differential nonlinearity, peak.",
        unit="LSB", off=0, typical=0.3, severe=1, high=1, given=_TEN_BITS,
        model="Each transition moves by a uniform draw within +-dnl / 2, so codes stay in order "
        "and the rms DNL is dnl / sqrt(6). The pattern repeats every 4096 codes.",
    )  # fmt: skip
    noise: float = nonideality(
        "Input noise, rms.",
        unit="V", off=0, typical=1e-3, severe=0.05, high=100,
        model="Gaussian and new for each conversion.",
    )  # fmt: skip
    aperture_jitter: float = nonideality(
        "Timing error of each conversion, rms.",
        unit="s", off=0, typical=0.3e-12, severe=30e-12, periods=0.1,
        model="Adds the input's slope times a Gaussian time, independent in each channel: a "
        "sampled tone has SNR = 1 / (2 pi f aperture_jitter)^2. This is first order in time.",
    )  # fmt: skip
    settling: float = nonideality(
        "Share of the step from the last input that has not settled.",
        off=0, typical=5e-4, severe=0.05, high=1,
        model="Converts (1 - settling) v + settling v', where v' is the converter's previous "
        "input: a low-pass, or crosstalk if the converter is shared.",
    )  # fmt: skip
    stuck_bit: int = nonideality(
        "Output bit that always reads 0, counted from 0 at the LSB; -1 for none.",
        off=-1, typical=-1, severe=5, low=-1, high=23, given=_TEN_BITS,
        model="That bit of the two's-complement code is cleared in every converter. A typical "
        "part has none.",
    )  # fmt: skip
    sharing: int = parameter(1, "Channels that one converter serves in turn.", low=1, high=4096)
    conversion_time: float = nonideality(
        "Time for which a conversion occupies the converter.",
        unit="s", off=0, typical=0.4e-9, severe=0.6e-9, high=1e3, given={"adc.sharing": 2},
        model="Channels queue for their converter at each strobe. A conversion that has not "
        "ended one window later is an overrun: it is dropped, counted, and reads code 0. "
        "For a pipelined converter, give the least time between samples, not the latency.",
    )  # fmt: skip
    droop: float = nonideality(
        "Share of a held voltage that is lost in each clock period of waiting.",
        off=0, typical=1e-3, severe=0.1, high=0.999,
        given={"adc.sharing": 2, "adc.conversion_time": 0.4e-9},
        model="A value that waits w clock periods for a shared converter is scaled by "
        "(1 - droop)^w.",
    )  # fmt: skip
    full_scale_vpp: float | None = _figure(
        "Full scale from peak to peak; it sets full_scale.", "Vpp", 2e-6, 2e6, "full_scale"
    )
    full_scale_dbm: float | None = _figure(
        "Power of a full-scale sine wave at one converter; it sets full_scale.",
        "dBm", -100, 100, "full_scale", "full_scale_vpp",
    )  # fmt: skip
    impedance: float = _figure(
        "Load in which full_scale_dbm is meant.", "ohm", 1e-3, 1e9, default=IMPEDANCE
    )
    snr_db: float | None = _figure(
        "SNR of a full-scale tone (dBFS) at a low frequency, quantisation included. It sets the "
        "noise; jitter comes on top.",
        "dB", 0, 150, "noise",
    )  # fmt: skip
    enob: float | None = _figure(
        "Effective bits for a full-scale tone at a low frequency. It sets the noise that "
        "quantisation and the static curve leave room for.",
        "bits", 0.1, 24, "noise", "snr_db",
    )  # fmt: skip
    sfdr_db: float | None = _figure(
        "SFDR in dBc of a tone at sfdr_level. It sets a cubic curve, so the spur is the third "
        "harmonic, and it falls by 2 dBc for each dB less input.",
        "dB", 20, 200, "inl",
    )  # fmt: skip
    sfdr_level: float = _figure(
        "Level in dBFS at which sfdr_db holds; datasheets often use -1.", "dB", -20, 0, default=0.0
    )
    curve: tuple[float, ...] = _figure(
        "Static curve c2, c3, ...: u = v / full_scale becomes u + c2 u^2 + c3 u^3 + ...",
        "", -1e3, 1e3, "inl", "sfdr_db", default=(),
    )  # fmt: skip
    interleave: int = parameter(
        1, "Cores of one converter, which take its samples in turn.", low=1, high=1024, opt_in=True
    )
    interleave_offset: float = nonideality(
        "Offset of each core, rms over cores.",
        unit="V", off=0, typical=2e-3, severe=0.1, high=100, opt_in=True, given=_FOUR_CORES,
        model="Each core draws one Gaussian offset. With N cores at the rate r they give spurs at "
        "k r / N, whatever the input.",
    )  # fmt: skip
    interleave_gain: float = nonideality(
        "Relative gain error of each core, rms over cores.",
        off=0, typical=0.002, severe=0.05, high=0.5, opt_in=True, given=_FOUR_CORES,
        model="Each core draws one Gaussian gain about 1. A tone at f gets images at k r / N +- f, "
        "whose amplitudes are the DFT of the gains over N.",
    )  # fmt: skip
    interleave_skew: float = nonideality(
        "Delay of each core's sampling, rms over cores.",
        unit="s", off=0, typical=0.5e-12, severe=30e-12, opt_in=True, given=_FOUR_CORES,
        model="Each core draws one Gaussian delay t, and adds the input's slope times t. The "
        "images are those of the gain errors 2 pi f t. This is first order in time.",
    )  # fmt: skip
    core_offsets: tuple[float, ...] = _figure(
        "The offset of each core, in the order in which they sample.",
        "V", -1e6, 1e6, "interleave_offset", default=(),
    )  # fmt: skip
    core_gains: tuple[float, ...] = _figure(
        "The relative gain error of each core.", "", -0.9, 1, "interleave_gain", default=()
    )
    core_skews: tuple[float, ...] = _figure(
        "How late each core samples.", "s", -1e3, 1e3, "interleave_skew", default=()
    )
    gain_drift: float = nonideality(
        "Relative change of the gain between calibration and use, rms over converters.",
        off=0, typical=1e-3, severe=0.05, high=0.5, opt_in=True,
        model="Each converter draws one Gaussian change, which calibration records do not have. "
        "For 50 ppm/K and 20 K, give 1e-3.",
    )  # fmt: skip
    offset_drift: float = nonideality(
        "Change of the offset between calibration and use, rms over converters.",
        unit="V", off=0, typical=5e-4, severe=0.1, high=100, opt_in=True,
        model="Each converter draws one Gaussian change, which calibration records do not have.",
    )  # fmt: skip
    power: float | None = _figure(
        "Supply power of one converter; if none, it follows from the figures of merit.", "W", 0, 1e6
    )
    walden_fom: float = _figure(
        "Energy for each effective step: power / (2^ENOB rate).", "fJ", 0, 1e12, default=200.0
    )
    schreier_fom: float = _figure(
        "SINAD + 10 log10(rate / 2 / power). Of the two figures, the one that costs more counts.",
        "dB", 0, 300, default=160.0,
    )  # fmt: skip
    fom_corner: float = _figure(
        "Rate above which a conversion costs more: by sqrt(1 + (rate / fom_corner)^2).",
        "Hz", 1e-3, 1e15, default=1e9,
    )  # fmt: skip

    def model_post_init(self, context: Any, /) -> None:
        self.__dict__.update(self._full_scale_in_volts())

    def updated(self, values: Mapping[str, Any]) -> Self:
        copy = super().updated(values)
        return copy.model_copy(update=copy._full_scale_in_volts())

    def _full_scale_in_volts(self) -> dict[str, float | None]:
        """The other spellings do not stay, so that all readers find the one `full_scale`."""
        if self.full_scale_vpp is not None:
            return {"full_scale": self.full_scale_vpp / 2, "full_scale_vpp": None}
        if self.full_scale_dbm is not None:
            peak = math.sqrt(2) * dbm_to_volts(self.full_scale_dbm, self.impedance)
            return {"full_scale": peak, "full_scale_dbm": None}
        return {}

    def check(self) -> None:
        for name in ("core_offsets", "core_gains", "core_skews"):
            if (count := len(getattr(self, name))) not in (0, self.interleave):
                raise InputError(
                    f"adc.{name} must have a value for each of the adc.interleave = "
                    f"{self.interleave} cores, not {count}"
                )
        self.noise_volts()
        if self.stuck_bit >= self.bits:
            raise InputError(
                f"adc.stuck_bit must be below adc.bits ({self.bits}), not {self.stuck_bit}"
            )

    @property
    def lsb(self) -> float:
        """The step between codes, in volts."""
        return math.ldexp(self.full_scale, 1 - self.bits)

    @property
    def has_core_errors(self) -> bool:
        """Whether any core differs from the others, by a list or at random."""
        listed = self.core_offsets or self.core_gains or self.core_skews
        return bool(
            listed or self.interleave_offset or self.interleave_gain or self.interleave_skew
        )

    def polynomial(self) -> FloatArray:
        """What the static curve adds to u = v / full_scale, but `inl`: the lowest power first."""
        if self.sfdr_db is None:
            return np.array([0, 0, *self.curve], float)
        harmonic = 10 ** (-self.sfdr_db / 20)
        cubic = 4 * harmonic / (1 + 3 * harmonic) * 10 ** (-self.sfdr_level / 10)
        return np.array([0, 0, 0, -cubic])

    def noise_volts(self) -> float:
        """The rms input noise: `noise`, or what `snr_db` or `enob` asks for.

        Raises:
            InputError: Quantisation and distortion alone fall short of that figure.
        """
        if self.snr_db is not None:
            name, wanted, floor = "snr_db", self.snr_db, self._quantisation()
        elif self.enob is not None:
            name, wanted = "enob", _DB_A_BIT * self.enob + _IDEAL_TONE_DB
            floor = self._quantisation() + self._distortion()
        else:
            return self.noise
        best = -10 * math.log10(floor)
        if wanted > best + _ROUNDING_DB:
            most = best if name == "snr_db" else (best - _IDEAL_TONE_DB) / _DB_A_BIT
            distortion = " and that distortion" * (name == "enob" and self._distortion() > 1e-20)
            raise InputError(
                f"adc.{name} must be at most {most:.2f} with adc.bits = {self.bits}{distortion}, "
                f"not {getattr(self, name):g}"
            )
        return self.full_scale * math.sqrt(max(10 ** (-wanted / 10) - floor, 0) / 2)

    def noise_dbfs(self) -> float:
        """Input noise and quantisation together, against a full-scale tone."""
        noise = 2 * (self.noise_volts() / self.full_scale) ** 2
        return 10 * math.log10(noise + self._quantisation())

    def effective_bits(self) -> float:
        """ENOB for a full-scale tone, from noise, quantisation and the static curve."""
        sinad = -10 * math.log10(10 ** (self.noise_dbfs() / 10) + self._distortion())
        return (sinad - _IDEAL_TONE_DB) / _DB_A_BIT

    def _quantisation(self) -> float:
        """Its power, with that of the DNL, over that of a full-scale tone."""
        return (1 + self.dnl**2) / (1.5 * 4.0**self.bits)

    def _distortion(self) -> float:
        """The power of a full-scale tone's harmonics over its own."""
        u = np.sin(np.arange(256) * math.tau / 256)
        bent = u + np.polynomial.polynomial.polyval(u, self.polynomial())
        bent += math.ldexp(self.inl, 1 - self.bits) * 1.5 * math.sqrt(3) * u * (1 - u * u)
        lines = np.abs(np.fft.rfft(bent)) ** 2
        return float(lines[2:].sum() / lines[1])

    def volts(self, codes: IntArray) -> FloatArray:
        """The nominal input for each code."""
        return (codes + 0.5) * self.lsb
