"""SPICE: Stoica, Babu and Li, IEEE Trans. Signal Processing 59(2), 2011. Equations are theirs."""

from dataclasses import replace
from typing import Literal, TypedDict, Unpack

import numpy as np

from subnyq._checks import check_choice, check_integer, check_number
from subnyq.errors import InputError, unknown_name
from subnyq.estimators.doa._fit import VARIANTS, Criterion, minimise, minimise_socp
from subnyq.estimators.doa._peaks import strongest_lobes
from subnyq.estimators.doa._problem import Directions, Problem

_MOST_SOCP_UNKNOWNS = 200_000


class SpiceOptions(TypedDict, total=False):
    """Keyword arguments of the SPICE family.

    Attributes:
        wavelength: As for `periodogram`.
        step: As for `periodogram`.
        tolerance: Stop once the objective is certified this near its minimum; 1e-5, relative.
        max_iterations: Most updates; 1000.
        accelerate: False runs the paper's own update, without SQUAREM or Newton steps.
        peaks: ``lobes`` takes the centroids of the lobes that explain the most power, refitted
            on finer cells at high SNR. ``heights`` is the paper's rule: the highest local maxima.
        solver: ``iteration``, or ``socp`` for the cone program of section IV on CVXPY. That is
            the reference; it takes seconds, so give it a `step` of 1 or 2 degrees.
    """

    wavelength: float
    step: float | None
    tolerance: float
    max_iterations: int
    accelerate: bool
    peaks: Literal["lobes", "heights"]
    solver: Literal["iteration", "socp"]


def spice(
    snapshots: object, array: object, sources: int | None = 3, **options: Unpack[SpiceOptions]
) -> Directions:
    """SPICE on criterion (15), with a noise power for each element. It needs one snapshot.

    See `periodogram` for the arguments and `SpiceOptions` for the options.
    """
    return _estimate("spice", snapshots, array, sources, options)


def spice_nonuniform(
    snapshots: object, array: object, sources: int | None = 3, **options: Unpack[SpiceOptions]
) -> Directions:
    """SPICE on criterion (13), with a noise power for each element: update (33).

    A singular covariance, as from fewer snapshots than elements, falls back on criterion (15).
    See `periodogram` for the arguments and `SpiceOptions` for the options.
    """
    return _estimate("spice_nonuniform", snapshots, array, sources, options)


def spice_plus(
    snapshots: object, array: object, sources: int | None = 3, **options: Unpack[SpiceOptions]
) -> Directions:
    """SPICE+: criterion (13) with one noise power for all elements, updates (44) to (46).

    A singular covariance, as from fewer snapshots than elements, falls back on criterion (15).
    See `periodogram` for the arguments and `SpiceOptions` for the options.
    """
    return _estimate("spice_plus", snapshots, array, sources, options)


def _estimate(
    method: str, snapshots: object, array: object, sources: int | None, options: SpiceOptions
) -> Directions:
    for name in options.keys() - SpiceOptions.__annotations__.keys():
        raise unknown_name("option", name, SpiceOptions.__annotations__)
    rule = check_choice("peaks", options.get("peaks", "lobes"), ("lobes", "heights"))
    solver = check_choice("solver", options.get("solver", "iteration"), ("iteration", "socp"))
    tolerance = check_number("tolerance", options.get("tolerance", 1e-5), 0, 1)
    limit = check_integer("max_iterations", options.get("max_iterations", 1000), 1)
    wavelength, step = options.get("wavelength", 1.0), options.get("step")
    problem = Problem.of(method, snapshots, array, sources, wavelength, step)
    R, manifold, grid = problem.covariance, problem.manifold, problem.manifold.grid
    criterion = Criterion.of(method, R, manifold)
    notes = []
    if VARIANTS[method].whitened and not criterion.whitened:
        notes.append("the covariance is singular, so criterion (15) replaced (13)")

    if solver == "socp":
        unknowns = len(grid.directions) * len(R)
        if unknowns > _MOST_SOCP_UNKNOWNS:
            raise InputError(
                f"the cone program takes at most {_MOST_SOCP_UNKNOWNS} cells times elements, "
                f"not {unknowns}: give a larger step"
            )
        fit = minimise_socp(criterion, manifold)
    else:
        accelerate = bool(options.get("accelerate", True))
        fit = minimise(
            criterion, R, manifold, tolerance=tolerance, max_iterations=limit, accelerate=accelerate
        )
    if fit.gap > tolerance:
        notes.append(f"stopped after {fit.iterations} iterations with a gap of {fit.gap:.1e}")

    if rule == "lobes":
        directions = strongest_lobes(fit.powers, R, manifold, problem.sources)
        if len(directions) and manifold.is_coarse_for(R):
            fine = manifold.zoomed(directions, fit.powers > 1e-6 * fit.powers.max())
            refit = minimise(
                Criterion.of(method, R, fine), R, fine, tolerance=tolerance, max_iterations=limit
            )
            directions = strongest_lobes(refit.powers, R, fine, problem.sources)
    else:
        directions = grid.directions[grid.local_maxima(fit.powers)[: problem.sources]]
    total = max(float(fit.powers.sum() + np.mean(fit.noise)), 1e-300)
    result = problem.result(
        directions,
        problem.scale * (fit.powers / total),
        converged=fit.gap <= tolerance,
        iterations=fit.iterations,
        notes=tuple(notes),
    )
    return replace(result, objective=fit.objective, gap=fit.gap)
