"""How well the emitters were found, and how well they were recovered."""

import math
import re
from collections.abc import Iterable

import numpy as np

from subnyq.emulator.signals.emitters import KEYED, demodulate
from subnyq.emulator.signals.waveform import Source
from subnyq.errors import CheckError
from subnyq.estimators.multiband import Survey
from subnyq.scenarios.framework.alignment import NMSE_ALIGNED, nmse_aligned_db
from subnyq.scenarios.framework.metrics import Metric, Score, Share, decibels
from subnyq.scenarios.monitor import targets
from subnyq.scenarios.monitor.back_end import Findings
from subnyq.scenarios.monitor.scene import Scene
from subnyq.scenarios.monitor.settings import MonitorSettings

METRICS = (
    Metric(
        "nmse_db",
        "Energy of the recovered samples' error over that of the noiseless input, ends included; "
        "the mean of the trials' dB.",
        label="Recovery error (dB)",
    ),
    NMSE_ALIGNED,
    Metric(
        "pd",
        "Share of the emitters, or of their bursts, and of a recording's annotations that the "
        "emitter list holds.",
        "rate",
        "higher",
    ),
    Metric(
        "pfa",
        "Share of alarms among the decisions on bands that are a band clear of every emitter.",
        "rate",
    ),
    Metric(
        "band_pd",
        "Share of alarms among the decisions on the band of an emitter's centre while it is on.",
        "rate",
        "higher",
    ),
    Metric(
        "level_error_db", "Rms error of the listed level of the emitters that were found.", "rms"
    ),
    Metric(
        "noise_floor_db",
        "The noise that the detector finds a signal to meet, in dBm/Hz at the antenna; the mean "
        "over the band.",
        label="Noise floor (dBm/Hz)",
    ),
    Metric("evm_db", "Error vector magnitude of the worst keyed emitter; the mean of the trials."),
    Metric("ber", "Bit error rate of the keyed emitters together.", "rate"),
    Metric(
        "spectrum_error_db",
        "For ruler: energy of the power spectrum's error over that of the noiseless input's "
        "spectrum, at a resolution of 1/32 of the rate.",
    ),
)

_ALIGNED_FRAME = 256
_PIECE = 1 << 16
_LAGS = 32


def metrics(settings: MonitorSettings) -> tuple[Metric, ...]:
    """`METRICS`, and those of each emitter."""
    members = settings.emitter.members()
    words, own = _words(members), []
    for name in members:
        word, label = words[name], f"Chance of finding {words[name]}"
        own.append(
            Metric(f"pd_{word}", f"pd of the emitter {name}.", "rate", "higher", label=label)
        )
    for name in (name for name, member in members.items() if member.kind in KEYED):
        own.append(Metric(f"evm_{words[name]}_db", f"Error vector magnitude of {name}."))
        own.append(Metric(f"ber_{words[name]}", f"Bit error rate of {name}.", "rate"))
    return *METRICS, *own


def score(settings: MonitorSettings, scene: Scene, findings: Findings) -> dict[str, Score]:
    """One trial's scores. Without annotations, nothing says where a recording is vacant."""
    if not findings.survey.pfa:  # a power spectrum, without decisions
        is_empty = not (scene.emitters or scene.recording)
        return (
            {} if is_empty else {"spectrum_error_db": _spectrum_error_db(settings, scene, findings)}
        )
    scores = _detection(settings, scene, findings.survey)
    if findings.recovered and (scene.emitters or scene.recording):
        length = settings.signal.samples
        scores["nmse_db"] = _nmse_db(scene.samples, findings.recovered, length)
        scores["nmse_aligned_db"] = nmse_aligned_db(
            scene.samples, findings.recovered, samples=length, frame=_ALIGNED_FRAME
        )
        scores |= _demodulation(scene, findings.recovered, length)
    return scores


