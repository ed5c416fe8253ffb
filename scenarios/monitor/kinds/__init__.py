"""The architectures that ``receiver.kind`` chooses from."""

from subnyq.scenarios.monitor.kinds.base import Kind
from subnyq.scenarios.monitor.kinds.demodulator import RandomDemodulator
from subnyq.scenarios.monitor.kinds.mwc import WidebandConverter
from subnyq.scenarios.monitor.kinds.nyquist import Nyquist
from subnyq.scenarios.monitor.kinds.samplers import Multicoset, Nonuniform
from subnyq.scenarios.monitor.kinds.swept import SweptTuner

KINDS: dict[str, Kind] = {
    "demodulator": RandomDemodulator(),
    "nonuniform": Nonuniform(),
    "multicoset": Multicoset(),
    "mwc": WidebandConverter(),
    "nyquist": Nyquist(),
    "swept": SweptTuner(),
}
