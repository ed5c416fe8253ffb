"""What holds for every recovery estimator."""

import inspect

import numpy as np
import pytest
from scipy.signal import max_len_seq

from subnyq.errors import InputError
from subnyq.estimators import recovery
from subnyq.estimators.recovery import ESTIMATORS

WITH_BORDERS = [
    name for name, f in ESTIMATORS.items() if "blocks" in inspect.signature(f).parameters
]
every_estimator = pytest.mark.parametrize("method", ESTIMATORS.values(), ids=list(ESTIMATORS))
both_kinds = pytest.mark.parametrize("kind", [float, complex])


def test_only_block_methods_take_borders():
    blind = {"l1", "ir_l1", "isd", "irls", "amp", "ed_amp_js", "pc_sbl", "vamp_markov"}
    assert len(ESTIMATORS) == 17
    assert set(ESTIMATORS) - set(WITH_BORDERS) == blind


@every_estimator
@both_kinds
def test_recovers_clean_data(method, kind, make_case):
    case = make_case(1, 60, kind=kind)
    result = method(case.A, case.y)
    assert result.converged
    assert result.x.dtype == kind
    assert case.error(result) < 1e-5


@every_estimator
@pytest.mark.parametrize("known", [False, True])
def test_error_follows_the_noise(method, known, make_case):
    case = make_case(2, 64, kind=complex, snr_db=40)
    result = method(case.A, case.y, noise_std=case.noise_std if known else None)
    assert not result.diverged
    assert case.error(result) < 0.025  # within 8 dB of the noise


@pytest.mark.parametrize("name", WITH_BORDERS)
def test_unequal_blocks(name, make_case):
    sizes = [3, 12, 5, 8, 4, 10, 6, 9, 7, 11, 13, 8]
    case = make_case(3, 56, sizes)
    assert case.error(ESTIMATORS[name](case.A, case.y, sizes)) < 1e-5


@every_estimator
@pytest.mark.parametrize("known", [False, True])
def test_answer_scales_with_the_data(method, known, make_case):
    case = make_case(4, 56, snr_db=30)  # in noise, where a hidden constant would show
    expected = method(case.A, case.y, noise_std=case.noise_std if known else None).x
    for of_y, of_A in [(1e-8, 1), (1e8, 1), (1e-170, 1e-160)]:
        noise_std = of_y * case.noise_std if known else None
        x = method(of_A * case.A, of_y * case.y, noise_std=noise_std).x * of_A / of_y
        assert np.linalg.norm(x - expected) < 1e-5 * np.linalg.norm(expected)


@every_estimator
def test_zero_data_gives_zero(method, make_case):
    result = method(make_case(5, 20).A, np.zeros(20))
    assert result.converged
    assert np.array_equal(result.x, np.zeros(96))


@every_estimator
def test_noise_alone_gives_nearly_zero(method, make_case):
    case = make_case(5, 40)
    result = method(case.A, case.y, noise_std=100 * case.y.std())
    assert np.linalg.norm(result.x) < 2 * np.linalg.norm(case.x)


@every_estimator
def test_repeated_rows_and_dead_columns(method, make_case):
    case = make_case(6, 60)
    A = np.vstack([case.A, case.A[:9], np.zeros(96)])
    dead = np.flatnonzero(case.x == 0)[:8]
    A[:, dead] = 0
    assert case.error(method(A, A @ case.x)) < 1e-4


@every_estimator
@pytest.mark.parametrize("shape", [(1, 8), (12, 8), (8, 8), (6, 24)])
def test_rank_one_matrix_gives_a_bounded_fit(method, shape):
    A, y = np.ones(shape), np.ones(shape[0])
    result = method(A, y)
    assert np.linalg.norm(result.x) < 2
    assert np.linalg.norm(y - A @ result.x) <= np.linalg.norm(y) * (1 + 1e-9)


@every_estimator
def test_more_rows_than_columns(method, make_case):
    case = make_case(7, 110)
    assert case.error(method(case.A, case.y)) < 1e-5


@every_estimator
def test_unipolar_lfsr_chips_with_unequal_gains(method, make_case):
    chips = max_len_seq(15, state=np.arange(15) % 3 == 0)[0][5000 : 5000 + 64 * 96].reshape(64, 96)
    gains = 10 ** np.linspace(-0.3, 0.3, 64)
    case = make_case(8, 64, kind=complex, A=np.fft.ifft(gains[:, None] * chips))
    result = method(case.A, case.y)
    assert not result.diverged
    assert case.error(result) < 1e-3


@every_estimator
def test_bad_arrays_are_refused_by_name(method):
    A, y = np.ones((4, 8)), np.ones(4)
    with pytest.raises(InputError, match=r"y must be finite, but y\[2\] is nan"):
        method(A, [1, 1, np.nan, 1])
    with pytest.raises(InputError, match="A must be finite"):
        method(A * np.inf, y)
    with pytest.raises(InputError, match="y must have one entry for each of A's 4 rows, not 3"):
        method(A, y[:3])
    with pytest.raises(InputError, match="noise_std must be at least 0, not -1"):
        method(A, y, noise_std=-1)


@pytest.mark.parametrize("name", WITH_BORDERS)
@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([4, 3], "blocks must add up to A's 8 columns, not 7"),
        (3, "blocks must divide A's 8 columns evenly, not 3"),
        ([8, 0], r"blocks\[1\] must be at least 1, not 0"),
        (4.0, "blocks must be a whole number or a list of them, not 4.0"),
    ],
)
def test_bad_blocks_are_refused(name, blocks, message):
    with pytest.raises(InputError, match=message):
        ESTIMATORS[name](np.ones((4, 8)), np.ones(4), blocks)


@pytest.mark.parametrize("name", ["irls", "amp", "ed_amp_js", "pc_sbl", "block_sbl", "vamp"])
def test_iteration_limit_is_reported(name, make_case):
    case = make_case(9, 60)
    result = ESTIMATORS[name](case.A, case.y, max_iterations=2)
    assert not result.converged
    assert "max_iterations=2" in result.message


def test_arguments_are_left_alone(make_case):
    case = make_case(10, 60)
    case.A.flags.writeable = case.y.flags.writeable = False
    assert all(case.error(method(case.A, case.y)) < 1e-4 for method in ESTIMATORS.values())


def test_real_matrix_with_complex_data(make_case):
    case = make_case(11, 60)
    assert np.allclose(recovery.ir1(case.A, 1j * case.y).x, 1j * case.x)
