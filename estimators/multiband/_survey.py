"""`multiband`: recover a record and list its emitters, in one pass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_array, check_integer, check_number
from subnyq._numeric import Array, BoolArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.multiband._detector import quantile, tempered
from subnyq.estimators.multiband._emitters import Detection, Evidence
from subnyq.estimators.multiband._fit import Record
from subnyq.estimators.multiband._joining import list_emitters
from subnyq.estimators.multiband._learning import Learner, Solver, solved_by
from subnyq.estimators.multiband._response import Response, frame_grid
from subnyq.estimators.multiband._stream import Learn, Stream
from subnyq.estimators.multiband._waterfall import WINDOW, Waterfall
from subnyq.estimators.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey(Result):
    """What was on the air. Frequencies are in cycles a sample, from 0 up for a real input.

    Attributes:
        samples: The recovered record at the Nyquist rate; None if it went to a sink.
        emitters: The emitters and bursts, in order of start.
        frequencies: The centres of the waterfall's bins.
        waterfall: The recovered power, shape (rows, bins). A row adds up to the mean power.
        row_samples: Samples to a row of the waterfall.
        spectrum: The waterfall's mean over time.
        noise_floor: The noise that a signal meets in each bin, folded noise included.
        threshold: The level of signal plus noise that, filling a band, is found half the time.
        band_edges: The edges of the detector's bands.
        decision: Samples to a decision. The last one also takes what remains.
        p_values: The chance of so much power in a vacant band, shape (decisions, bands); NaN
            where nothing arrived.
        pfa: The false-alarm rate asked for, for one band and one decision; 0 if none is made.

    Example:
        >>> y = np.exp(0.7j * np.arange(1024)) + 0.01 * np.random.default_rng(0).normal(size=1024)
        >>> survey = multiband(y, Periodic.nyquist(1024))
        >>> survey.samples.shape, survey.occupied.shape
        ((1024,), (1, 32))
    """

    samples: Array | None
    emitters: tuple[Detection, ...]
    frequencies: FloatArray
    waterfall: Array
    row_samples: int
    spectrum: FloatArray
    noise_floor: FloatArray
    threshold: FloatArray
    band_edges: FloatArray
    decision: int
    p_values: FloatArray
    pfa: float

    @property
    def occupied(self) -> BoolArray:
        """The detector's decisions, shape (decisions, bands)."""
        return self.p_values < self.pfa


def multiband(
    y: ArrayLike,
    response: Response,
    *,
    arrived: ArrayLike | None = None,
    gain: ArrayLike = 1.0,
    pfa: float = 1e-3,
    bands: int = 32,
    decision: int = 2048,
    frame: int | None = None,
    solver: Solver | None = None,
    sink: Callable[[int, Array], None] | None = None,
    progress: Callable[[int, int], None] | None = None,
    workers: int = 1,
) -> Survey:
    """Recover signals that lie on no grid, and detect them at a stated false-alarm rate.

    The input is taken for a Gaussian process whose spectrum is learnt from the measurements.
    Nothing is told about the scene or the noise.

    Args:
        y: The measurements in the order of `response`, in any shape. Real means a real input.
        response: The receiver: a `Demodulator`, `Sampler`, `Periodic` or other `Response`.
        arrived: False for each measurement that was lost. Its entry of `y` is ignored.
        gain: The gain before the converter, or one for each measurement. It is divided out.
        pfa: The false-alarm rate for one band and one decision.
        bands: Bands of equal width that the detector tests.
        decision: Samples to a decision, rounded to whole frames.
        frame: Samples to a frame, rounded up to fit the receiver. None lets the receiver choose.
        solver: A sparse solver such as `block_sbl` to recover each frame with, for comparison.
        sink: Gets the first sample's number and each block of recovered samples, in order. They
            are then not kept.
        progress: Gets the samples done and their total.
        workers: Processes that share a record of 2^19 samples or more, on Linux. The result does
            not depend on it.

    Returns:
        The recovered samples, their spectrum, the decisions and the emitters.

    Raises:
        InputError: An argument is out of range, or does not fit `response`.

    Example:
        >>> from subnyq.estimators.multiband import Sampler
        >>> rng = np.random.default_rng(0)
        >>> times = np.sort(rng.choice(4096, 1024, replace=False))
        >>> y = np.exp(2j * np.pi * 0.3137 * times) + 0.01 * rng.standard_normal(1024)
        >>> (tone,) = multiband(y, Sampler(times, 4096), pfa=1e-6).emitters
        >>> tone.low < 0.3137 < tone.high, round(tone.power, 1)
        (True, 1.0)
    """
    record = make_record(y, response, arrived, gain, frame)

    def new_learner() -> Learn:
        return partial(solved_by, solver, record) if solver else Learner(record)

    return survey(record, new_learner, pfa, bands, decision, sink, progress, workers)


