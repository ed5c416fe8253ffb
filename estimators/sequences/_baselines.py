"""What designs are compared with: chance, a maximal-length sequence and the true optimum."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import FloatArray
from subnyq.errors import InputError
from subnyq.estimators.sequences._bands import Bands, ShapedSequence, generator
from subnyq.estimators.sequences._selection import batch_sizes, power_limit, select

MAX_EXHAUSTIVE_LENGTH = 26
_TABLE_CHIPS = 11


def random(
    length: int,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    draws: int = 1,
    score: str = "rejection",
    tolerance: float | None = None,
    notch_width: float = 0.0,
    seed: int = 0,
) -> ShapedSequence:
    """Fair coin tosses: one sequence, or the best of `draws`. The options are those of `sdr`."""
    bands = Bands(length, message, interferer, notch_width)
    limit = power_limit(bands, score, tolerance)
    rng = generator(seed)
    sizes = batch_sizes(check_integer("draws", draws, 1), bands.length)
    batches = (1.0 - 2.0 * rng.integers(2, size=(size, bands.length)) for size in sizes)
    return select(bands, batches, score, limit)


def m_sequence(
    length: int, message: Iterable[int], interferer: Iterable[int], *, notch_width: float = 0.0
) -> ShapedSequence:
    """A maximal-length sequence, which ignores the bands: all bins but DC have one magnitude.

    That holds at lengths ``2**n - 1``. At any other the nearest such sequence is cut short or
    continued, its spectrum is no longer flat, and the result's `message` says so.
    """
    from scipy.signal import max_len_seq

    bands = Bands(length, message, interferer, notch_width)
    stages = max(2, round(np.log2(bands.length + 1)))
    shaped = bands.judge(1 - 2 * max_len_seq(stages, length=bands.length)[0])
    if bands.length == 2**stages - 1 or shaped.message:
        return shaped
    return replace(
        shaped,
        message=f"an m-sequence has {2**stages - 1} chips; at {bands.length} it is not flat",
    )


def exhaustive(
    length: int,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    score: str = "rejection",
    tolerance: float | None = None,
    notch_width: float = 0.0,
) -> ShapedSequence:
    """The optimum, by trying every sequence. The options are those of `sdr`.

    Raises:
        InputError: `length` is above 26. Each further chip doubles the time.
    """
    bands = Bands(length, message, interferer, notch_width)
    if bands.length > MAX_EXHAUSTIVE_LENGTH:
        raise InputError(
            f"length must be at most {MAX_EXHAUSTIVE_LENGTH} for exhaustive, not {length}: "
            f"it would have to try 2^{length - 1} sequences. Use tabu"
        )
    return select(bands, _all_sequences(bands.length), score, power_limit(bands, score, tolerance))


def _all_sequences(length: int) -> Iterator[FloatArray]:
    """Every sequence that ends in +1, since negation changes no magnitude. Reuses its buffer."""
    low = min(_TABLE_CHIPS, length - 1)
    batch = np.ones((2**low, length))
    batch[:, :low] = 1 - 2 * (np.arange(2**low)[:, None] >> np.arange(low) & 1)
    for high in range(2 ** (length - 1 - low)):
        batch[:, low:] = 1 - 2 * (high >> np.arange(length - low) & 1)
        yield batch
