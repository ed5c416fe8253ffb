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
_OPTIONAL = {part for kind in KINDS.values() for part in kind.parts or ()}
_PATTERN = ("lfsr.seed", "lfsr.polynomial")  # these also draw the patterns that a ROM holds


def lacks(kind: str, path: str) -> bool:
    """Whether the parameter `path` belongs to a part that only other kinds have."""
    parts, block = KINDS[kind].parts, path.partition(".")[0]
    return parts is not None and block in _OPTIONAL - {*parts} and path not in _PATTERN
