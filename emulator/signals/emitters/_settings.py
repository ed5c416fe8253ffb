"""What a user says about an emitter."""

from typing import ClassVar, Literal

from subnyq.emulator.parameters import Block, Stimulus, parameter
from subnyq.emulator.parameters.group import Group
from subnyq.errors import InputError

Kind = Literal[
    "tone", "bpsk", "qpsk", "qam16", "ofdm", "gfsk", "fm", "chirp", "radar", "noise", "recording"
]
KEYED = frozenset({"bpsk", "qpsk", "qam16", "ofdm", "gfsk"})


class EmitterSettings(Stimulus):
    """One transmitter."""

    kind: Kind = parameter("qpsk", "The modulation.")
    level: float = parameter(
        -40.0, "Mean power while it is on, at the antenna.", unit="dBm", low=-250, high=100
    )
    frequency: float | Literal["random"] = parameter(
        "random",
        "Its centre, from the centre of an I/Q band or from 0 Hz of a real one. random: anywhere "
        "clear of the others, anew in each trial.",
        unit="Hz",
    )
    relative_to: str = parameter("", "The emitter from which `frequency` counts, if any.")
    bandwidth: float | None = parameter(
        None, "The width that it occupies; if none, 1/32 of the band.", unit="Hz", low=1e-12
    )
    start: float | Literal["random"] = parameter(
        0.0, "When it comes on. random: anywhere that it fits the record.", unit="s", low=0
    )
    duration: float | None = parameter(
        None, "How long it stays; if none, to the end.", unit="s", low=0
    )
    duty_cycle: float | None = parameter(
        None, "The share of each period in which it sends; if none, 1, or 0.1 for radar.",
        low=1e-9, high=1,
    )  # fmt: skip
    period: float | None = parameter(
        None,
        "From one burst to the next, or of a chirp's sweep up and down; if none, a quarter of the "
        "record.",
        unit="s", low=1e-15,
    )  # fmt: skip
    rolloff: float = parameter(
        0.25, "Of the root-raised-cosine pulses of bpsk, qpsk and qam16.", low=0.1, high=1
    )
    file: str = parameter("", "The file that a recording plays, once.")


class Emitters(Group):
    """The transmitters on the air: ``emitter.NAME.FIELD``, for any NAME."""

    member: ClassVar[type[Block]] = EmitterSettings

    def check(self) -> None:
        self.check_members("emitter")
        members = self.members()
        for name, emitter in members.items():
            if (emitter.kind == "recording") != bool(emitter.file):
                raise InputError(
                    f"emitter.{name}.file must be given for the kind recording and for no other, "
                    f"not {emitter.file!r} for {emitter.kind}"
                )
            if not (anchor := emitter.relative_to):
                continue
            if anchor not in members or members[anchor].relative_to:
                raise InputError(
                    f"emitter.{name}.relative_to must name an emitter that is not relative "
                    f"itself, not {anchor!r}"
                )
            if emitter.frequency == "random":
                raise InputError(
                    f"emitter.{name}.frequency must be an offset from {anchor}, not random"
                )
