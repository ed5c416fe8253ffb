"""The architectures that ``receiver.kind`` chooses from."""

from subnyq.scenarios.monitor.kinds.base import Kind
from subnyq.scenarios.monitor.kinds.demodulator import RandomDemodulator

KINDS: dict[str, Kind] = {
    "demodulator": RandomDemodulator(),
}
