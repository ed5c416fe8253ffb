"""The back end: snapshots from the bitstream, their corrections, and the estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subnyq._numeric import Array, BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.emulator.core.capture import MAIN, Capture
from subnyq.emulator.signals.waveform import from_rails
from subnyq.errors import CheckError, InputError
from subnyq.estimators import doa
from subnyq.estimators.result import Result
from subnyq.scenarios.doa import response
from subnyq.scenarios.doa.hardware import CALIBRATION, core_design
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.scenarios.framework.scenario import Estimator, accepts

_FAINT = 0.1  # of the median amplitude: an element below it is dead


@dataclass(frozen=True, eq=False)
class Snapshots:
    """What arrived from the elements that work.

    Attributes:
        samples: (live elements, time), in the units of the input. Lost I/Q snapshots are left out;
            lost real samples are 0.
        times: The place of each column in the record.
        live: Which of the array's elements the rows are.
        gains: Each row's measured gain; 1 without calibration.
        sources: Their number, if the receiver is told it.
    """

    samples: Array
    times: IntArray
    live: BoolArray
    gains: ComplexArray
    sources: int | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Bearings(Result):
    """The directions that an estimator found, over time.

    Attributes:
        latest: From the whole record, or from the last window when tracking.
        angles: Degrees, (windows, sources); NaN for a source that was not found.
        times: The middle of each window, in snapshots.
        dropped: The elements that were left out as dead, counted from 0.
        ambiguous: The windows in which another direction fits a source as well.
    """

    latest: doa.Directions
    angles: FloatArray
    times: FloatArray
    dropped: tuple[int, ...]
    ambiguous: int = 0


def decode(nominal: DoaSettings, capture: Capture) -> Snapshots:
    """The main record, with the dead elements found and the gains measured."""
    samples, arrived = _read(nominal, capture, MAIN, nominal.signal.snapshots)
    samples /= capture.known.get("gain", 1.0)
    gains, positions = np.ones(len(samples), complex), nominal.positions
    if nominal.rails == 1:
        times, level = np.arange(len(arrived)), samples.std(axis=1)
        live = level > _FAINT * np.median(level)
    else:
        times, samples = np.flatnonzero(arrived), samples[:, arrived]
        live = doa.live_elements(samples)
    if nominal.calibration.enabled:
        beacon, heard = _read(nominal, capture, CALIBRATION, nominal.calibration.snapshots)
        beacon = beacon[:, heard]
        if nominal.adc.bits == 1:
            beacon = doa.arcsine_correction(beacon, floor=0)
        gains = doa.calibrate(beacon, positions, nominal.calibration.angle)
        live = np.abs(gains) > _FAINT * np.quantile(np.abs(gains), 0.9)
        gains[~live] = 1
    if not nominal.receiver.drop_dead:
        live[:] = True
    if not live.all() and (
        live.sum() < 2 or doa.is_line(positions[live]) != doa.is_line(positions)
    ):
        dead = np.flatnonzero(~live).tolist()
        raise CheckError(f"too little of the array is left without its dead elements {dead}")
    sources = capture.known.get("sources", nominal.signal.count)
    sources = sources if nominal.receiver.count_known else None
    return Snapshots(samples[live], times, live, gains[live], sources)


def _read(
    nominal: DoaSettings, capture: Capture, record: str, length: int
) -> tuple[Array, BoolArray]:
    """Volts as (elements, time), 0 where lost, and which snapshots arrived."""
    core = core_design(nominal)
    codes, arrived = capture.packets(core, record).gather(length * core.channels)
    arrived = arrived[:: core.channels]
    if not arrived.any():
        raise CheckError(f"no packet of the {record} record arrived")
    volts = nominal.adc.volts(codes).reshape(length, -1)
    if nominal.receiver.remove_dc:
        volts -= volts[arrived].mean(axis=0)
    volts[~arrived] = 0
    return from_rails(volts, nominal.rails == 2).T, arrived


def locate(
    nominal: DoaSettings, snapshots: Snapshots, name: str, estimator: Estimator, **options: object
) -> Bearings:
    """Run an estimator on the record, or on each tracking window. `options` go to it."""
    positions, sources = nominal.positions[snapshots.live], snapshots.sources
    stored, results = response.of(nominal), list[doa.Directions]()
    options = {**near_field_option(nominal, name, estimator), **options}
    ambiguous = 0

    def estimate(Y: Array, *_: object) -> doa.Directions:
        nonlocal ambiguous
        if nominal.rails == 1:
            results[:] = [_wideband(nominal, Y, positions, sources, name)]
        else:
            Y = doa.arcsine_correction(Y) if nominal.receiver.arcsine else Y
            if stored is not None:
                Y = np.linalg.solve(stored[np.ix_(snapshots.live, snapshots.live)], Y)
            elif nominal.calibration.enabled:
                Y = Y / snapshots.gains[:, None]
            results[:] = [estimator(Y, positions, sources, **options)]
        aliases = getattr(results[0], "aliases", None)
        ambiguous += aliases is not None and not np.isnan(aliases).all()
        return results[0]

    length = len(snapshots.times)
    window = min(nominal.receiver.window or length, length)
    path = doa.track(
        snapshots.samples,
        positions,
        sources,
        window=window,
        hop=nominal.receiver.hop,
        estimator=estimate,
    )
    dropped = tuple(np.flatnonzero(~snapshots.live).tolist())
    notes = [path.message if nominal.receiver.window else results[0].message]
    notes += [f"left out dead elements {list(dropped)}"] * bool(dropped)
    return Bearings(
        latest=results[0],
        angles=path.angles,
        times=(snapshots.times[path.stops - window] + snapshots.times[path.stops - 1]) / 2,
        dropped=dropped,
        ambiguous=ambiguous,
        converged=path.converged,
        iterations=path.iterations,
        message="; ".join(filter(None, notes)),
    )


def near_field_option(nominal: DoaSettings, name: str, estimator: Estimator) -> dict[str, object]:
    """The keyword for ``receiver.near_field``, if it is set."""
    if not nominal.receiver.near_field:
        return {}
    if not accepts(estimator, "near_field"):
        raise InputError(f"receiver.near_field needs --estimator spice_ml, not {name}")
    return {"near_field": True}


def angle_label(nominal: DoaSettings) -> str:
    """What the angles of this array mean."""
    if doa.is_line(nominal.positions):
        return "degrees from broadside; front and back are ambiguous"
    return "degrees of azimuth, from +x towards +y"


def as_estimate(nominal: DoaSettings, found: doa.Directions) -> dict[str, Any]:
    """`found` as JSON values; None is an infinite range, or no alias."""

    def listed(values: FloatArray) -> list[float | None]:
        return [value if np.isfinite(value) else None for value in values.tolist()]

    estimate = {"angles": found.angles.tolist(), "reference": angle_label(nominal)}
    if found.elevations is not None:
        estimate["elevations"] = found.elevations.tolist()
    if (ranges := getattr(found, "ranges", None)) is not None:
        estimate["ranges"] = listed(ranges)
        if nominal.signal.frequency:
            estimate["ranges_m"] = listed(ranges * response.wavelength(nominal))
    if (aliases := getattr(found, "aliases", None)) is not None and np.isfinite(aliases).any():
        estimate["aliases"] = listed(aliases)
    estimate["vote_share" if nominal.rails == 1 else "power"] = found.power.tolist()
    return estimate | {"resolved": found.resolved}


def _wideband(
    nominal: DoaSettings, signals: Array, positions: FloatArray, sources: int | None, name: str
) -> doa.Directions:
    if name not in doa.ESTIMATORS:
        raise InputError(f"a real recording needs a built-in estimator, not {name}")
    band = nominal.receiver.band
    return doa.wideband(
        signals,
        positions,
        sources,
        sample_rate=nominal.clock.rate,
        speed=nominal.signal.speed,
        method=name,
        band=(band[0], band[1]) if band else None,
    )
