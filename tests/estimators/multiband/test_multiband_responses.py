"""Each receiver's fast products against the dense ones, and its columns against a simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multiband_tools import acquire, white

from subnyq.errors import InputError
from subnyq.estimators.multiband import Demodulator, Periodic, Sampler
from subnyq.estimators.multiband._response import Frames, frame_grid


def _response(kind, rng, step, channels):
    if kind == "demodulator":
        return Demodulator(rng.standard_normal((12, channels, step)))
    if kind == "sampler":
        times = np.sort(rng.choice(12 * step, 3 * step, replace=False))
        return Sampler(times, 12 * step, lambda f: 1 / (1 + 2j * f))
    taps = white(rng, channels * 7).reshape(channels, 7)
    return Periodic(step, 12, lambda f: taps @ np.exp(2j * np.pi * np.outer(np.arange(7), f)))


@pytest.mark.parametrize("kind", ["demodulator", "sampler", "periodic"])
@given(seed=st.integers(0, 999), step=st.integers(2, 9), channels=st.integers(1, 5))
def test_structured_products_equal_the_dense_ones(kind, seed, step, channels):
    rng = np.random.default_rng(seed)
    response = _response(kind, rng, step, channels)
    grid, starts = frame_grid(response, 4 * step), step * np.array([1, 3, 5, 8])
    fast, dense = response.frames(grid, starts), Frames(response, grid, starts)
    rows = fast.rows.shape[1]
    powers, vectors = rng.random(grid.cells), white(rng, 4 * rows).reshape(4, rows)
    matrix = vectors.T @ vectors.conj()
    assert np.allclose(np.tril(fast.covariances(powers)), np.tril(dense.covariances(powers)))
    assert np.allclose(fast.correlate(vectors), dense.correlate(vectors))
    assert np.allclose(fast.diagonal(2, matrix), dense.diagonal(2, matrix))


def test_small_skews_give_the_dense_products_but_for_their_second_order():
    rng = np.random.default_rng(0)
    response = Demodulator(rng.standard_normal((12, 3, 8)), delays=[0.3, 0.304, 0.309])
    grid, starts = frame_grid(response, 32), np.array([8, 40])
    fast, dense = response.frames(grid, starts), Frames(response, grid, starts)
    powers, vectors = rng.random(grid.cells) ** 8, white(rng, 24).reshape(2, 12)
    assert type(fast) is not Frames
    for product in (
        lambda frames: np.tril(frames.covariances(powers)),
        lambda frames: frames.correlate(vectors),
        lambda frames: frames.diagonal(1, vectors.T @ vectors.conj()),
    ):
        error = np.linalg.norm(product(fast) - product(dense)) / np.linalg.norm(product(dense))
        assert error < (np.pi * 0.0045) ** 2


@pytest.mark.parametrize("kind", ["demodulator", "nonuniform", "multicoset", "nyquist"])
def test_a_column_is_what_the_receiver_measures_of_a_tone(kind):
    rng, frequency = np.random.default_rng(0), 301 / 1024
    tone = np.exp(2j * np.pi * frequency * (np.arange(1024) - 256 - 64))
    y, response = acquire(kind, rng, tone, np.linspace(-0.3, 0.2, 8))
    rows = response.rows(np.array([64]), 256)[0]
    assert np.allclose(response.columns(64, 256, np.array([frequency]))[:, 0], y.ravel()[rows])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Demodulator(np.ones((4, 8))), "chips must be signed real numbers of shape"),
        (lambda: Demodulator(np.ones((4, 8, 2), np.uint8)), "not uint8"),
        (lambda: Demodulator(np.ones((4, 8, 2)), delays=[0]), "each of 8 branches, not 1"),
        (lambda: Sampler([3, 3], 16), "times must rise and lie from 0 to 15"),
        (lambda: Sampler([0.5], 16), "times must be a list of one or more whole numbers"),
        (lambda: Periodic.multicoset([0, 32], 32, 4), "cosets must rise and lie from 0 to 31"),
        (lambda: Periodic(8, 4, lambda f: np.ones((2, 2))), "a column for each f"),
    ],
)
def test_a_bad_receiver_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
