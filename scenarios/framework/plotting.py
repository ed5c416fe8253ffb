"""Small things that the scenarios' pictures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from subnyq._numeric import FloatArray
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.scenarios.framework.inputs import frequency_unit
from subnyq.scenarios.framework.metrics import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["frequency_axis", "plot_intervals", "power_db"]


def power_db(power: ArrayLike) -> FloatArray:
    """`power` in dB, with zeros at -300."""
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)))


def frequency_axis(clock: ClockSettings) -> tuple[float, str]:
    """The factor from cycles per sample to a readable unit, and the axis label."""
    for prefix, size in (("M", 1e6), ("k", 1e3)):
        if clock.rate >= 10 * size:
            return clock.rate / size, f"Frequency ({prefix}Hz)"
    return clock.rate, f"Frequency ({frequency_unit(clock)})"


def plot_intervals(axes: "Axes", x: ArrayLike, intervals: Sequence[Interval], **style: Any) -> None:
    """A curve through the values, in a band of their 95% intervals."""
    value, low, high = np.array([(i.value, i.low, i.high) for i in intervals]).T
    (line,) = axes.plot(x, value, **{"marker": "o", "markersize": 4, **style})
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
