"""The filter between the antenna and the amplifier."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.parameters import parameter
from subnyq.emulator.parameters.declaration import Declaration

_GIVEN = {"preselector.corner": 600e6}


class PreselectorSettings(FilterSettings):
    """A passive filter before the amplifier, which is there once it has a corner or a file.

    No back end equalises it, so its loss and its delay count as errors.
    """

    corner: float = parameter(
        0.0,
        "Where the gain is 3 dB down, or the ripple ends; 0 for no filter.",
        unit="Hz", low=0, high=1e13,
    )  # fmt: skip
    center: float = parameter(
        0.0,
        "For an I/Q signal, the radio frequency that its 0 Hz stands for. With a file, "
        "signal.center is the default where there is one.",
        unit="Hz", low=0, high=1e13,
    )  # fmt: skip

    @classmethod
    @cache
    def declarations(cls) -> Mapping[str, Declaration]:
        """Those of a filter, all opt-in and unknown to the back end."""
        enabling = ("corner", "touchstone", "fit")
        return {
            name: replace(d, opt_in=True, known=False, given={} if name in enabling else _GIVEN)
            for name, d in super().declarations().items()
        }

    @property
    def fitted(self) -> bool:
        """Whether the receiver has this filter."""
        return bool(self.corner or self.fit)

    def nominal(self) -> FilterSettings:
        """The same filter with a corner, which for a Touchstone file only sets a scale."""
        return self if self.corner else self.model_copy(update={"corner": 1e9})
