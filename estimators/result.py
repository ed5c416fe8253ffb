"""What the results of all estimators have in common."""

from dataclasses import dataclass

__all__ = ["Result"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Base of every estimator's result.

    Attributes:
        converged: False if the method stopped at a limit, diverged or found no valid answer.
        iterations: Iterations spent; 0 for a direct method.
        message: Why the result needs care; empty if it does not.
    """

    converged: bool
    iterations: int
    message: str = ""
