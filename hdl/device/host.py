"""The bench's end of the line: a core that lives behind a serial port."""

import secrets
import time
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

from subnyq._checks import check_integer, check_number
from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.emulator.core.protocol import Core, CoreFactory
from subnyq.errors import InputError, ToolError
from subnyq.hdl.device import protocol
from subnyq.hdl.device.protocol import Frame, FrameReader, Identity, pack, record_bytes, unpack

if TYPE_CHECKING:
    from serial import Serial

_POLL = 0.01
_QUIET = 0.05  # three times the latency timer of a USB adapter
_MOST_DIFFERENCES = 6


def device_factory(
    url: str, *, baud: int = 115200, timeout: float = 2.0, retries: int = 5
) -> CoreFactory:
    """What starts a core on the device at `url`, a port or a pyserial URL. It can be pickled.

    Args:
        timeout: Seconds to wait for a reply, on top of the time that the bytes take at `baud`.
        retries: How often one request may be sent again.
    """
    if not isinstance(url, str) or not url.strip():
        raise InputError(f"a device must be a port such as /dev/ttyUSB0 or a URL, not {url!r}")
    return partial(
        _connect,
        url=url,
        baud=check_integer("baud", baud, 50, 10**9),
        timeout=check_number("timeout", timeout, 0.001, 86400),
        retries=check_integer("retries", retries, 0, 1000),
    )


def _connect(design: CoreDesign, *, url: str, baud: int, timeout: float, retries: int) -> Core:
    try:
        import serial
    except ImportError:
        raise ToolError("a device needs pyserial: pip install 'subnyq[device]'") from None
    try:
        port = serial.serial_for_url(url, baudrate=baud, timeout=_POLL, exclusive=True)
    except (ValueError, KeyError, TypeError) as error:  # how pyserial's URL parsers fail
        raise InputError(f"cannot open the device {url} at {baud} baud: {error}") from None
    except OSError as error:
        raise ToolError(f"cannot open the device {url}: {error.strerror or error}") from None
    try:
        return DeviceCore(design, port, timeout=timeout, retries=retries)
    except BaseException:
        port.close()
        raise


class DeviceCore(Core):
    """Shakes hands over the open `port`, whose reads must time out within a few milliseconds.

    Attributes:
        faults: The attempts that failed so far, by cause.
    """

    def __init__(self, design: CoreDesign, port: "Serial", *, timeout: float, retries: int) -> None:
        super().__init__(design)
        self.faults = Counter[str]()
        self._port, self._timeout, self._retries = port, timeout, retries
        self._name = f"the device {port.port}"
        self._byte_time = protocol.BITS_PER_BYTE / port.baudrate
        # A fresh first number, so that no reply left from an earlier session passes for ours.
        self._number = secrets.randbelow(protocol.NUMBERS)
        self._cycle, self._in_step = 0, True
        widest = max(record_bytes(design.inputs), record_bytes(design.outputs))
        self._block = min(self._shake_hands().block_cycles, protocol.LONGEST_PAYLOAD // widest)
        if not str(port.port).lower().startswith("rfc2217:"):  # which has a limit of its own
            port.write_timeout = timeout + 2 * self._block * widest * self._byte_time

    def step(self, inputs: Signals) -> Signals:
        inputs = self._checked(inputs)
        for port in self.design.inputs:
            if (highest := int(inputs[port.name].max(initial=0))) >> port.width:
                raise InputError(f"input {port.name} must fit {port.width} bits, not be {highest}")
        if not self._in_step:
            raise ToolError(f"{self._name} was lost in an earlier block: start a new core")
        self._in_step, records = False, []
        for first in range(0, inputs["rst"].size, self._block):
            block = {name: values[first : first + self._block] for name, values in inputs.items()}
            records.append(self._run_block(block))
        self._in_step = True
        return unpack(self.design.outputs, b"".join(records))

    def close(self) -> None:
        self._port.close()

    def _shake_hands(self) -> Identity:
        payload = self._request(protocol.HELLO, b"", protocol.IDENTITY, None, "the handshake")
        try:
            identity = Identity.decode(payload)
        except ToolError as error:
            raise ToolError(f"{self._name} {error}") from None
        if differences := identity.differences(self.design):
            more = len(differences) - _MOST_DIFFERENCES
            named = differences[:_MOST_DIFFERENCES] + [f"{more} more"] * (more > 0)
            raise InputError(f"{self._name} holds another design: {'; '.join(named)}")
        return identity

    def _run_block(self, inputs: Signals) -> bytes:
        cycles, what = inputs["rst"].size, f"the block from cycle {self._cycle}"
        size = cycles * record_bytes(self.design.outputs)
        payload = pack(self.design.inputs, inputs)
        records = self._request(protocol.STEP, payload, protocol.OUTPUTS, size, what)
        if len(records) != size:
            raise ToolError(f"{self._name} answered {what} with {len(records)} bytes, not {size}")
        self._cycle += cycles
        return records

    def _request(
        self, kind: int, payload: bytes, answer: int, size: int | None, what: str
    ) -> bytes:
        """The payload of the reply. A repeat keeps its number, by which the device knows it."""
        self._number = (self._number + 1) % protocol.NUMBERS
        request, faults = Frame(kind, self._number, payload).encode(), Counter[str]()
        for _ in range(1 + self._retries):
            try:
                reply = self._attempt(request, size)
            except OSError as error:
                raise ToolError(f"{self._name} was lost during {what}: {error}") from None
            if isinstance(reply, str):
                faults[reply] += 1
                self.faults[reply] += 1
            elif reply.kind == answer:
                return reply.payload
            elif reply.kind == kind:
                raise ToolError(f"{self._name} only echoes: is its TX wired to its RX?")
            else:
                raise ToolError(
                    f"{self._name} refused {what}: it was reset, or another program is using it"
                )
        causes = ", ".join(f"{cause} ({count} x)" for cause, count in faults.items())
        raise ToolError(
            f"{self._name} did not answer {what}: {causes}. Check its power and wiring, and that "
            f"it runs at {self._port.baudrate} baud"
        )

    def _attempt(self, request: bytes, size: int | None) -> Frame | str:
        """The reply, whose payload should have `size` bytes, or else what went wrong."""
        longest = protocol.LONGEST_IDENTITY if size is None else size
        reader, received, fault = FrameReader(max(longest, len(request))), 0, ""
        sent = time.monotonic() + len(request) * self._byte_time
        self._port.write(request)
        deadline = sent + self._timeout + 2 * (longest + protocol.OVERHEAD) * self._byte_time
        heard = sent
        while True:
            now = time.monotonic()  # before the read, so that a stalled host sees what has come
            missing = (size or 0) + protocol.OVERHEAD - received
            data = self._port.read(max(1, missing, self._port.in_waiting))
            received += len(data)
            for frame in reader.feed(data):
                if frame is None:
                    fault = fault or "damaged reply"
                elif frame.kind == protocol.DAMAGED:
                    fault = "damaged request"
                elif frame.number == self._number:
                    return frame
            if data:
                heard = max(sent, time.monotonic())
            # The bridge does not listen while it talks, so a repeat waits for a quiet line.
            if fault and now > heard + _QUIET + 2 * self._byte_time:
                return fault
            if now > deadline:
                late = f"time-out after {self._timeout:g} s"
                return fault or (f"{late} with bytes but no reply" if received else late)
