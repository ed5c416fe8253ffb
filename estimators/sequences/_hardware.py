"""What a real mixer and low-pass make of a sequence, in a form that a search can update."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_number
from subnyq._numeric import Array, ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.sequences._bands import (
    MAX_TABLE,
    NULL,
    REPORT_POINTS,
    Bands,
    ShapedSequence,
    around,
)


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """The errors that a sequence must withstand, each in either direction, and the low-pass.

    What each error lets through the notch adds as a power, as for errors of unknown sign.

    Args:
        duty_cycle_error: Odd chip edges are late and even ones early by this share of a chip.
        edge_asymmetry: Delay of rising edges behind falling ones, in chips.
        leak: Share of its voltage that the integrator loses in a chip.
        offset: How far in bins a blocker may lie beyond the notch.
        low_pass: The weight of each chip in an output sample, the latest first, with the sum N. By
            default the N ones of an integrator that is dumped once a period.

    Raises:
        InputError: A value is out of range.

    Example:
        >>> Hardware(duty_cycle_error=0.05).leak
        0.0
    """

    duty_cycle_error: float = 0.0
    edge_asymmetry: float = 0.0
    leak: float = 0.0
    offset: float = 0.0
    low_pass: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_number("duty_cycle_error", self.duty_cycle_error, 0, 0.2)
        check_number("edge_asymmetry", self.edge_asymmetry, 0, 0.5)
        check_number("leak", self.leak, 0, 0.5)
        check_number("offset", self.offset, 0, 0.5)
        if len(self.low_pass):
            weights = check_array("low_pass", self.low_pass, ndim=1).real
            object.__setattr__(self, "low_pass", tuple(weights.tolist()))
            if self.leak:
                raise InputError(f"leak must be 0 with a low_pass of its own, not {self.leak}")

    def weights(self, length: int) -> FloatArray:
        """The low-pass's weights over whole periods of `length` chips, the earliest first."""
        latest_first = np.array(self.low_pass) if len(self.low_pass) else np.ones(length)
        return np.pad(latest_first, (0, -len(latest_first) % length))[::-1]

    def gains(self, chips: Array, bins: Array) -> FloatArray:
        """Power gain without errors at `bins`, which may be fractional, less a chip's droop."""
        rows = _folded(self.weights(len(chips)), np.asarray(bins, float), len(chips))
        return np.asarray(np.abs(rows @ chips) ** 2)


class Response:
    """The gains at some points of both bands, as rows that multiply a sequence's features.

    Attributes:
        message: Shape (points, N); multiplies the chips.
        notch: Shape (points, terms, N). The power at a point is the sum over its terms.
        has_edges: Whether the last term multiplies ``chips[n] chips[n - 1] - 1``, not the chips.
    """

    def __init__(self, bands: Bands, hardware: Hardware, message_width: float, points: int) -> None:
        length, weights = bands.length, hardware.weights(bands.length)
        passed, notched = (
            np.unique(around(np.where(2 * bins > length, bins - length, bins), width, points))
            for bins, width in (
                (bands.message, check_number("message_width", message_width, 0, 1)),
                (bands.interferer, bands.notch_width + 2 * hardware.offset),
            )
        )
        if (rows := len(passed) + 4 * len(notched)) * length > MAX_TABLE:
            raise InputError(
                f"message and interferer may take {MAX_TABLE // length} rows at length {length}, "
                f"not {rows}; shorten the sequence or narrow the bands"
            )
        self.message = _folded(weights, passed, length)
        cycles, index = notched[:, None] / length, np.arange(len(weights))
        terms = [_folded(weights, notched, length)]
        if hardware.duty_cycle_error:  # every second chip is longer
            share = 2 * hardware.duty_cycle_error * np.cos(np.pi * cycles) / np.sinc(cycles)
            terms.append(share * _folded(weights * (-1) ** index, notched, length))
        if hardware.leak:
            kept = (1 - hardware.leak) ** index[::-1]
            terms.append(_folded(kept / kept.mean() - 1, notched, length))
        self.has_edges = hardware.edge_asymmetry > 0
        if self.has_edges:  # a pulse at each change, shared by the chips on its two sides
            sides = np.pad(np.convolve(weights, [1, 1]), (0, length - 1))
            share = hardware.edge_asymmetry / 4 / np.sinc(cycles)
            terms.append(share * _folded(sides, notched, length))
        self.notch = np.stack(terms, axis=1)

    def rejection_db(self, chips: Array) -> float:
        """The weakest point of the message over the strongest of the notch."""
        leaked = self.notch @ chips
        if self.has_edges:
            leaked[:, -1] = self.notch[:, -1] @ (chips * np.roll(chips, 1) - 1)
        weakest = float(np.abs(self.message @ chips).min())
        strongest = float(np.linalg.norm(leaked, axis=1).max())
        if weakest < NULL or strongest < NULL:
            return -math.inf if weakest < NULL else math.inf
        return 20 * math.log10(weakest / strongest)


def evaluate(
    chips: ArrayLike,
    message: Iterable[int],
    interferer: Iterable[int],
    *,
    notch_width: float = 0.0,
    message_width: float = 0.0,
    hardware: Hardware | None = None,
) -> ShapedSequence:
    """The figures of a sequence from elsewhere: +1 and -1, or complex of modulus 1.

    The options are those of `tabu`.
    """
    values = check_array("chips", chips, ndim=1)
    error = np.abs(np.abs(values) - 1)
    if error.max() > (1e-6 if np.iscomplexobj(values) else 0):
        worst = error.argmax()
        raise InputError(f"chips must have modulus 1, but chips[{worst}] is {values[worst]}")
    bands = Bands(values.size, message, interferer, notch_width)
    shaped, hardware = bands.judge(values), hardware or Hardware()
    if not message_width and hardware == Hardware():
        return shaped
    response = Response(bands, hardware, message_width, REPORT_POINTS // 4)
    return replace(shaped, rejection_db=response.rejection_db(values))


def _folded(weights: FloatArray, bins: FloatArray, length: int) -> ComplexArray:
    """Rows that sum `weights` times a tone at each of `bins` over the periods, chip by chip."""
    periods = weights.reshape(-1, length)
    turns = np.exp(2j * np.pi * np.outer(bins, np.arange(len(periods))))
    within = np.exp(2j * np.pi * np.outer(bins, np.arange(length)) / length)
    return np.asarray(turns @ periods * within / math.sqrt(length))
