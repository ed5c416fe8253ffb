"""The names within one Verilog module: its nets, constants and tables."""

from collections.abc import Sequence

from myhdl import SignalType, intbv

from subnyq.hdl._myhdl import Wire
from subnyq.hdl.conversion.verilog.values import (
    Net,
    UnsupportedError,
    Value,
    dimension,
    literal,
)

# The keywords of Verilog and SystemVerilog that make plausible names in Python.
_RESERVED = """
before begin bins bit buf byte case cell chandle checker config const context cover cross default
design disable dist edge end event expect export final force fork function initial inout input
inside instance int integer join large let library local logic matches medium new null output
packed parameter priority program property pure rand real ref reg release repeat restrict sequence
signed small soft solve static string strong table tagged task this time type unique unsigned until
use var void wait weak wire within
"""


def shaped_like(name: str, value: object) -> Net:
    """A net that holds `value`, a bool or an ``intbv`` with limits."""
    if isinstance(value, bool):
        return Net(name, 1)
    if not isinstance(value, intbv) or not len(value):
        raise UnsupportedError(f"{name} is neither a bool nor a sized intbv")
    return Net(name, len(value), value.min < 0)


class Scope:
    """Hands out names, and gathers the declarations of the constants that were really used."""

    def __init__(self) -> None:
        self.nets: dict[int, Net] = {}
        self.drivers: dict[Net, str] = {}
        self.constants: list[str] = []
        self.tables: list[str] = []
        self._names = set(_RESERVED.split())
        self._declared: dict[tuple[object, ...], str] = {}

    def fresh(self, name: str) -> str:
        """`name`, with underscores added until nothing else in the module has it."""
        while name in self._names:
            name += "_"
        self._names.add(name)
        return name

    def local(self, name: str) -> str:
        """A name within one process, which hides none of the module's."""
        while name in self._names:
            name += "_"
        return name

    def net(self, name: str, signal: Wire) -> Net:
        """The net of a signal or of a list of signals, called `name` when it is first met."""
        if id(signal) not in self.nets:
            word = signal if isinstance(signal, SignalType) else signal[0]
            if type(word) is not SignalType and not hasattr(word, "isasync"):
                raise UnsupportedError(f"{name} is a {type(word).__name__}")
            net = shaped_like(self.fresh(name), word.val)
            net.depth = 0 if word is signal else len(signal)
            self.nets[id(signal)] = net
        return self.nets[id(signal)]

    def named(self, name: str, number: int) -> Value:
        """A constant, which becomes a ``localparam`` for each width at which it is used."""

        def declared(width: int) -> str:
            key = (name, number, width)
            if key not in self._declared:
                suffix = f"_{width}B" if width else "_INT"
                self._declared[key] = self.fresh(name + suffix * (name in self._names))
                kind = dimension(width) if width else "integer "
                value = literal(number, width) if width else number
                self.constants.append(f"localparam {kind}{self._declared[key]} = {value};")
            return self._declared[key]

        return Value(number, number, declared, integer=lambda: declared(0))

    def table(self, name: str, entries: Sequence[int], address_bits: int, width: int) -> str:
        """The name of a function that looks `entries` up, as words of `width` bits."""
        key = (name, tuple(entries), width)
        if key not in self._declared:
            function = self._declared[key] = self.fresh(name)
            self.tables += [
                f"function {dimension(width)}{function}(input {dimension(address_bits)}entry);",
                "    case (entry)",
                *(
                    f"        {literal(index, address_bits)}: {function} = {literal(entry, width)};"
                    for index, entry in enumerate(entries)
                    if entry
                ),
                f"        default: {function} = {literal(0, width)};",
                "    endcase",
                "endfunction",
                "",
            ]
        return self._declared[key]
