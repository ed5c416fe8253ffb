"""What looks wrong with a core's chips and strobe, told from a clean run of it."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.core.bits import from_bits, to_bits
from subnyq.emulator.core.design import Signals
from subnyq.emulator.core.identify import identify
from subnyq.emulator.core.protocol import Core
from subnyq.emulator.core.transactions import ChipSequence
from subnyq.errors import SubnyqError
from subnyq.hdl.simulators.base import UndefinedError
from subnyq.hdl.user.core import UserCore

_LONGEST_SHIFT = 8  # chips, or clocks, that are searched
_BLOCK_CHIPS = 1 << 15


def clean_chips(core: Core, count: int) -> NDArray[np.uint64]:
    """Reset `core`, and give its first `count` chip words, without codes or faults."""
    _reset(core)
    blocks = [min(_BLOCK_CHIPS, count - first) for first in range(0, count, _BLOCK_CHIPS)]
    chips = [core.step(_chip_inputs(core, block, 0))["chips"] for block in blocks]
    pace = core.design.cycles_per_chip
    return np.concatenate([np.zeros(0, np.uint64), *(block[pace - 1 :: pace] for block in chips)])


def _reset(core: Core) -> None:
    inputs = _idle(core, 1 + core.design.setup_cycles)
    inputs["rst"][0] = 1
    core.step(inputs)


def _idle(core: Core, cycles: int) -> Signals:
    ports = core.design.inputs
    return {port.name: np.full(cycles, port.name == "tx_ready", np.uint64) for port in ports}


def _chip_inputs(core: Core, count: int, pause: int) -> Signals:
    pace = core.design.cycles_per_chip + pause
    inputs = _idle(core, count * pace)
    inputs["enable"][pace - 1 :: pace] = 1
    return inputs


@dataclass(frozen=True)
class _Likeness:
    """How chips must be changed to be the model's."""

    inverted: bool
    reversed: bool
    late: int


def explain_chips(core: Core, signal: str, *, stressed: bool = False) -> list[str]:
    """Sentences on how `core`, whose `signal` was wrong, differs from the model. Resets it.

    A fault in another signal counts too, since a late strobe brings its codes at a wrong time.
    """
    design = core.design
    if not isinstance(core, UserCore):
        return []
    count = max(3 * design.window, 96) + 2 * _LONGEST_SHIFT
    try:
        _reset(core)
        # Pauses let an output settle that comes some clocks late.
        seen = core.step(_chip_inputs(core, count, 0 if core.is_steady else _LONGEST_SHIFT))
    except UndefinedError as error:
        seen = error.outputs
    except SubnyqError:
        return []
    if len(seen["chips"]) < count:
        return []
    chips, strobe = (seen[name].reshape(count, -1) for name in ("chips", "strobe"))
    due_chips, due_strobe = ChipSequence(design).advance(count)
    sentences, late = [], 0
    if design.drive and core.conventions.chips.source != "core":
        due_chips ^= np.uint64(core.conventions.chips.flip(design))
        like = _likeness(chips[:, -1], due_chips, design.drive.width)
        sentences += _chip_advice(core, chips[:, -1], like)
        late = like.late if like else 0
    if design.gate is None:
        sentences += _strobe_advice(core, strobe, late)
    if sentences or signal not in ("chips", "strobe"):
        return sentences
    if stressed and core.is_adapted:
        return [f"in a clean run {signal} is right, so a pause or a reset has upset it"]
    return _timing_advice(core, signal, chips if signal == "chips" else strobe, due_strobe)


def _likeness(chips: NDArray[np.uint64], due: NDArray[np.uint64], width: int) -> _Likeness | None:
    shifts = sorted(range(-_LONGEST_SHIFT, _LONGEST_SHIFT + 1), key=abs)
    for late, is_reversed, is_inverted in product(shifts, (False, True), (False, True)):
        bits = to_bits(chips[max(late, 0) :], width)[:, :: -1 if is_reversed else 1]
        changed, wanted = from_bits(bits ^ np.uint8(is_inverted)), due[max(-late, 0) :]
        length = len(chips) - abs(late)
        if np.array_equal(changed[:length], wanted[:length]):
            return _Likeness(is_inverted, is_reversed, late)
    return None


