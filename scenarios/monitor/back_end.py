"""From a capture to the recovered samples and the emitters. It knows only the linear response."""

import inspect
import tempfile
import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subnyq._numeric import Array
from subnyq.emulator.core.capture import Capture
from subnyq.emulator.signals.recording import Detection
from subnyq.emulator.signals.waveform import Source
from subnyq.emulator.sim.bench import Progress
from subnyq.errors import CheckError, ToolError
from subnyq.estimators.multiband import Survey, multiband
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.inputs import frequency_unit
from subnyq.scenarios.framework.metrics import decibels
from subnyq.scenarios.framework.scenario import Estimator, call_with
from subnyq.scenarios.framework.spare_cores import SPARE_CORES
from subnyq.scenarios.monitor.hardware import fixed_gain
from subnyq.scenarios.monitor.kinds import KINDS
from subnyq.scenarios.monitor.kinds.base import Measurements
from subnyq.scenarios.monitor.settings import MonitorSettings

_BLOCK_BINS = 8  # a thirty-second of the usual frame, as in wideband
_SPOOL_BYTES = 1 << 24


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings(Result):
    """What an estimator makes of a record, in volts at the antenna.

    Attributes:
        survey: The spectrum, the decisions and the emitters.
        recovered: Gives samples ``start`` to ``stop`` at the Nyquist rate, shape (time, 1), with 0
            outside the record. None if the estimator recovers no samples.
    """

    survey: Survey
    recovered: Source | None


class _Spool:
    """The recovered samples: in memory while they are few, then in a temporary file."""

    def __init__(self, length: int, real: bool) -> None:
        self._length, self._dtype = length, np.dtype(float if real else complex)
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.is_empty = True

    def write(self, start: int, block: Array) -> None:
        try:
            self._file.seek(start * self._dtype.itemsize)
            self._file.write(np.ascontiguousarray(block, self._dtype).data)
        except OSError as error:
            raise ToolError(f"cannot hold the samples in a temporary file: {error}") from None
        self.is_empty = False

    def read(self, start: int, stop: int) -> Array:
        block = np.zeros((stop - start, 1), self._dtype)
        first, last = max(start, 0), min(stop, self._length)
        if first < last:
            self._file.seek(first * self._dtype.itemsize)
            self._file.readinto(block[first - start : last - start].data)
        return block


def decode(nominal: MonitorSettings, capture: Capture) -> Measurements:
    """The measurements with their gain. In a raw dump an automatic gain is unknown."""
    measured = KINDS[nominal.receiver.kind].measure(nominal, capture)
    gain = capture.known.get("gain", fixed_gain(nominal) or 1.0)
    return replace(measured, gain=measured.gain * gain)


def estimate(
    nominal: MonitorSettings, measured: Measurements, estimator: Estimator, progress: Progress
) -> Findings:
    """Run a function like `multiband`, or one like `block_sbl` in its frames."""
    spool = _Spool(nominal.signal.samples, nominal.signal.real)
    options: dict[str, Any] = {
        **dict(nominal.detector),
        **dict(nominal.recovery),
        "arrived": measured.arrived,
        "gain": measured.gain,
        "sink": spool.write,
        "progress": progress,
        "workers": SPARE_CORES.get(),
    }
    kind = KINDS[nominal.receiver.kind]
    estimator = kind.estimator(nominal, estimator)
    if "response" not in inspect.signature(estimator).parameters:
        method, estimator = estimator, multiband
        options["solver"] = lambda A, y: call_with(method, A, y, blocks=_block_sizes(A.shape[1]))
    survey = call_with(estimator, measured.values, measured.response, **options)
    if not isinstance(survey, Survey):
        raise CheckError(f"the estimator must return a Survey, not {type(survey).__name__}")
    if survey.samples is not None:
        spool.write(0, survey.samples)
    length = nominal.signal.samples  # the last packet may reach past it
    emitters = [replace(e, stop=min(e.stop, length)) for e in survey.emitters if e.start < length]
    return Findings(
        survey=replace(survey, emitters=tuple(emitters)),
        recovered=None if spool.is_empty else spool.read,
        converged=survey.converged,
        iterations=survey.iterations,
        message=survey.message or kind.remark,
    )


def describe(nominal: MonitorSettings, findings: Findings) -> dict[str, Any]:
    """The emitters, and the terms on which they were looked for."""
    survey, rate = findings.survey, nominal.clock.rate
    bands = len(survey.band_edges) - 1
    return {
        "emitters": [
            {
                "start": int(found.start),
                "stop": int(found.stop),
                "band": [found.low * rate, found.high * rate],
                "level_db": decibels(found.power, nominal.milliwatt),
            }
            for found in survey.emitters
        ],
        "frequency_unit": frequency_unit(nominal.clock),
        "level_unit": "dBm",
        "detector": {
            "pfa": survey.pfa,
            "band_width": nominal.band / bands,
            "decision_samples": int(survey.decision),
            "band_noise_db": decibels(
                float(np.median(survey.noise_floor)) * len(survey.noise_floor) / bands,
                nominal.milliwatt,
            ),
        },
        "sample_fraction": KINDS[nominal.receiver.kind].sample_fraction(nominal),
    }


def detections(nominal: MonitorSettings, findings: Findings) -> list[Detection]:
    """The emitters as annotations."""
    return [
        Detection(found["start"], found["stop"], low, high, f"{found['level_db']:.1f} dBm")
        for found in describe(nominal, findings)["emitters"]
        for low, high in [found["band"]]
    ]


def _block_sizes(unknowns: int) -> list[int]:
    whole, rest = divmod(unknowns, _BLOCK_BINS)
    return [_BLOCK_BINS] * whole + [rest] * bool(rest)
