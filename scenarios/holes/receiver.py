"""The digital core and the back end: from the bitstream to a map of vacant sub-channels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from subnyq._checks import check_array, check_integer
from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.core.design import CoreDesign, LfsrDrive
from subnyq.emulator.sim.bench import Progress
from subnyq.errors import CheckError
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.scenario import Estimator, accepts, call_with
from subnyq.scenarios.holes.front_end import frame_powers
from subnyq.scenarios.holes.settings import HolesSettings

IDLE = "idle"
_LONGEST_PACKET = 50
_JOINT_BLOCKS = 1 << 16  # decisions of a recording are solved together up to this size
_MOST_RERUNS = 8  # for a detector that cannot skip single measurements


@dataclass(frozen=True, kw_only=True, eq=False)
class Frames:
    """The measurements of one or more decisions.

    Attributes:
        y: In volts, shape (decisions, branches, windows). In the staggered design every second
            window has the carriers on the edges.
        arrived: In that shape, false for each measurement that was lost or clipped. Its y is 0.
        known: What the receiver knows of the band, as in the Capture.
    """

    y: FloatArray
    arrived: BoolArray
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


def decode(nominal: HolesSettings, capture: Capture) -> Frames:
    """The frames of `capture`, less the offsets that its idle record shows."""
    frames = nominal.decision_windows
    decisions = check_integer("the capture's decisions", capture.known.get("decisions"), 1)
    y, usable = _record(nominal, capture, MAIN, decisions * frames)
    if nominal.detector.idle_frames:
        idle, arrived = _record(nominal, capture, IDLE, nominal.detector.idle_frames)
        y = y - np.sum(idle * arrived, axis=0) / np.maximum(arrived.sum(axis=0), 1)
        usable &= arrived.any(axis=0)
    if nominal.detector.equalise and nominal.graph.model == "waveform":
        powers = frame_powers(nominal, len(y))
        y = y * np.sqrt(powers.mean() / powers)[:, None]
    return Frames(
        y=np.where(usable, y, 0).reshape(decisions, frames, -1).transpose(0, 2, 1),
        arrived=usable.reshape(decisions, frames, -1).transpose(0, 2, 1),
        known=capture.known,
    )


def _record(
    nominal: HolesSettings, capture: Capture, stream: str, windows: int
) -> tuple[FloatArray, BoolArray]:
    """Volts and their validity, (windows, branches), without the filter's settling window."""
    core = core_design(nominal)
    codes, arrived = capture.packets(core, stream).gather((windows + 1) * core.channels)
    end = 1 << (nominal.adc.bits - 1)
    valid = arrived & (codes > -end) & (codes < end - 1)
    shape = (windows + 1, core.channels)
    return nominal.adc.volts(codes).reshape(shape)[1:], valid.reshape(shape)[1:]


@dataclass(frozen=True, eq=False)
class _Verdicts:
    """For each decision and carrier; NaN where the detector gives no such figure."""

    vacant: BoolArray
    probability: FloatArray
    rms: FloatArray