def _chip_advice(core: UserCore, chips: NDArray[np.uint64], like: _Likeness | None) -> list[str]:
    told = core.conventions.chips
    if len(np.unique(chips)) == 1:
        return [f"the chips stay at {chips[0]:#x}: check enable, the reset's polarity and the ties"]
    if like is None or told.latency * told.per_clock + like.late < 0:
        assert core.design.drive
        width = core.design.drive.width
        found = identify(chips ^ np.uint64(((1 << width) - 1) * (told.one == "+1")), width)
        turned = ", once chips.order has turned it round" * (told.order == "msb_first")
        return [
            f"the chips are not those of [lfsr], but {found}{turned}"
            if found
            else "the chips are not those of [lfsr], nor of any one LFSR",
            'to have the back end use them as they are, set [core.chips] source = "core"',
        ]
    faults, keys = [], []
    if like.inverted:
        faults.append("inverted")
        keys.append(f"inverted = {str(not told.inverted).lower()}")
    if like.reversed:
        faults.append("in the other bit order")
        keys.append(f'order = "{"lsb" if told.order == "msb_first" else "msb"}_first"')
    if like.late:
        faults.append(_shifted(like.late))
        keys.append(f"latency = {told.latency + like.late // told.per_clock}")
    return [_advice(f"the chips are {' and '.join(faults)}", "chips", ", ".join(keys))] * bool(keys)


def _strobe_advice(core: UserCore, strobe: NDArray[np.uint64], chips_late: int) -> list[str]:
    told, window = core.conventions, core.design.window
    latency = told.chips.latency if told.strobe.latency is None else told.strobe.latency
    at = np.flatnonzero(strobe[:, -1])
    if len(at) < 2:
        fault = "the strobe is never high while enable is"
        if told.strobe.pulse or not (strobe.any() or core.is_adapted):
            return [f"{fault}: check its port, its polarity and the length of the window"]
        return [_advice(f"{fault}, but may pulse after it", "strobe", _pulse_keys(latency + 1))]
    if (spacing := int(np.median(np.diff(at)))) != window:
        turned = "; is it active low?" if spacing == 1 else ""
        return [f"the core strobes every {spacing} chips, but the window has {window}{turned}"]
    late = (int(at[-1]) + 1 + window // 2) % window - window // 2
    if late == (chips_late if told.strobe.latency is None else 0):
        return []
    fault, latency = f"the strobe is {_shifted(late)}", latency + late // told.chips.per_clock
    if latency < 0:
        return [f"{fault}: it must be high in the last chip of a window"]
    # A core's own chips cannot be told late, so they are taken to come with its strobe.
    is_shared = (
        told.strobe.latency is None and told.chips.source == "core" and not told.chips.latency
    )
    return [_advice(fault, "chips" if is_shared else "strobe", f"latency = {latency}")]


def _timing_advice(
    core: UserCore, signal: str, values: NDArray[np.uint64], due_strobe: NDArray[np.uint64]
) -> list[str]:
    """For an output that is right at each enable when there are pauses before it."""
    if core.is_adapted:
        delay = core.conventions.chips.delay + 1
        fault = f"with pauses between the chips, {signal} is right, so it may be some clocks late"
        return [] if core.is_steady else [_advice(fault, "chips", f"delay = {delay}")]
    if signal == "strobe" and due_strobe.any() and not values[:, :-1].any():
        return [_advice("the strobe is high only together with enable", "strobe", "pulse = true")]
    if late := int(np.count_nonzero((values != values[:, -1:]).any(axis=0))):
        fault = f"{signal} changes {late} clock{'s' * (late > 1)} late"
        return [_advice(fault, "chips", f"delay = {late}")]
    return []


def _pulse_keys(latency: int) -> str:
    return f"pulse = true, latency = {latency}"


def _shifted(late: int) -> str:
    return f"{abs(late)} chip{'s' * (abs(late) > 1)} {'late' if late > 0 else 'early'}"


def _advice(fault: str, table: str, keys: str) -> str:
    return f"{fault}; if the design means that, set [core.{table}] {keys}"
