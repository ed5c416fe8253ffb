"""What `subnyq reproduce` gathers: a publication's claims beside our measurements.

One rule judges them all: a claim holds if its whole 95% interval meets it, fails if none of the
interval does, and is otherwise undecided. "As well as" and "matches" need a stated tolerance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from subnyq._numeric import FloatArray
from subnyq.emulator.signals.rngs import Rngs
from subnyq.scenarios.framework.metrics import Interval, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Claim", "Effort", "Experiment", "exceeds", "ranking", "stays_under"]

RanOn = Literal["arrays", "bitstream"]


@dataclass(frozen=True)
class Claim:
    """One statement of a publication, put to the test.

    Attributes:
        statement: The claim in our words, with the publication's figure.
        quantity: What we measured, with its unit.
        reproduces: Computed from the measurement, never fixed in advance. None if the trials
            leave it undecided.
        remark: Why it does not reproduce, or what had to be assumed.
        published: False for a statement of our own.
        ran_on: ``bitstream`` if the estimators got what an emulated receiver sent; ``arrays`` if
            they got the publication's own model, with no hardware in between.
    """

    statement: str
    quantity: str
    measured: Interval
    trials: int
    reproduces: bool | None
    remark: str = ""
    published: bool = True
    ran_on: RanOn = "arrays"

    @property
    def verdict(self) -> str:
        """``yes``, ``no`` or ``undecided``."""
        return "undecided" if self.reproduces is None else "yes" if self.reproduces else "no"


def exceeds(measured: Interval, bound: float = 0.0) -> bool | None:
    """Whether the interval lies above `bound`; None if it lies on neither side."""
    return True if measured.low > bound else False if measured.high < bound else None


def stays_under(measured: Interval, bound: float) -> bool | None:
    """Whether the interval lies below `bound`; None if it lies on neither side."""
    above = exceeds(measured, bound)
    return None if above is None else not above


def within(measured: Interval, centre: float, tolerance: float) -> bool | None:
    """Whether the interval lies within `tolerance` of `centre`; None if it crosses an edge."""
    return all_of(exceeds(measured, centre - tolerance), stays_under(measured, centre + tolerance))


def all_of(*verdicts: bool | None) -> bool | None:
    """False if any verdict is, or else None if any is undecided."""
    return False if False in verdicts else None if None in verdicts else True


def any_of(*verdicts: bool | None) -> bool | None:
    """True if any verdict is, or else None if any is undecided."""
    return True if True in verdicts else None if None in verdicts else False


def difference(first: Interval, second: Interval) -> Interval:
    """`first` less `second` by Newcombe's method, which is cautious if they share draws."""
    gap = first.value - second.value
    below = math.hypot(first.value - first.low, second.high - second.value)
    above = math.hypot(first.high - first.value, second.value - second.low)
    return Interval(gap, gap - below, gap + above)


def ranking(
    statement: str, quantity: str, lead: FloatArray, remark: str = "", *, published: bool = True
) -> Claim:
    """The claim that one method beats another, by `lead` in each independent trial."""
    measured = summarise("mean", lead)
    return Claim(statement, quantity, measured, len(lead), exceeds(measured), remark, published)


@dataclass(frozen=True)
class Effort:
    """How thoroughly to run an experiment."""

    full: bool = False
    seed: int = 0
    fixed_trials: int | None = None

    def trials(self, *, quick: int, full: int) -> int:
        """The number of trials for this mode, unless the user has set one."""
        return self.fixed_trials or (full if self.full else quick)

    def rngs(self, trial: int) -> Rngs:
        """The randomness of one trial."""
        return Rngs(self.seed, trial)


@dataclass(frozen=True)
class Experiment:
    """A figure or table of a publication. `run` draws ours on the figure and judges the claims."""

    name: str
    title: str
    run: Callable[[Effort, "Figure"], list[Claim]]
    ran_on: RanOn = "arrays"

    def claims(self, effort: Effort, figure: "Figure") -> list[Claim]:
        """Run it, and mark each claim with what it ran on."""
        return [replace(claim, ran_on=self.ran_on) for claim in self.run(effort, figure)]