def make_record(
    y: ArrayLike, response: Response, arrived: ArrayLike | None, gain: ArrayLike, frame: int | None
) -> Record:
    """The checked measurements."""
    if not isinstance(response, Response):
        raise InputError(f"response must be a Response such as Demodulator, not {response!r:.60}")
    values, gains = np.ravel(y), np.asarray(gain)
    present = None if arrived is None else np.ravel(arrived).astype(bool, copy=False)
    for name, array in (
        ("y", values),
        ("arrived", present),
        ("gain", gains if gains.ndim else None),
    ):
        if array is not None and array.size != response.size:
            raise InputError(
                f"{name} must have the response's {response.size} entries, not {array.size}"
            )
    if present is not None and values.dtype.kind in "fc" and not np.isfinite(values).all():
        values = np.where(present, values, 0)
    values = check_array("y", values, ndim=1)
    if present is not None and not present.any():
        raise InputError("arrived must be true for at least one measurement, but is for none")
    gains = check_array("gain", gains.ravel() if gains.ndim else gains, ndim=(0, 1))
    if gains.dtype.kind == "c" or gains.min() <= 0:
        raise InputError(f"gain must be real and above 0, not {gains.min()}")
    grid = frame_grid(response, None if frame is None else check_integer("frame", frame, 16, 8192))
    if grid.frame < 16:
        raise InputError(f"the record must span at least 16 samples, not {response.samples}")
    return Record(values, present, gains, response, grid)


def survey(
    record: Record,
    new_learner: Callable[[], Learn],
    pfa: float,
    bands: int,
    decision: int,
    sink: Callable[[int, Array], None] | None,
    progress: Callable[[int, int], None] | None,
    workers: int = 1,
) -> Survey:
    """Run a learner over the record, with the detector and the waterfall behind it."""
    grid, total, real = record.grid, record.response.samples, record.real
    if not 0 < check_number("pfa", pfa) < 1:
        raise InputError(f"pfa must be above 0 and below 1, not {pfa}")
    check_integer("bands", bands, 4, min(128, grid.frame // (4 if real else 2)))
    decision = grid.frame * max(1, round(check_integer("decision", decision, 1) / grid.frame))
    stream = Stream(record, new_learner, bands, decision)
    kept = None if sink else np.zeros(total, float if real else complex)
    waterfall = Waterfall(total, real, decision)
    p_values, floors = np.ones((stream.decisions, bands)), np.zeros((stream.decisions, bands))
    excess = np.full(floors.shape, np.nan)
    spreads, skews = np.zeros((2, bands))
    rounds = unsettled = missing = decided = 0
    for index, step in enumerate(stream.steps(check_integer("workers", workers, 1))):
        waterfall.add(step.samples)
        if kept is not None:
            kept[step.first : step.first + len(step.samples)] = step.samples
        elif sink:
            sink(step.first, step.samples)
        if step.decision:
            p_values[index], excess[index] = step.decision.p_values, step.decision.excess
            floors[index] = step.decision.floor * grid.cells / WINDOW * (2 if real else 1)
            spreads, skews = spreads + step.decision.spread, skews + step.decision.skew
            decided += 1
        rounds, unsettled = rounds + step.rounds, unsettled + step.unsettled
        missing += step.missing
        if progress:
            progress(total if index + 1 == stream.decisions else (index + 1) * decision, total)
    margins = spreads / decided * quantile(pfa, skews / decided) if decided else spreads
    p_values, widening = tempered(p_values)
    bins = len(waterfall.frequencies)
    band_of = (2 * np.arange(bins) + 1) * bands // (2 * bins)
    heard_floors = floors[floors.any(axis=1)] if decided else floors
    floor = np.median(heard_floors, axis=0)
    undecided = floors.max(axis=1) == 0
    floors[undecided] = floor
    evidence = Evidence(
        waterfall.powers,
        waterfall.frequencies,
        waterfall.row_samples,
        total,
        decision,
        p_values,
        excess,
        floors,
        pfa,
    )
    notes = [f"{unsettled} frames did not converge"] if unsettled else []
    if missing:
        notes.append(f"nothing arrived for {missing} samples, which are left at 0")
    centres = (np.arange(bands) + 0.5) * bins / bands - 0.5
    return Survey(
        converged=not unsettled,
        iterations=rounds,
        message="; ".join(notes),
        samples=kept,
        emitters=list_emitters(evidence),
        frequencies=waterfall.frequencies,
        waterfall=waterfall.powers,
        row_samples=waterfall.row_samples,
        spectrum=waterfall.powers.mean(axis=0, dtype=float),
        noise_floor=np.interp(np.arange(bins), centres, floor),
        threshold=(floor * (1 + widening * margins))[band_of],
        band_edges=np.linspace(0 if real else -0.5, 0.5, bands + 1),
        decision=decision,
        p_values=np.where(undecided[:, None], np.nan, p_values),
        pfa=pfa,
    )
