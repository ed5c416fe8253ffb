"""The tabu search for stated hardware, and for a message band that holds between its bins.

Its cost is that of `_tabu`, but the notch's power is no longer a Toeplitz form. So each row keeps
what every flip would add to it, and a step costs rows x chips. Its sums are exact too.
"""

import numpy as np

from subnyq._numeric import FloatArray, IntArray, kernel
from subnyq.estimators.sequences._bands import Bands, on_grid
from subnyq.estimators.sequences._hardware import Response
from subnyq.estimators.sequences._relaxation import round_noise, tone_factor

SEARCH_POINTS = 4
_DEFAULT_WORK = 600_000_000  # in visits to one table entry
_STEPS_PER_CHIP = 16
_TARGET_SHARES = (0.7, 0.5, 0.3)  # of an even split of all the power, in turn


def search(
    bands: Bands, response: Response, steps: int | None, rng: np.random.Generator
) -> tuple[FloatArray, int]:
    """The best chips, and the steps that were spent."""
    length, (points, terms, _) = bands.length, response.notch.shape
    table = np.concatenate([response.message, response.notch.reshape(-1, length)])
    rows = on_grid(np.stack([table.real, table.imag], axis=1))
    on_edges = np.zeros(len(rows), np.int64)
    on_edges[len(response.message) + terms - 1 :: terms] = response.has_edges
    if steps is None:
        steps = max(_DEFAULT_WORK // ((len(rows) + 4) * (length + 32)), length)
        steps = min(steps, max(2**length, 1024)) if length < 32 else steps
    even_share = length / np.union1d(bands.message, -bands.message % length).size
    # Each band counts for its bins, however many points sample it.
    weight = bands.message.size / len(response.message) * points / bands.interferer.size
    shape, factor = (len(response.message), terms), tone_factor(bands.message, length)
    best, record, walk_steps = np.ones(length), 0.0, _STEPS_PER_CHIP * length
    for walk, spent in enumerate(range(0, steps, walk_steps)):
        chips = round_noise(factor, 1, rng)[0]
        tenures = rng.integers(1, min(max(length // 16, 3), 6) + 1, walk_steps)[: steps - spent]
        target = _TARGET_SHARES[walk % len(_TARGET_SHARES)] * even_share
        record = _walk(chips, rows, on_edges, shape, target, weight, tenures, best, record)
    return best, steps


@kernel
def _renew(
    n: int, chips: FloatArray, rows: FloatArray, on_edges: IntArray, moves: FloatArray
) -> None:
    """Write what a flip of chip `n` would add to each row."""
    after = (n + 1) % chips.size
    for row in range(len(rows)):
        for part in range(2):
            feature = rows[row, part, n]
            if on_edges[row]:
                feature = feature * chips[n - 1] + rows[row, part, after] * chips[after]
            moves[row, part, n] = -2 * chips[n] * feature


@kernel
def _walk(
    chips: FloatArray,
    rows: FloatArray,
    on_edges: IntArray,
    shape: tuple[int, int],
    target: float,
    weight: float,
    tenures: IntArray,
    best: FloatArray,
    record: float,
) -> float:
    """Walk from `chips`, a step per tenure. A power ratio above `record` is copied to `best`."""
    length, (passed, terms) = chips.size, shape
    values, moves = np.zeros((len(rows), 2)), np.empty(rows.shape)
    for n in range(length):
        _renew(n, chips, rows, on_edges, moves)
        for row in range(len(rows)):
            feature = chips[n] * chips[n - 1] - 1 if on_edges[row] else chips[n]
            values[row, 0] += feature * rows[row, 0, n]
            values[row, 1] += feature * rows[row, 1, n]
    costs, power = np.empty(length), np.empty(length)
    weakest, strongest = np.empty(length), np.empty(length)
    free_at, weight = np.zeros(length, np.int64), weight / (4 * target)

    for step in range(tenures.size):
        for n in range(length):
            costs[n], power[n], weakest[n], strongest[n] = 0.0, 0.0, np.inf, 1e-17
        for row in range(len(rows)):
            real, imaginary, a, b = values[row, 0], values[row, 1], moves[row, 0], moves[row, 1]
            if row < passed:
                for n in range(length):
                    level = (real + a[n]) ** 2 + (imaginary + b[n]) ** 2
                    short = target - level if level < target else 0.0
                    costs[n] += weight * short * short
                    weakest[n] = level if level < weakest[n] else weakest[n]
                continue
            for n in range(length):
                power[n] += (real + a[n]) ** 2 + (imaginary + b[n]) ** 2
            if (row - passed) % terms == terms - 1:
                for n in range(length):
                    costs[n] += power[n]
                    strongest[n] = power[n] if power[n] > strongest[n] else strongest[n]
                    power[n] = 0.0
        choice, lowest = 0, np.inf
        for n in range(length):
            if weakest[n] > record * strongest[n] and weakest[n] > 1e-17:
                record = weakest[n] / strongest[n]
                for chip in range(length):
                    best[chip] = -chips[chip] if chip == n else chips[chip]
            if costs[n] < lowest and free_at[n] <= step:
                choice, lowest = n, costs[n]
        for row in range(len(rows)):
            values[row, 0] += moves[row, 0, choice]
            values[row, 1] += moves[row, 1, choice]
        chips[choice], free_at[choice] = -chips[choice], step + 1 + tenures[step]
        for n in range(choice - 1, choice + 2):
            _renew(n % length, chips, rows, on_edges, moves)
    return record
