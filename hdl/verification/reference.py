"""What a core should put out: the model's outputs, but for what is the core's own to choose."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from subnyq.emulator.core.design import Signals
from subnyq.emulator.core.model import ModelCore
from subnyq.emulator.core.protocol import Core
from subnyq.hdl.user.core import UserCore
from subnyq.hdl.user.layout import gain_bits


class Reference:
    """The model beside `core`. With `stream` its link never waits, so it drops no packet.

    A core with a chip source of its own must give the same chips after every reset. A core that
    is compared as a stream may steer its controls by any law, but must report the gain that it set.

    Attributes:
        is_exact: Whether chips, strobe and controls are all the model's.
    """

    def __init__(self, core: Core, *, stream: bool) -> None:
        self._design = design = core.design
        self._stream = stream
        self._own_chips = isinstance(core, UserCore) and core.conventions.chips.source == "core"
        self._flip = core.conventions.chips.flip(design) if isinstance(core, UserCore) else 0
        self._own = [port.name for port in design.control_ports] if stream else []
        self._own += ["strobe"] if self._own_chips and design.gate else []
        self._gain_bits = gain_bits(design) if stream else 0
        if self._gain_bits:
            design = replace(design, processor=None, adc_bits=design.code_bits, controls=())
        self._model = ModelCore(design)
        self.is_exact = not (self._own or self._own_chips or self._flip)
        self._gains = self._chips = np.zeros(0, np.uint64)
        self._known = 0
        self._position: int | None = None  # in the chips since reset

    def step(self, inputs: Signals, outputs: Signals) -> Signals:
        """The right outputs for `inputs`, to which the core has answered with `outputs`."""
        given = dict(inputs)
        if self._stream:
            given["tx_ready"] = np.ones_like(inputs["rst"])
        own = {name: outputs[name] for name in self._own}
        if self._gain_bits:
            given["adc_data"] = inputs["adc_data"] << np.uint64(self._gain_bits)
        if self._own_chips:
            own["chips"] = outputs["chips"].copy()
        ends = np.flatnonzero(inputs["rst"]) + 1
        for start, stop in zip([0, *ends], [*ends, None], strict=True):
            enables = start + np.flatnonzero(inputs["enable"][start:stop])
            if self._own_chips:
                own["chips"][enables] = self._as_before(outputs["chips"][enables])
            if self._gain_bits:
                gains = outputs["gain"][enables[outputs["strobe"][enables] != 0]]
                entering = start + np.flatnonzero(inputs["adc_valid"][start:stop])
                given["adc_data"][entering] |= self._next_gains(gains, len(entering))
            if stop is not None:
                self._gains, self._position = self._gains[:0], 0
        model = self._model.step(given)
        return {**model, "chips": model["chips"] ^ np.uint64(self._flip), **own}

    def _next_gains(self, at_strobes: NDArray[np.uint64], count: int) -> NDArray[np.uint64]:
        gains = np.append(self._gains, np.repeat(at_strobes, self._design.channels))
        self._gains = gains[count:]
        return np.pad(gains[:count], (0, max(0, count - len(gains))))

    def _as_before(self, chips: NDArray[np.uint64]) -> NDArray[np.uint64]:
        """The chips that first came at this place after a reset."""
        if (start := self._position) is None:
            return chips
        self._position = stop = start + len(chips)
        if stop > len(self._chips):
            self._chips = np.pad(self._chips, (0, stop))
        if stop > self._known:
            self._chips[self._known : stop], self._known = chips[self._known - start :], stop
        return self._chips[start:stop]
