"""All that the back end gets: the bitstream, and what a real receiver knows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from subnyq.emulator.core.bitstream import Bytes, Packets, decode_packets
from subnyq.emulator.core.design import CoreDesign
from subnyq.errors import InputError

__all__ = ["MAIN", "Capture"]

MAIN = "main"


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture:
    """One acquisition. It holds neither the scene nor the errors of the hardware.

    Attributes:
        scenario: The scenario's name.
        design: The nominal settings by dotted path, LFSR seeds included.
        streams: The bytes from the link: ``main``, and any calibration records by name.
        known: What else the receiver knows, such as its AGC gain; plain JSON values.
    """

    scenario: str
    design: Mapping[str, Any]
    streams: Mapping[str, Bytes]
    known: Mapping[str, Any] = field(default_factory=dict)
    _decoded: dict[str, Packets] = field(default_factory=dict, init=False, repr=False)

    def packets(self, core: CoreDesign, stream: str = MAIN) -> Packets:
        """The valid packets of one stream, which `core` has framed."""
        if stream not in self.streams:
            raise InputError(f"the capture has no {stream!r} record")
        if stream not in self._decoded:
            self._decoded[stream] = decode_packets(self.streams[stream], core)
        return self._decoded[stream]

    def link_counts(self) -> Counter[str]:
        """What the decoder found in the streams that have been decoded so far."""
        counts = Counter[str]()
        for packets in self._decoded.values():
            counts.update(
                packets_received=len(packets.codes),
                crc_errors=packets.crc_errors,
                skipped_bytes=packets.skipped_bytes,
            )
        return counts
