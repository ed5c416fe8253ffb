"""Tabu search over single chip flips.

A walk descends ``J = sum_I |X|^2 + sum_M max(0, target - |X|^2)^2 / (4 target)``, taking the best
flip that is not tabu even when it leads uphill, and remembers the best true rejection among all
the neighbours that it sees. Interferer power is a quadratic form with a Toeplitz matrix, so its
part of a step costs O(N) however many points the notch has.

One flip decides all later ones, so the arithmetic must not depend on the machine: the tables are
rounded to a binary grid, on which the running sums are exact, and the kernels may neither reorder
nor fuse operations.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from subnyq._checks import check_integer
from subnyq._numeric import FloatArray, IntArray, kernel
from subnyq.estimators.sequences import _robust
from subnyq.estimators.sequences._bands import Bands, ShapedSequence, generator, on_grid
from subnyq.estimators.sequences._hardware import Hardware, Response, evaluate
from subnyq.estimators.sequences._relaxation import round_noise, tone_factor

_NULL_POWER = 1e-17  # above what the grid leaves of an exact null
_STEPS_PER_CHIP = 16  # in one walk
_DEFAULT_WORK = 2_000_000_000  # in visits to one table entry
_TARGET_SHARES = (0.7, 0.8)  # of an even split of all the power; the walks take them in turn


def tabu(
    length: int,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    steps: int | None = None,
    notch_width: float = 0.0,
    seed: int = 0,
    message_width: float = 0.0,
    hardware: Hardware | None = None,
) -> ShapedSequence:
    """The best rejection that a tabu search finds; among exact nulls, the strongest message.

    Args:
        length: Chips in one period.
        message: Bins to pass.
        interferer: Bins to notch.
        steps: Chip flips to spend; more extend the same search. The default follows from the
            size of the problem alone, and takes about a second or less.
        notch_width: Width in bins of the notch on each interferer bin; see `Bands`.
        seed: Seed of the starts and tenures. It gives the same chips on any machine.
        message_width: Width in bins about each message bin over which the gain is held up.
        hardware: Errors and a low-pass to design for. With it or a `message_width`, the result's
            `rejection_db` includes them.

    Returns:
        The `chips`, +1 or -1 with shape (length,), and their `rejection_db`.

    Raises:
        InputError: A band is empty or out of range, or the two overlap.

    Example:
        >>> tabu(64, range(10, 14), range(20, 22), steps=2000).rejection_db > 20
        True
    """
    bands = Bands(length, message, interferer, notch_width)
    hardware = hardware or Hardware()
    if message_width or hardware != Hardware():
        effort = None if steps is None else check_integer("steps", steps, 1)
        coarse = Response(bands, hardware, message_width, _robust.SEARCH_POINTS)
        best, effort = _robust.search(bands, coarse, effort, generator(seed))
        judged = evaluate(
            best, bands.message, bands.interferer, notch_width=notch_width,
            message_width=message_width, hardware=hardware,
        )  # fmt: skip
        return replace(judged, iterations=effort)
    length, passed = bands.length, bands.message.size
    # Scoring pairs of flips too pays only where few bins have to be small at once.
    pairs = bands.interferer.size <= 6 and length <= 256 and not bands.notch_width
    steps = _default_steps(bands, pairs) if steps is None else check_integer("steps", steps, 1)
    rng = generator(seed)

    rows = on_grid(bands.rows)
    lags = on_grid(bands.rows[0, passed:].mean(axis=0) * bands.interferer.size / length**0.5)
    toeplitz = np.concatenate([lags[:0:-1], lags])
    factor = tone_factor(bands.message, length)
    even_share = length / np.union1d(bands.message, -bands.message % length).size

    best, record = np.ones(length), 0.0
    walk_steps, longest_tenure = _STEPS_PER_CHIP * length, min(max(length // 16, 3), 6)
    problem = (rows, toeplitz, passed, bands.interferer.size)
    for walk, spent in enumerate(range(0, steps, walk_steps)):
        chips = round_noise(factor, 1, rng)[0]
        tenures = rng.integers(1, longest_tenure + 1, size=walk_steps)[: steps - spent]
        target = _TARGET_SHARES[walk % len(_TARGET_SHARES)] * even_share
        record = _walk(chips, *problem, target, tenures, pairs, best, record)
    return bands.judge(best, iterations=steps)


def _default_steps(bands: Bands, pairs: bool) -> int:
    length = bands.length
    per_chip = bands.message.size + 6 + (length // 2 if pairs else 0)
    steps = max(_DEFAULT_WORK // (length * per_chip + 16 * bands.notch().size + 200), length)
    return min(steps, max(2**length, 1024)) if length < 32 else steps


@kernel
def _walk(
    chips: FloatArray,
    rows: FloatArray,
    toeplitz: FloatArray,
    passed: int,
    notched: int,
    target: float,
    tenures: IntArray,
    pairs: bool,
    best: FloatArray,
    record: float,
) -> float:
    """Walk from `chips`, a step per tenure. A power ratio above `record` is copied to `best`."""
    length, points = chips.size, rows.shape[1]
    real, imaginary = np.zeros(points), np.zeros(points)
    field = np.zeros(length)  # Q @ chips, where chips @ Q @ chips is the interferer power
    for n in range(length):
        _add_chip(n, chips[n], rows, toeplitz, real, imaginary, field)
    power = 0.0
    for n in range(length):
        power += chips[n] * field[n]
    own = 4 * toeplitz[length - 1]
    move = 2 / np.sqrt(length)  # how far a flip moves any point of the spectrum
    flipped_power, shortfall = np.empty(length), np.empty(length)
    costs, weight = np.empty(length), 0.25 / target
    cost_bits = costs.view(np.int64)
    free_at = np.zeros(length, dtype=np.int64)

    for step in range(tenures.size):
        for n in range(length):
            flipped_power[n] = power + own - 4 * chips[n] * field[n]
            shortfall[n] = 0.0
        weakest = np.inf
        for k in range(passed):
            level = real[k] * real[k] + imaginary[k] * imaginary[k]
            weakest = min(weakest, level)
            gap, a, b = target - level - move * move, 4 * real[k], 4 * imaginary[k]
            if gap < 0 and gap * gap > 4 * level * move * move:
                continue  # no flip brings this bin under the target
            cosines, sines = rows[0, k], rows[1, k]
            for n in range(length):
                short = gap + chips[n] * (a * cosines[n] + b * sines[n])
                short = short if short > 0 else 0.0
                shortfall[n] += short * short

        # A neighbour can set a record only if its interferer power is below this.
        reach = np.sqrt(weakest) + (2 * move if pairs else move)
        bound = notched * reach * reach / max(record, 1e-30) + 1e-9
        hits = 0
        for n in range(length):  # counting vectorises, and the count is nearly always 0
            hits += flipped_power[n] < bound
        for n in range(length if hits else 0):
            if flipped_power[n] < bound:
                record = _try_flips(n, n, chips, rows, passed, real, imaginary, best, record)
        if pairs:
            for i in range(1, length):
                room, coupling = bound + power - flipped_power[i], 8 * chips[i]
                lags = toeplitz[length - 1 - i :]
                hits = 0
                for j in range(i):
                    hits += flipped_power[j] + coupling * chips[j] * lags[j] < room
                for j in range(i if hits else 0):
                    if flipped_power[j] + coupling * chips[j] * lags[j] < room:
                        record = _try_flips(
                            i, j, chips, rows, passed, real, imaginary, best, record
                        )

        # Costs are not negative, so their bit patterns sort as they do; an integer minimum
        # vectorises where a floating-point one may not.
        for n in range(length):
            cost = abs(flipped_power[n] + weight * shortfall[n])
            costs[n] = cost if free_at[n] <= step else np.inf
        lowest = cost_bits[0]
        for n in range(length):
            lowest = min(lowest, cost_bits[n])
        choice = 0
        while cost_bits[choice] != lowest:
            choice += 1
        power = flipped_power[choice]
        chips[choice] = -chips[choice]
        _add_chip(choice, 2 * chips[choice], rows, toeplitz, real, imaginary, field)
        free_at[choice] = step + 1 + tenures[step]
    return record


@kernel
def _add_chip(
    n: int,
    amount: float,
    rows: FloatArray,
    toeplitz: FloatArray,
    real: FloatArray,
    imaginary: FloatArray,
    field: FloatArray,
) -> None:
    for k in range(real.size):
        real[k] += amount * rows[0, k, n]
        imaginary[k] += amount * rows[1, k, n]
    lags = toeplitz[field.size - 1 - n :]
    for j in range(field.size):
        field[j] += amount * lags[j]


@kernel
def _try_flips(
    i: int,
    j: int,
    chips: FloatArray,
    rows: FloatArray,
    passed: int,
    real: FloatArray,
    imaginary: FloatArray,
    best: FloatArray,
    record: float,
) -> float:
    """Score `chips` with i and j flipped (one flip if they are equal), and keep it if it wins."""
    first, second = 2 * chips[i], 2 * chips[j] if j != i else 0.0
    weakest, strongest = np.inf, _NULL_POWER
    for k in range(real.size):
        a = real[k] - first * rows[0, k, i] - second * rows[0, k, j]
        b = imaginary[k] - first * rows[1, k, i] - second * rows[1, k, j]
        if k < passed:
            weakest = min(weakest, a * a + b * b)
        else:
            strongest = max(strongest, a * a + b * b)
        if weakest <= max(record * strongest, _NULL_POWER):
            return record
    for n in range(chips.size):
        best[n] = chips[n]
    best[i], best[j] = -chips[i], -chips[j]
    return weakest / strongest
