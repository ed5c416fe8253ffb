"""The back end of a swept tuner: windowed FFTs and an energy detector, as in a spectrum analyser.

Time is in Nyquist samples and frequency in cycles a sample, as for `multiband`.
"""

from subnyq.estimators.swept._analyser import analyse_sweeps as analyse_sweeps
from subnyq.estimators.swept._sweep import Sweep as Sweep
