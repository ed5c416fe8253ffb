"""Kernels give numba's answers, and a later process runs them without numba."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from subnyq._kernels import dispatch
from subnyq._numeric import kernel

MODULE = """
import numpy as np
from subnyq._numeric import kernel

@kernel
def _scale(x):
    return {factor} * x

@kernel
def scaled(x):
    if len(x) == 0:
        raise ValueError("nothing to scale")
    y = np.empty(len(x))
    for n in range(len(x)):
        y[n] = _scale(x[n])
    return y
"""
PROGRAM = """
import sys
import numpy as np
from own import scaled
try:
    scaled(np.zeros(0))
except ValueError as error:
    print(scaled(np.arange(3.0)), error, "numba" in sys.modules)
"""


def python(program, folder):
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", textwrap.dedent(program)]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_machine_code_is_kept_until_it_is_stale_or_damaged(tmp_path):
    if not dispatch._can_compile():
        pytest.skip("with this release of numba, kernels use numba's own cache")
    (tmp_path / "own.py").write_text(MODULE.format(factor=2))
    assert python(PROGRAM, tmp_path) == "[0. 2. 4.] nothing to scale True"
    assert python(PROGRAM, tmp_path) == "[0. 2. 4.] nothing to scale False"
    (tmp_path / "own.py").write_text(MODULE.format(factor=3))
    assert python(PROGRAM, tmp_path) == "[0. 3. 6.] nothing to scale True"
    (kept,) = (tmp_path / "cache").glob("*/*")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert python(PROGRAM, tmp_path) == "[0. 3. 6.] nothing to scale True"


@kernel
def _corner(x, shift=0):
    return x[0, 1] + shift


@kernel
def _same(value):
    return value


@kernel
def _larger(a, b):
    return max(_same(a), b)


def test_each_layout_and_type_gets_its_own_code():
    x = np.arange(12.0).reshape(3, 4)
    for view in (x, x.T, x[:, ::2], x.astype(np.int8)):
        assert _corner(view) == view[0, 1]
    assert _corner(x, shift=0.5) == 1.5
    for value in (-1, 2**63 + 1, True, (1, 0.5), (0.5, 1), "text"):
        assert repr(_same(value)) == repr(value)


def test_the_users_numba_still_works_after_a_compilation(monkeypatch, tmp_path):
    import numba

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert _larger(np.int16(2), np.int16(3)) == 3
    assert numba.njit(lambda a, b: max(a, b))(np.int16(5), np.int16(3)) == 5


def test_an_untested_numba_is_used_as_it_comes(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(dispatch, "_can_compile", lambda: False)
    assert _larger(2.5, 1.0) == 2.5
    assert not list(tmp_path.glob("*/*.kernel"))


def test_scipy_imports_whole_after_its_routines_were_used(tmp_path):
    program = """
        import sys
        from subnyq._scipy import lapack, special
        ours = special.stdtrit(9, 0.975), lapack.dpotrf([[4.0]])[0][0, 0]
        print({"scipy.special", "scipy.linalg"} & set(sys.modules))
        import scipy.linalg, scipy.special
        print(ours == (scipy.special.stdtrit(9, 0.975), scipy.linalg.cholesky([[4.0]])[0, 0]))
    """
    assert python(program, tmp_path).split() == ["set()", "True"]
