"""The classical continuous-to-finite method for periodic receivers.

It finds one set of occupied slices for the whole record from the channels' covariance. Each bin of
the channels' spectra is then solved for those slices with the receiver's exact response, so that a
real filter's aliasing at the slices' edges does no harm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from subnyq._checks import check_integer
from subnyq._numeric import Array, ComplexArray, FloatArray, IntArray
from subnyq.errors import InputError
from subnyq.estimators.multiband._fit import Pool, Record
from subnyq.estimators.multiband._learning import Learnt, periodogram
from subnyq.estimators.multiband._periodic import Periodic
from subnyq.estimators.multiband._response import Response, transfer_at
from subnyq.estimators.multiband._survey import Survey, make_record, survey

_BINS = 512  # periods in a block, of which the middle half is kept


@dataclass(frozen=True, kw_only=True, eq=False)
class SliceSurvey(Survey):
    """A `Survey` with `support`: the occupied slices. Slice l is centred on l / period."""

    support: tuple[int, ...]


def _method(
    name: str, doc: str, choose: Callable[[ComplexArray, ComplexArray, int], IntArray]
) -> Callable[..., SliceSurvey]:
    def method(
        y: ArrayLike,
        response: Response,
        *,
        slices: int | None = None,
        arrived: ArrayLike | None = None,
        gain: ArrayLike = 1.0,
        pfa: float = 1e-3,
        bands: int = 32,
        decision: int = 2048,
        sink: Callable[[int, Array], None] | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> SliceSurvey:
        if not isinstance(response, Periodic) or response.channels < 2:
            raise InputError(f"{name} needs a periodic receiver with branches: multicoset or mwc")
        record = make_record(y, response, arrived, gain, None)
        blocks = _Blocks(record, response)
        covariance, snapshots = blocks.covariance()
        levels = np.linalg.eigvalsh(covariance)[::-1].clip(1e-13 * covariance.trace().real + 1e-300)
        most = min(response.channels - 1, response.step)
        count = (
            _count(levels, snapshots)
            if slices is None
            else check_integer("slices", slices, 1, most)
        )
        support = np.sort(choose(blocks.centres, covariance, min(count, most)))
        learn = blocks.solver(support, float(levels[count:].mean()))
        found = vars(survey(record, lambda: learn, pfa, bands, decision, sink, progress))
        notes = [found["message"]]
        if slices is None and count == response.channels - 1:
            notes.append(f"the band may hold more than the {count} slices that can be told apart")
        if record.arrived is not None and not record.arrived.all():
            notes.append("measurements that were lost count as 0")
        signed = (support + response.step // 2) % response.step - response.step // 2
        message = "; ".join(filter(None, notes))
        return SliceSurvey(**{**found, "message": message}, support=tuple(sorted(signed.tolist())))

    method.__name__ = method.__qualname__ = name
    method.__doc__ = f"""{doc}

    The other arguments, and the detector behind it, are those of `multiband`.

    Args:
        y: The measurements.
        response: A `Periodic` receiver with two or more channels.
        slices: How many slices are occupied, fewer than the channels. None counts them from the
            covariance's eigenvalues, by minimum description length.

    Returns:
        A `Survey` that also has ``support``: the occupied slices, each centred on l / period.

    Raises:
        InputError: The receiver is not periodic, or an argument is out of range.

    Example:
        >>> cosets = np.array([0, 3, 4, 5, 15, 17, 22, 26])
        >>> y = np.exp(2j * np.pi * 0.16 * (32 * np.arange(64)[:, None] + cosets))
        >>> {name}(y, Periodic.multicoset(cosets, 32, 64), slices=1).support
        (5,)
    """
    return method


def _somp(columns: ComplexArray, covariance: ComplexArray, count: int) -> IntArray:
    levels, vectors = np.linalg.eigh(covariance)
    frame = residual = vectors * np.sqrt(levels.clip(0))
    chosen: list[int] = []
    for _ in range(count):
        scores = np.linalg.norm(columns.conj().T @ residual, axis=1)
        scores[chosen] = -1
        chosen.append(int(np.argmax(scores)))
        residual = frame - columns[:, chosen] @ np.linalg.lstsq(columns[:, chosen], frame)[0]
    return np.array(chosen, np.int64)


def _music(columns: ComplexArray, covariance: ComplexArray, count: int) -> IntArray:
    noise = np.linalg.eigh(covariance)[1][:, : len(covariance) - count]
    distances = np.linalg.norm(noise.conj().T @ columns, axis=0)
    return np.argsort(np.where(columns.any(axis=0), distances, np.inf), kind="stable")[:count]


ctf_somp = _method("ctf_somp", "Continuous-to-finite with simultaneous OMP.", _somp)
ctf_music = _method("ctf_music", "Continuous-to-finite with MUSIC.", _music)


def _count(levels: FloatArray, snapshots: int) -> int:
    """The rank by minimum description length, from falling eigenvalues."""
    size = len(levels)
    lengths = [
        snapshots * (size - k) * (np.log(levels[k:].mean()) - np.log(levels[k:]).mean())
        + k * (2 * size - k) * np.log(snapshots) / 2
        for k in range(size)
    ]
    return int(np.argmin(lengths))


class _Blocks:
    """The record in tapered blocks, and the response in each bin of their spectra.

    Attributes:
        centres: The response to each slice's centre, with columns of length 1.
    """

    def __init__(self, record: Record, response: Periodic) -> None:
        self._record, self._response = record, response
        period = response.step
        # The whole spectrum's bin for each bin of a channel and each slice.
        within = np.rint(np.fft.fftfreq(_BINS) * _BINS).astype(np.int64)
        self._bins = (within[:, None] + _BINS * np.arange(period)) % (_BINS * period)
        gains = transfer_at(response.response, np.fft.fftfreq(_BINS * period).astype(float))
        self._gains = gains[:, self._bins].transpose(1, 0, 2)
        turns = np.angle(np.sum(self._gains * self._gains[0].conj(), axis=2))
        self._undo = np.exp(-1j * turns)
        # A taper must follow each channel's own instants, in periods, or it would mix the slices.
        self._instants = np.arange(_BINS)[:, None] + turns[1] * _BINS / (2 * np.pi)
        norms = np.linalg.norm(self._gains[0], axis=0)
        self.centres = self._gains[0] / np.where(norms > 1e-6 * norms.max(), norms, np.inf)

    def _taper(self, length: int, ramp: float) -> FloatArray:
        """Shape (length, channels): flat between raised-cosine ramps."""
        instants = self._instants[:length]
        inside = np.minimum(instants, length - instants) / ramp
        return np.asarray(np.sin(np.pi / 2 * inside.clip(0, 1)) ** 2)

    def _spectra(self, first: int, taper: FloatArray) -> ComplexArray:
        """Shape (bins, channels), of the periods from `first` on. Outside the record they are 0."""
        record, channels = self._record, self._response.channels
        first += self._response.overhang // self._response.step
        begin, end = max(first, 0), min(first + len(taper), self._response.size // channels)
        rows, block = slice(begin * channels, end * channels), np.zeros((_BINS, channels), complex)
        y = record.y[rows] / (record.gain[rows] if record.gain.ndim else record.gain)
        y = y if record.arrived is None else y * record.arrived[rows]
        block[begin - first : end - first] = y.reshape(-1, channels)
        block[: len(taper)] *= taper
        return np.fft.fft(block, axis=0)

    def covariance(self) -> tuple[ComplexArray, int]:
        """That of the channels, each with its delay undone; and how many snapshots it rests on."""
        periods = self._response.periods
        length = min(_BINS, periods)
        taper = self._taper(length, length / 2)
        firsts = np.linspace(0, periods - len(taper), -(-2 * periods // len(taper)) - 1).astype(int)
        total = np.zeros((self._response.channels,) * 2, complex)
        for first in firsts:
            spectra = self._undo * self._spectra(first, taper)
            total += spectra.T @ spectra.conj()
        return total / (len(firsts) * _BINS * np.mean(np.sum(taper**2, axis=0))), max(
            2, periods // 2
        )

    def solver(self, support: IntArray, noise: float) -> Callable[[Pool], Learnt]:
        """What recovers a pool's frames by least squares on `support`, bin by bin."""
        record, period, margin = self._record, self._response.step, _BINS // 4
        inverses = np.linalg.pinv(self._gains[:, :, support], 1e-6)
        taper, kept = self._taper(_BINS, margin), 2 * margin * period

        @lru_cache(maxsize=2)
        def block(index: int) -> ComplexArray:
            spectrum = np.zeros(_BINS * period, complex)
            spectra = self._spectra((2 * index - 1) * margin, taper)
            spectrum[self._bins[:, support]] = (inverses @ spectra[..., None])[..., 0]
            return np.asarray(period * np.fft.ifft(spectrum)[margin * period :][:kept])

        def learn(pool: Pool) -> Learnt:
            instants = pool.frames.starts[:, None] + np.arange(record.grid.frame)
            first, last = instants.min() // kept, instants.max() // kept
            samples = np.concatenate([block(i) for i in range(first, last + 1)])
            frames = samples[instants - first * kept]
            frames = frames.real + 0j if record.real else frames
            return Learnt(frames, periodogram(record.grid, frames), noise)

        return learn
