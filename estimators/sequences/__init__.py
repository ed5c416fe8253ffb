"""Designers of chip sequences that pass a message band and notch an interferer band.

Every designer is called as ``designer(length, message, interferer)``. Bins are those of the
unitary DFT, counted from 0 (DC), so a sequence of N chips has total power N. Bin k of a real
sequence has the magnitude of bin N - k; list only one of the two.

The problem and Algorithm 1 are from Mo and Duarte, "Design of Spectrally Shaped Binary Sequences
via Randomized Convex Relaxation". Equation numbers refer to that paper.
"""

from collections.abc import Callable

from subnyq.estimators.sequences._bands import MAX_LENGTH, Bands, ShapedSequence, spectrum
from subnyq.estimators.sequences._baselines import exhaustive, m_sequence, random
from subnyq.estimators.sequences._hardware import Hardware, evaluate
from subnyq.estimators.sequences._iterative import lpnn, shape
from subnyq.estimators.sequences._relaxation import Relaxation, eigenvector, relax, sdr
from subnyq.estimators.sequences._tabu import tabu

ESTIMATORS: dict[str, Callable[..., ShapedSequence]] = {
    "random": random,
    "m_sequence": m_sequence,
    "eigenvector": eigenvector,
    "shape": shape,
    "lpnn": lpnn,
    "sdr": sdr,
    "exhaustive": exhaustive,
    "tabu": tabu,
}

__all__ = [
    "ESTIMATORS",
    "MAX_LENGTH",
    "Bands",
    "Hardware",
    "Relaxation",
    "ShapedSequence",
    "eigenvector",
    "evaluate",
    "exhaustive",
    "lpnn",
    "m_sequence",
    "random",
    "relax",
    "sdr",
    "shape",
    "spectrum",
    "tabu",
]
