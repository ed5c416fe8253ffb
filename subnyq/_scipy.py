"""SciPy's compiled routines. Importing their packages takes longer than dozens of trials."""

from importlib import import_module
from typing import Any

from subnyq._unpackaged import unpackaged


class _Routines:
    """The names of the module `public`, taken from the extension `home` wherever it has them."""

    def __init__(self, public: str, home: str) -> None:
        self._public, self._home = public, home

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        import_module("scipy")  # tells the extensions where their libraries are
        try:
            routine = getattr(unpackaged(self._home), name)
        except (ImportError, AttributeError):
            routine = getattr(import_module(self._public), name)
        setattr(self, name, routine)
        return routine


blas = _Routines("scipy.linalg.blas", "scipy.linalg._fblas")
lapack = _Routines("scipy.linalg.lapack", "scipy.linalg._flapack")
special = _Routines("scipy.special", "scipy.special._ufuncs")
