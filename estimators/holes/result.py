"""What the hole detectors return."""

from dataclasses import dataclass

from subnyq._numeric import BoolArray, FloatArray
from subnyq.estimators.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class HolesResult(Result):
    """Base of every detector's result.

    Attributes:
        vacant: True for each sub-channel declared vacant. False means occupied *or* undecided.
        noise_std: The noise that the detector worked with, given or learned, in the units of y.
        occupancy: Likewise, the fraction of occupied sub-channels.
        signal_std: Likewise, the spread of one occupied sub-channel's contribution.
    """

    vacant: BoolArray
    noise_std: float
    occupancy: float
    signal_std: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ZmdResult(HolesResult):
    """Zero-measurement detection.

    Attributes:
        threshold: c'. A branch tested as zero if the rms of its frames was under it.
    """

    threshold: float


@dataclass(frozen=True, kw_only=True, eq=False)
class VerificationResult(HolesResult):
    """Node-based verification.

    Attributes:
        occupied: True for each sub-channel verified as occupied.
        values: Each sub-channel's contribution to y, L or L x frames as y is; NaN if undecided.
    """

    occupied: BoolArray
    values: FloatArray

    @property
    def complete(self) -> bool:
        """Whether every sub-channel was verified, which the thesis calls success."""
        return bool((self.vacant | self.occupied).all())


@dataclass(frozen=True, kw_only=True, eq=False)
class PosteriorResult(HolesResult):
    """A posterior for each sub-channel.

    Attributes:
        probability: Posterior probability that each sub-channel is occupied.
        rms: Of each sub-channel's contribution to y.
    """

    probability: FloatArray
    rms: FloatArray | None = None
