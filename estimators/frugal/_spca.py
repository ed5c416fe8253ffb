"""Sequential parametric convex approximation (section IV-B)."""

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.estimators.frugal._convex import (
    SLACK_PRICE,
    interior_point,
    power_forms,
    scale_to_ones,
    solve,
    stack,
    unstack,
)
from subnyq.estimators.frugal._reports import (
    CONTRADICTORY,
    TOLERANCE,
    Reports,
    own_stream,
    read_reports,
)
from subnyq.estimators.frugal._result import SpcaResult

DIRECTIONS = 1000
STALLED = 1e-5
"""A run ends when its cost falls by less than this share."""
WASHED_OUT = (
    "every feasible point found is close to the flat spectrum at the threshold: some bits are "
    "wrong, or too many bits are ones; try probit"
)


def spca(
    filters: ArrayLike,
    bits: ArrayLike,
    threshold: ArrayLike,
    order: int = 9,
    *,
    real: bool = False,
    algorithm: int = 2,
    start: ArrayLike | None = None,
    max_iterations: int | None = None,
    max_restarts: int = 5,
    max_floor: float = 1 / 3,
    seed: int | np.random.Generator = 0,
) -> SpcaResult:
    """MA taps that agree with the bits, from a sequence of second-order cone programs.

    Args:
        algorithm: 2 is the paper's Algorithm II (22), which pays for violated 0 bits and stops
            at the first feasible point. 1 is Algorithm I (20), which allows no violation and
            lowers the power until it settles.
        start: The first `order` + 1 taps. By default Algorithm II takes the best of 1000 random
            directions, and Algorithm I, which is seldom feasible from those, takes its answer.
        max_iterations: Cone programs from each start: 30 for Algorithm II and 300 for I.
        max_restarts: New random starts for Algorithm II. None is spent on contradictory bits.
        max_floor: Under a common threshold the flat spectrum meets every bit, and a few runs turn
            feasible only by sliding toward it. A run also restarts if its spectrum stays above
            this share of the threshold, as only a collapsed optimum does. The paper has no such
            rule, and 1 turns it off.
    """
    reports = read_reports(filters, bits, threshold, order, real)
    algorithm = check_integer("algorithm", algorithm, 1, 2)
    if max_iterations is not None:
        max_iterations = check_integer("max_iterations", max_iterations, 1)
    max_restarts = check_integer("max_restarts", max_restarts, 0)
    max_floor = check_number("max_floor", max_floor, 0, 1)
    rng = own_stream(seed)
    x = _random_start(reports, rng) if start is None else _given_start(reports, start)
    iterations, restarts, failure = 0, 0, ""

    if algorithm == 2 or start is None:
        x, iterations, restarts, failure = _find_feasible(
            reports, x, rng, max_iterations or 30, max_restarts, max_floor
        )
    if algorithm == 1 and not failure:
        x, steps, settled = _ConeProgram(reports, slack=False).run(x, max_iterations or 300)
        iterations += steps
        if steps == 0:
            failure = "Algorithm I has no feasible first step from this start; use algorithm=2"
        elif not settled:
            failure = f"the power had not settled after {steps} iterations"
    fields = reports.from_taps(unstack(reports, x), iterations, failure)
    return SpcaResult(**fields, restarts=restarts)


def _find_feasible(
    reports: Reports,
    x: FloatArray,
    rng: np.random.Generator,
    limit: int,
    max_restarts: int,
    max_floor: float,
) -> tuple[FloatArray, int, int, str]:
    """Algorithm II: the point, the iterations of its run, the restarts, and any failure."""
    program = _ConeProgram(reports, slack=True)
    common = np.ptp(reports.A[:, 0]) < TOLERANCE
    washed_out = []
    for restarts in range(max_restarts + 1):
        x, iterations, _ = program.run(_random_start(reports, rng) if restarts else x, limit)
        if program.feasible(x):
            floor = (reports.grid @ reports.lags_of(unstack(reports, x))).min()
            if not common or floor <= max_floor:
                return x, iterations, restarts, ""
            washed_out.append((x, iterations))
        if restarts == 0 and interior_point(reports) is None:
            return x, iterations, restarts, CONTRADICTORY
    if washed_out:
        x, iterations = min(washed_out, key=lambda run: run[0] @ run[0])
        return x, iterations, max_restarts, WASHED_OUT
    return x, iterations, max_restarts, f"no feasible point was found from {restarts + 1} starts"


def _random_start(reports: Reports, rng: np.random.Generator) -> FloatArray:
    size = (reports.order + 1) * (1 if reports.real else 2)
    scaled, _ = scale_to_ones(reports, rng.standard_normal((DIRECTIONS, size)))
    weakest: FloatArray = scaled[np.argmin(np.sum(scaled**2, axis=1))]
    return weakest


def _given_start(reports: Reports, start: ArrayLike) -> FloatArray:
    taps = check_array("start", start, ndim=1)
    if len(taps) != reports.order + 1 or not taps.any() or (reports.real and taps.imag.any()):
        kind = "real taps" if reports.real else "taps"
        raise InputError(f"start must be {reports.order + 1} {kind}, not all 0, not {taps}")
    return scale_to_ones(reports, stack(reports, taps / np.abs(taps).max())[None])[0].ravel()


class _ConeProgram:
    """(22) with `slack`, or else (20). It is compiled once: only the linearised 1 bits change."""

    def __init__(self, reports: Reports, *, slack: bool) -> None:
        import cvxpy as cp

        forms = power_forms(reports)
        self.slack = slack
        self.ones, self.zeros = forms[reports.bits], forms[~reports.bits]
        count, size, _ = self.zeros.shape
        values, vectors = np.linalg.eigh(self.zeros)
        roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).transpose(0, 2, 1)

        self.x = cp.Variable(size)
        self.normals = cp.Parameter((len(self.ones), size))
        filtered = cp.reshape(roots.reshape(-1, size) @ self.x, (size, count), order="F")
        cost = cp.sum_squares(self.x)
        if slack:
            s = cp.Variable(count, nonneg=True)
            cost += SLACK_PRICE * cp.sum(s)
            # |y|^2 <= 1 + s is the cone |(2 y, s)| <= 2 + s.
            cone = cp.SOC(2 + s, cp.vstack([2 * filtered, cp.reshape(s, (1, count), order="F")]))
        else:
            cone = cp.SOC(cp.Constant(np.ones(count)), filtered)
        self.problem = cp.Problem(cp.Minimize(cost), [self.normals @ self.x >= 1, cone])

    def feasible(self, x: FloatArray) -> bool:
        return bool(
            (self.zeros @ x @ x).max() <= 1 + TOLERANCE
            and (self.ones @ x @ x).min() >= 1 - TOLERANCE
        )

    def run(self, x: FloatArray, limit: int) -> tuple[FloatArray, int, bool]:
        """The last point, the programs solved, and whether the stopping rule was met."""
        cost = np.inf
        for solved in range(limit):
            gradients = self.ones @ x
            powers = (gradients @ x)[:, None]
            # (22b) is the tangent to each ellipsoid; (20b) the tangent to the power at x.
            self.normals.value = gradients / (np.sqrt(powers) if self.slack else (1 + powers) / 2)
            if not solve(self.problem):
                return x, solved, False
            x, previous, cost = np.asarray(self.x.value), cost, self.problem.value
            if (self.slack and self.feasible(x)) or cost > previous * (1 - STALLED):
                return x, solved + 1, True
        return x, limit, False
