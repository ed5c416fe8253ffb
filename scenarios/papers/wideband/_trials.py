"""Random problems with a Gaussian matrix, and the claims made from their results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from subnyq._numeric import Array, BoolArray, FloatArray, IntArray
from subnyq.emulator.signals.rngs import Rngs
from subnyq.estimators.recovery import ESTIMATORS
from subnyq.scenarios.framework.claims import Claim, Effort, exceeds
from subnyq.scenarios.framework.metrics import summarise
from subnyq.scenarios.framework.plotting import plot_intervals
from subnyq.scenarios.framework.scenario import call_with
from subnyq.scenarios.wideband.models import Model, draw_prior, draw_spectrum
from subnyq.scenarios.wideband.scoring import SUCCESS_ERROR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALMOST_ONE = 0.97
"""What we take the thesis's "almost one" to mean."""


class Draw(NamedTuple):
    A: FloatArray
    y: FloatArray
    x: FloatArray
    sizes: IntArray
    occupied: BoolArray
    prior: tuple[int, ...]


@dataclass(frozen=True)
class Ensemble:
    """Real problems with entries of A of variance 1 / N, by default those of section 3.4.1.

    Attributes:
        groups: For each kind of block its length, how many there are and how many are occupied.
        prior: The size of the prior support and its reliability.
    """

    groups: tuple[tuple[int, int, int], ...] = ((8, 32, 8),)
    model: Model = "gaussian"
    noise_std: float = 0.0
    prior: tuple[int, float] = (0, 1.0)

    def draw(self, rngs: Rngs, rows: int) -> Draw:
        """One problem. More rows extend the same matrix, so curves over M are smooth."""
        rng = rngs.rng("signal")
        sizes = np.concatenate([np.full(count, size) for size, count, _ in self.groups])
        occupied = np.concatenate([np.arange(count) < active for _, count, active in self.groups])
        order = rng.permutation(len(sizes))
        sizes, occupied = sizes[order], occupied[order]
        if self.model == "flat":  # defined on complex bins, each of which is two unknowns
            x = draw_spectrum(rng, self.model, sizes // 2, occupied).view(float)
        else:
            x = draw_spectrum(rng, self.model, sizes, occupied).real
        A = rngs.rng("matrix").standard_normal((rows, len(x))) / np.sqrt(len(x))
        y = A @ x + self.noise_std * rngs.rng("noise").standard_normal(rows)
        return Draw(A, y, x, sizes, occupied, draw_prior(rngs, occupied, *self.prior))

    def estimates(
        self, effort: Effort, trials: int, name: str, rows: int, **options: object
    ) -> Iterator[tuple[Draw, Array]]:
        """Each trial's problem with the estimate of `name`, which is told the noise level."""
        for trial in range(trials):
            draw = self.draw(effort.rngs(trial), rows)
            result = call_with(
                ESTIMATORS[name],
                draw.A,
                draw.y,
                blocks=draw.sizes,
                noise_std=self.noise_std or None,
                prior_support=draw.prior,
                reliability=self.prior[1],
                **options,
            )
            yield draw, result.x

    def errors(
        self, effort: Effort, trials: int, name: str, rows: int, **options: object
    ) -> FloatArray:
        """Each trial's relative error."""
        estimates = self.estimates(effort, trials, name, rows, **options)
        return np.array([np.linalg.norm(x - d.x) / np.linalg.norm(d.x) for d, x in estimates])

    def successes(
        self, effort: Effort, trials: int, name: str, rows: int, **options: object
    ) -> FloatArray:
        """1 for each trial that succeeded, else 0."""
        return (self.errors(effort, trials, name, rows, **options) < SUCCESS_ERROR).astype(float)


def at_least(
    statement: str,
    quantity: str,
    successes: FloatArray,
    rate: float,
    remark: str = "",
    *,
    published: bool = True,
) -> Claim:
    """The claim that the success rate is `rate` or more."""
    measured = summarise("rate", successes)
    holds = exceeds(measured, rate)
    return Claim(statement, quantity, measured, len(successes), holds, remark, published)


def plot_success(
    axes: "Axes", positions: Sequence[float], successes: Sequence[FloatArray], label: str
) -> None:
    """Success rates against `positions`. Colours repeat after a few curves, so dashes change."""
    rates = [summarise("rate", each) for each in successes]
    dashes = "-" if len(axes.lines) < 6 else "--"
    plot_intervals(axes, positions, rates, label=label, linestyle=dashes)
    axes.set(ylabel=f"Success ({len(successes[0])} trials)", ylim=(-0.03, 1.03))
    axes.legend(fontsize="small")