def detect(
    nominal: HolesSettings, frames: Frames, estimator: Estimator, progress: Progress
) -> HoleMap:
    """Run `estimator` on the graph that the seed gives, for each position of the carriers.

    The decisions of a recording form one graph of separate parts, so that the levels are learned
    from all of them.
    """
    if not frames.arrived.any():
        raise CheckError("no branch is usable: every frame was lost or clipped")
    graph, decisions, step = nominal.graph.matrix(), len(frames.y), nominal.positions
    options = {name: value for name, value in nominal.detector if value is not None}
    # What the plain design leaks into a neighbour would be learned as a weak signal.
    options["spread"] &= nominal.waveform.design != "plain" or nominal.graph.model == "ideal"
    shape, results = (decisions, graph.shape[1]), []
    found = [_Verdicts(np.zeros(shape, bool), *np.full((2, *shape), np.nan)) for _ in range(step)]
    parts = min(-(-decisions * graph.shape[1] // _JOINT_BLOCKS), decisions)
    for part in np.array_split(np.arange(decisions), parts):
        joint = graph
        if len(part) > 1:
            joint = sparse.kron(sparse.eye_array(len(part)), graph, format="csr")
        for position, verdicts in enumerate(found):
            y = frames.y[part, :, position::step].reshape(joint.shape[0], -1)
            arrived = frames.arrived[part, :, position::step].reshape(y.shape)
            vacant, result = _run(estimator, joint, y, arrived, options)
            verdicts.vacant[part] = vacant.reshape(len(part), -1)
            for name in ("probability", "rms"):
                if (values := getattr(result, name, None)) is not None:
                    getattr(verdicts, name)[part] = np.reshape(values, (len(part), -1))
            results += [result] if result else []
        progress(int(part[-1]) + 1, decisions)
    if not results:
        raise CheckError("no branch is usable: each has too many frames that were lost or clipped")
    vacant, probability = found[0].vacant, found[0].probability
    if step > 1:
        barred = _barred(nominal, *found)
        vacant, probability = vacant & ~barred.any(axis=0), _either(probability, barred, found[1])
    low, high = check_array("the capture's band", frames.known.get("band"), ndim=1)[[0, -1]]
    return HoleMap(
        vacant=vacant,
        probability=None if np.isnan(probability).all() else probability,
        edges=np.linspace(low, high, graph.shape[1] + 1),
        unit=frames.known["unit"],
        center_frequency=frames.known["center_frequency"],
        samples=frames.known["samples"],
        margin=nominal.detector.margin,
        converged=all(result.converged for result in results),
        iterations=max(result.iterations for result in results),
        message=next((result.message for result in results if result.message), ""),
    )


def _run(
    estimator: Estimator, graph: Any, y: FloatArray, arrived: BoolArray, options: Mapping[str, Any]
) -> tuple[BoolArray, Any]:
    """The vacant sub-channels and the estimator's result, which is None if too little arrived.

    An estimator that takes no `arrived` gets the complete branches. It then runs again on the
    frames that an incomplete branch has, if those are most, for the sub-channels of that branch,
    or for all if every branch has those frames.
    """
    if arrived.all() or (accepts(estimator, "arrived") and arrived.any()):
        result = call_with(estimator, graph, y, arrived=arrived, **options)
        return _vacant(result, graph), result
    graph, vacant, first = graph.tocsr(), np.zeros(graph.shape[1], bool), None
    patterns, counts = np.unique(arrived, axis=0, return_counts=True)
    for frames in patterns[np.lexsort((-counts, -patterns.sum(axis=1)))][: 1 + _MOST_RERUNS]:
        if 2 * frames.sum() > len(frames):
            rows = arrived[:, frames].all(axis=1)
            result = call_with(estimator, graph[rows], y[rows][:, frames], **options)
            concerned = graph[(arrived == frames).all(axis=1)].sum(axis=0) > 0
            vacant |= _vacant(result, graph) & (concerned | (first is None) | rows.all())
            first = first or result
    return vacant, first


def _vacant(result: Any, graph: Any) -> BoolArray:
    vacant = np.ravel(result.vacant).astype(bool)
    if len(vacant) != graph.shape[1]:
        raise CheckError(
            f"vacant must have an entry for each of {graph.shape[1]} sub-channels, "
            f"not {len(vacant)}"
        )
    return vacant


def _barred(nominal: HolesSettings, centres: _Verdicts, edges: _Verdicts) -> BoolArray:
    """Whether each sub-channel's upper, and its lower, edge has a signal that may be its own.

    One that a neighbour fills right up to the edge shows there with half its power.
    """
    allowed = nominal.detector.edge_ratio * np.where(centres.vacant, np.nan, centres.rms**2)
    if not nominal.detector.equalise:
        gains = frame_powers(nominal, len(allowed) * nominal.decision_windows)
        gains = gains.reshape(len(allowed), -1, 2).mean(axis=1)
        allowed *= gains[:, 1:] / gains[:, :1]
    above = np.pad(allowed[:, 1:], ((0, 0), (0, 1)), constant_values=np.nan)
    upper, lower = (~edges.vacant & ~(edges.rms**2 <= limit) for limit in (above, allowed))
    return np.stack([upper, _raised(lower)])


def _either(centres: FloatArray, barred: BoolArray, edges: _Verdicts) -> FloatArray:
    """The greatest probability of a sub-channel's centre and of the edges that bar it."""
    beside = barred * np.stack([edges.probability, _raised(edges.probability)])
    return np.asarray(np.maximum(centres, beside.max(axis=0)))


def _raised(upper_edges: Array) -> Array:
    """A value for each sub-channel's upper edge, as the lower edge of the next."""
    return np.pad(upper_edges[:, :-1], ((0, 0), (1, 0)))
