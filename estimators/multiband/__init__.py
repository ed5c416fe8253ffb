"""Recovery and detection of signals that lie on no grid, from any linear receiver.

`multiband` takes the measurements and the receiver's `Response`. Time is in Nyquist samples and
frequency in cycles a sample. docs/multiband.md explains the method.
"""

from subnyq.estimators.multiband._ctf import ctf_music, ctf_somp
from subnyq.estimators.multiband._demodulator import ChipStream as ChipStream
from subnyq.estimators.multiband._demodulator import Demodulator
from subnyq.estimators.multiband._emitters import Detection
from subnyq.estimators.multiband._periodic import Periodic
from subnyq.estimators.multiband._response import Response
from subnyq.estimators.multiband._ruler import ruler
from subnyq.estimators.multiband._sampler import Sampler
from subnyq.estimators.multiband._survey import Survey, multiband

__all__ = [
    "Demodulator",
    "Detection",
    "Periodic",
    "Response",
    "Sampler",
    "Survey",
    "ctf_music",
    "ctf_somp",
    "multiband",
    "ruler",
]
