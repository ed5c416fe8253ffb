"""The one protocol behind which every core runs: model, MyHDL, a simulator or a board."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from subnyq.emulator.core.design import CoreDesign, Signals
from subnyq.errors import InputError

__all__ = ["Core", "CoreFactory"]


class Core(ABC):
    """A running core, advanced a block of cycles per call. Use it as a context manager.

    Attributes:
        follows_model: Whether its chips and strobes are known to be the model's. The analog side
            may then run ahead on those, and they are checked. Any other core is stepped from
            strobe to strobe. Both get every code in the same cycle.
        adc_latency: Chips by which it gets its codes later than the receiver's graph says.
    """

    follows_model = False
    adc_latency = 0

    def __init__(self, design: CoreDesign) -> None:
        self.design = design

    @property
    def drain_cycles(self) -> int:
        """Cycles after its last code by which every byte has left, with ``tx_ready`` high."""
        return self.design.drain_cycles

    @abstractmethod
    def step(self, inputs: Signals) -> Signals:
        """Run one cycle for each element of the arrays in `inputs`, which has every input port.

        Element i of an output is its value just before rising edge i, the edge that samples
        element i of the inputs. Outputs depend on registers alone, and mean nothing until ``rst``
        has been high for one edge.
        """

    def close(self) -> None:  # noqa: B027 - a core without resources needs no override
        """Release the simulator or device."""

    def _checked(self, inputs: Signals) -> Signals:
        """The input ports as uint64 arrays of one length. Values must fit their ports."""
        try:
            arrays = {
                port.name: np.ascontiguousarray(inputs[port.name], np.uint64)
                for port in self.design.inputs
            }
        except KeyError as missing:
            raise InputError(f"inputs must hold every input port, but lack {missing}") from None
        cycles = (arrays["rst"].size,)
        for name, array in arrays.items():
            if array.shape != cycles:
                raise InputError(f"input {name} must have shape {cycles}, not {array.shape}")
        return arrays

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


CoreFactory = Callable[[CoreDesign], Core]
"""Starts a core for a design; ``ModelCore`` is one."""
