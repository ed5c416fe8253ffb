"""The architectures that ``receiver.kind`` chooses from."""

from subnyq.scenarios.monitor.kinds.base import Kind
from subnyq.scenarios.monitor.kinds.demodulator import RandomDemodulator
from subnyq.scenarios.monitor.kinds.nyquist import Nyquist
from subnyq.scenarios.monitor.kinds.swept import SweptTuner

KINDS: dict[str, Kind] = {
    "demodulator": RandomDemodulator(),
    "nyquist": Nyquist(),
    "swept": SweptTuner(),
}
