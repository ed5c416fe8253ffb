"""Levels in dBm and in volts, and thermal noise.

One convention holds for real and for I/Q signals: the power is mean(|x|^2) / impedance. So a real
tone of peak A has the rms A / sqrt(2), and the I/Q tone A exp(j w t) has the rms A; either stands
for an RF signal of that rms. At the sample rate r, an I/Q signal spans r Hz and a real one r / 2.
"""

import math

IMPEDANCE = 50.0
THERMAL_DBM_PER_HZ = 10 * math.log10(1.380649e-23 * 290 / 1e-3)
"""k T0 at the 290 K for which noise figures are defined: -173.98 dBm/Hz."""


def dbm_to_volts(dbm: float, impedance: float = IMPEDANCE) -> float:
    """The rms voltage of a power, for a real or an I/Q signal.

    Args:
        dbm: The power in dBm.
        impedance: The load in ohms.

    Returns:
        sqrt(mean(|x|^2)) in volts.

    Example:
        >>> round(dbm_to_volts(0), 4)
        0.2236
    """
    return math.sqrt(1e-3 * impedance) * math.pow(10, dbm / 20)


def volts_to_dbm(rms: float, impedance: float = IMPEDANCE) -> float:
    """The power of an rms voltage, for a real or an I/Q signal.

    Args:
        rms: sqrt(mean(|x|^2)) in volts.
        impedance: The load in ohms.

    Returns:
        The power in dBm; minus infinity for 0 V.

    Example:
        >>> round(volts_to_dbm(1.0), 2)
        13.01
    """
    return 20 * math.log10(rms) - 10 * math.log10(1e-3 * impedance) if rms else -math.inf


def thermal_noise_dbm(bandwidth: float, noise_figure: float = 0.0) -> float:
    """The noise floor at a receiver's input: k T0 B F, with the source at 290 K.

    Args:
        bandwidth: In Hz.
        noise_figure: The receiver's, in dB. At 0 the result is the source's own noise.

    Returns:
        The power in dBm.

    Example:
        >>> round(thermal_noise_dbm(1e6, noise_figure=3), 1)
        -111.0
    """
    return THERMAL_DBM_PER_HZ + 10 * math.log10(bandwidth) + noise_figure


def nyquist_band(rate: float, is_complex: bool) -> float:
    """The width in Hz of the band that samples at `rate` hold."""
    return rate if is_complex else rate / 2


def added_noise_volts(bandwidth: float, noise_figure: float, impedance: float = IMPEDANCE) -> float:
    """The rms noise that a stage adds to that of its source, at its input: k T0 B (F - 1)."""
    excess = math.expm1(noise_figure * math.log(10) / 10)
    return dbm_to_volts(thermal_noise_dbm(bandwidth), impedance) * math.sqrt(excess)
