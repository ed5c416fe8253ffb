"""The digital core and the back end: from the bitstream to a map of vacant sub-channels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from subnyq._checks import check_array, check_integer
from subnyq._numeric import BoolArray, FloatArray
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.sim.bench import Progress
from subnyq.errors import CheckError
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.scenario import Estimator, call_with
from subnyq.scenarios.holes.front_end import frame_powers
from subnyq.scenarios.holes.settings import HolesSettings

IDLE = "idle"
_LONGEST_PACKET = 50
_JOINT_BLOCKS = 1 << 16  # decisions of a recording are solved together up to this size


@dataclass(frozen=True, kw_only=True, eq=False)
class Frames:
    """The measurements of one or more decisions.

    Attributes:
        y: In volts, shape (decisions, branches, frames).
        usable: False for each branch of a decision that has a lost or clipped frame.
        known: What the receiver knows of the band, as in the Capture.
    """

    y: FloatArray
    usable: BoolArray
    known: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class HoleMap(Result):
    """What a detector found.

    Attributes:
        vacant: Shape (decisions, sub-channels).
        probability: Of being occupied, in that shape, if the detector gives one.
        edges: The L + 1 borders of the sub-channels, in `unit` from `center_frequency`.
        samples: Samples of the input in one decision.
        margin: Sub-channels that `vacant_bands` leaves beside each one that is not vacant.
    """

    vacant: BoolArray
    probability: FloatArray | None
    edges: FloatArray
    unit: str
    center_frequency: float | None
    samples: int
    margin: int

    @property
    def always_vacant(self) -> BoolArray:
        """The sub-channels that, with their `margin` neighbours, are vacant in every decision."""
        padded = np.pad(self.vacant.all(axis=0), self.margin, constant_values=True)
        return np.asarray(sliding_window_view(padded, 2 * self.margin + 1).all(axis=1))

    def vacant_bands(self) -> list[tuple[float, float]]:
        """The runs of `always_vacant`, as (low, high)."""
        changes = np.flatnonzero(np.diff(self.always_vacant, prepend=False, append=False))
        return [(low, high) for low, high in self.edges[changes].reshape(-1, 2).tolist()]


def core_design(settings: HolesSettings) -> CoreDesign:
    """One PN generator, a strobe each window, and a whole number of packets for each frame."""
    branches = settings.graph.matrix().shape[0]
    return CoreDesign(
        name="holes",
        drive=LfsrDrive(settings.lfsr.register()),
        window=settings.window_chips,
        adc_bits=settings.adc.bits,
        channels=branches,
        packet_codes=max(n for n in range(1, _LONGEST_PACKET + 1) if branches % n == 0),
    )


def decode(design: HolesSettings, capture: Capture) -> Frames:
    """The frames of `capture`, less the offsets that its idle record shows."""
    frames = design.window.frames
    decisions = check_integer("the capture's decisions", capture.known.get("decisions"), 1)
    y, usable = _record(design, capture, MAIN, decisions * frames)
    if design.detector.idle_frames:
        idle, arrived = _record(design, capture, IDLE, design.detector.idle_frames)
        y = y - np.sum(idle * arrived, axis=0) / np.maximum(arrived.sum(axis=0), 1)
        usable &= arrived.any(axis=0)
    if design.detector.equalise and design.graph.model == "waveform":
        powers = frame_powers(design, len(y))
        y = y * np.sqrt(powers.mean() / powers)[:, None]
    return Frames(
        y=y.reshape(decisions, frames, -1).transpose(0, 2, 1),
        usable=np.asarray(usable.reshape(decisions, frames, -1).all(axis=1)),
        known=capture.known,
    )


def _record(
    design: HolesSettings, capture: Capture, stream: str, windows: int
) -> tuple[FloatArray, BoolArray]:
    """Volts and their validity, (windows, branches), without the filter's settling window."""
    core = core_design(design)
    codes, arrived = capture.packets(core, stream).gather((windows + 1) * core.channels)
    end = 1 << (design.adc.bits - 1)
    valid = arrived & (codes > -end) & (codes < end - 1)
    shape = (windows + 1, core.channels)
    return design.adc.volts(codes).reshape(shape)[1:], valid.reshape(shape)[1:]


def detect(
    design: HolesSettings, frames: Frames, estimator: Estimator, progress: Progress
) -> HoleMap:
    """Run `estimator` on the graph that the seed gives, without the branches that are unusable.

    The decisions of a recording form one graph of separate parts, so that the levels are learned
    from all of them.
    """
    if not frames.usable.any():
        raise CheckError("no branch is usable: each has a frame that was lost or clipped")
    graph, decisions = design.graph.matrix(), len(frames.y)
    options = {name: value for name, value in design.detector if value is not None}
    vacant = np.zeros((decisions, graph.shape[1]), np.bool_)
    probability = np.full(vacant.shape, np.nan)
    results = []
    for part in np.array_split(
        np.arange(decisions), min(-(-vacant.size // _JOINT_BLOCKS), decisions)
    ):
        usable = frames.usable[part]
        if usable.any():
            joint = graph
            if len(part) > 1:
                joint = sparse.kron(sparse.eye_array(len(part)), graph, format="csr")
            result = call_with(
                estimator, joint.tocsr()[usable.ravel()], frames.y[part][usable], **options
            )
            vacant[part] = np.reshape(result.vacant, (len(part), graph.shape[1]))
            if hasattr(result, "probability"):
                probability[part] = np.reshape(result.probability, (len(part), -1))
            results.append(result)
        progress(int(part[-1]) + 1, decisions)
    low, high = check_array("the capture's band", frames.known.get("band"), ndim=1)[[0, -1]]
    return HoleMap(
        vacant=vacant,
        probability=None if np.isnan(probability).all() else probability,
        edges=np.linspace(low, high, graph.shape[1] + 1),
        unit=frames.known["unit"],
        center_frequency=frames.known["center_frequency"],
        samples=frames.known["samples"],
        margin=design.detector.margin,
        converged=all(result.converged for result in results),
        iterations=max(result.iterations for result in results),
        message=next((result.message for result in results if result.message), ""),
    )
