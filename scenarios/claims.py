"""What `subnyq reproduce` gathers: a publication's claims beside our measurements."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from subnyq.emulator.streams import Streams
from subnyq.scenarios.metrics import Interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Claim", "Effort", "Experiment"]


@dataclass(frozen=True)
class Claim:
    """One statement of a publication, put to the test.

    Attributes:
        statement: The claim in our words, with the publication's figure.
        quantity: What we measured, with its unit.
        reproduces: Computed from the measurement, never fixed in advance.
        remark: Why it does not reproduce, or what had to be assumed.
    """

    statement: str
    quantity: str
    measured: Interval
    trials: int
    reproduces: bool
    remark: str = ""


@dataclass(frozen=True)
class Effort:
    """How thoroughly to run an experiment."""

    full: bool = False
    seed: int = 0
    fixed_trials: int | None = None

    def trials(self, *, quick: int, full: int) -> int:
        """The number of trials for this mode, unless the user has set one."""
        return self.fixed_trials or (full if self.full else quick)

    def streams(self, trial: int) -> Streams:
        """The randomness of one trial."""
        return Streams(self.seed, trial)


@dataclass(frozen=True)
class Experiment:
    """A figure or table of a publication. `run` draws ours on the figure and judges the claims."""

    name: str
    title: str
    run: Callable[[Effort, "Figure"], list[Claim]]