def noise_floor_db(settings: MonitorSettings, survey: Survey) -> float:
    """The mean density of the noise that a signal meets, in dBm/Hz."""
    return decibels(float(survey.noise_floor.sum()) / settings.band, settings.milliwatt)


def _detection(settings: MonitorSettings, scene: Scene, survey: Survey) -> dict[str, Score]:
    wanted, words = targets.targets(settings, scene), _words(e.name for e in scene.emitters)
    scores: dict[str, Score] = {"noise_floor_db": noise_floor_db(settings, survey)}
    shares, errors = [], []
    for target, entries in zip(wanted, targets.matches(wanted, survey), strict=True):
        shares.append(targets.share_found(target, entries))
        if target.name:
            scores[f"pd_{words[target.name]}"] = shares[-1]
        if entries and target.power:
            main = max(entries, key=lambda entry: entry.power * (entry.stop - entry.start))
            errors.append(decibels(main.power, target.power))
    if wanted:
        # Each counts once, or a train of pulses would outvote all the others.
        rates = [share.hits / share.total for share in shares if share.total]
        scores["pd"] = Share(min(sum(rates), len(rates)), len(rates))
        scores["band_pd"] = _pooled(targets.band_hits(t, survey) for t in wanted if t.width < 1)
    if errors:
        scores["level_error_db"] = math.sqrt(np.mean(np.square(errors)))
    if not scene.recording or scene.recording.annotations:
        scores["pfa"] = targets.false_alarms(wanted, survey, settings.signal.real)
    return scores


def _demodulation(scene: Scene, recovered: Source, length: int) -> dict[str, Score]:
    evms, errors = {}, {}
    for emitter, word in zip(
        scene.emitters, _words(e.name for e in scene.emitters).values(), strict=True
    ):
        if got := demodulate(emitter, recovered, length):
            evms[f"evm_{word}_db"] = decibels(got.evm**2)
            errors[f"ber_{word}"] = Share(got.bit_errors, got.bits)
    if not evms:
        return {}
    return {**evms, **errors, "evm_db": max(evms.values()), "ber": _pooled(errors.values())}


def _nmse_db(truth: Source, estimate: Source, length: int) -> float:
    error = energy = 0.0
    for start in range(0, length, _PIECE):
        stop = min(start + _PIECE, length)
        true, found = truth(start, stop), estimate(start, stop)
        if not np.isfinite(found).all():
            raise CheckError("the recovered samples must be finite")
        error += float(np.sum(np.abs(found - true) ** 2))
        energy += float(np.sum(np.abs(true) ** 2))
    return decibels(error, energy)


def _spectrum_error_db(settings: MonitorSettings, scene: Scene, findings: Findings) -> float:
    """By Parseval's theorem, from the first lags of both."""
    length, lags, true = settings.signal.samples, np.arange(_LAGS), np.zeros(_LAGS, complex)
    for start in range(0, length, _PIECE):
        x = scene.samples(start, min(start + _PIECE + _LAGS, length))[:, 0]
        true += [np.vdot(x[: len(late)], late) for late in (x[lag:][:_PIECE] for lag in lags)]
    true /= length - lags
    survey = findings.survey
    found = np.exp(2j * np.pi * np.outer(lags, survey.frequencies)) @ survey.spectrum
    error = (found.real if settings.signal.real else found) - true
    sides = np.where(lags, 2, 1)
    return decibels(float(sides @ np.abs(error) ** 2), float(sides @ np.abs(true) ** 2))


def _pooled(shares: Iterable[Share]) -> Share:
    listed = list(shares)
    return Share(sum(share.hits for share in listed), sum(share.total for share in listed))


def _words(names: Iterable[str]) -> dict[str, str]:
    """Each name as a word that a requirement can hold."""
    words: dict[str, str] = {}
    for name in names:
        word = re.sub(r"\W", "_", name)
        while word in words.values():
            word += "_"
        words[name] = word
    return words
