"""An antenna array's calibration from files, and its bearings from a file of correlations."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from subnyq._checks import check_array, check_choice
from subnyq._numeric import Array, FloatArray
from subnyq.errors import InputError, SubnyqWarning
from subnyq.estimators import doa
from subnyq.scenarios.doa import receiver, response
from subnyq.scenarios.doa.settings import DoaSettings
from subnyq.testbench import io
from subnyq.testbench.config.scenario_file import scenario_file_text
from subnyq.testbench.config.setup import Setup, SetupOptions, prepare
from subnyq.testbench.io._array_data import choose_array, read_arrays, read_correlations

_POOR_MISFIT = 0.6
_MOST_GROUPS = 5


def calibrate(
    scenario: str,
    files: Sequence[Path],
    places: Mapping[str, str | None],
    model: Any,
    reading: Mapping[str, Any],
    options: SetupOptions,
) -> tuple[str, dict[str, Any]]:
    """The text of a scenario file for the calibrated array, and a summary of how well it does.

    `places` has the texts of ``--angles``, ``--ranges`` (in metres) and ``--elevations``.
    """
    arrays = read_arrays(files[0]) if len(files) == 1 else {}
    angles, elevations = (_numbers(k, places[k] or "", arrays) for k in ("angles", "elevations"))
    stack = choose_array(files[0], arrays, reading.get("variable"))
    if stack is not None and stack.ndim == 3:
        stack = check_array(files[0].name, stack, ndim=3)
        stack = stack if stack.shape[1] <= stack.shape[2] else stack.transpose(0, 2, 1)
        start = reading.get("start", 0)
        stack = stack[:, :, start : start + reading.get("count", stack.shape[2])]
        if not np.iscomplexobj(stack):
            raise InputError(f"{files[0].name} must hold I/Q samples, not real ones")
        records, frequency = [_covariance([Y.T]) for Y in stack], reading.get("center")
    else:
        recordings = [io.open_recording(file, **reading) for file in files]
        for recording in recordings:
            if not recording.is_complex:
                raise InputError(f"{recording.name} must hold I/Q samples; for pairs add --iq")
        records = [_covariance(recording.blocks()) for recording in recordings]
        frequency = recordings[0].center_frequency
    setup, settings, given = _setup(
        scenario, options, len(np.asarray(records[0].matrix)), frequency
    )
    ranges = None
    if places["ranges"]:
        if not settings.signal.frequency:
            raise InputError("--ranges are in metres, so they need the carrier: give --center")
        ranges = _numbers("ranges", places["ranges"], arrays) / response.wavelength(settings)
    positions = settings.positions
    array = doa.calibrate_array(
        records, positions, angles, ranges, elevations=elevations, model=model
    )
    if array.misfit > _POOR_MISFIT:
        warnings.warn(
            f"the calibrated array explains only {1 - array.misfit:.0%} of a source: check the "
            "angles' sign and order, and the elements' order and spacing",
            SubnyqWarning,
            stacklevel=2,
        )
    own = {p: v for p, v in setup.values.items() if not p.startswith("calibration.")}
    values = {**given, **own, **response.as_values(array)}
    text = scenario_file_text("doa", values | {"receiver.near_field": ranges is not None})
    summary = {"records": len(records), "model": array.model, "misfit": array.misfit}
    summary |= {path.split(".")[1]: v for path, v in response.as_values(array).items()}
    summary.pop("coupling", None)
    summary |= _errors(records, positions, angles, ranges, elevations, array.model)
    return text.replace("\n\n", '\nestimators = ["spice_ml"]\n\n', 1), summary


def bearings(
    scenario: str, file: Path, variable: str | None, snapshots: int | None, options: SetupOptions
) -> list[dict[str, Any]]:
    """For each estimator its estimate and message. Without ``signal.sources`` they count."""
    found = read_correlations(file, variable)
    setup, settings, _ = _setup(
        scenario, options, len(found.matrix), found.frequency, found.positions
    )
    measured = response.of(settings)
    array: object = settings.positions
    if measured is not None:
        array = doa.CalibratedArray(positions=settings.positions, response=measured)
    chosen = options.get("estimators") or scenario != "doa"
    rows = []
    for name in setup.estimators if chosen else ("spice_ml",):
        result = setup.scenario.estimators[name](
            doa.Covariance(found.matrix, snapshots),
            array,
            settings.signal.sources,
            **receiver.near_field_option(settings, name, setup.scenario.estimators[name]),
        )
        estimate = receiver.as_estimate(settings, result)
        rows.append({"estimator": name, "estimate": estimate, "message": result.message})
    return rows


def _setup(
    scenario: str,
    options: SetupOptions,
    elements: int,
    frequency: float | None,
    positions: FloatArray | None = None,
) -> tuple[Setup, DoaSettings, dict[str, Any]]:
    """The user's setup, its settings, and the values that the data adds to them."""
    setup = prepare(scenario, **options)
    check_choice("scenario", setup.name, ["doa"])
    given: dict[str, Any] = {"signal.frequency": frequency} if frequency else {}
    if positions is not None:
        given["array.positions"] = positions.tolist()
    elif "array.positions" not in setup.values:
        given["array.elements"] = elements
    given = {path: value for path, value in given.items() if path not in setup.values}
    settings = setup.settings(given)
    assert isinstance(settings, DoaSettings)
    if settings.array.count != elements:
        raise InputError(
            f"the data must have the array's {settings.array.count} elements, not {elements}"
        )
    if settings.array.positions and not settings.signal.frequency:
        raise InputError("positions in metres need the carrier: set signal.frequency")
    if not settings.array.positions and "array.geometry" not in setup.values:
        layout = f"a {settings.array.geometry}, {settings.array.spacing:g} wavelengths apart"
        warnings.warn(f"without --array: assuming {layout}", SubnyqWarning, stacklevel=3)
    return setup, settings, given


def _covariance(blocks: Any) -> doa.Covariance:
    """From blocks of shape (time, elements)."""
    return doa.Covariance(sum(block.T @ block.conj() for block in blocks))


def _numbers(flag: str, text: str, arrays: Mapping[str, Array]) -> FloatArray:
    try:
        values = arrays[text] if text in arrays else [float(word) for word in text.split(",")]
    except ValueError:
        names = f" or one of the variables {', '.join(arrays)}" if any(arrays) else ""
        raise InputError(f"--{flag} must be numbers with commas{names}, not {text!r:.60}") from None
    return np.ravel(values).real.astype(np.float64)


def _errors(
    records: list[doa.Covariance],
    positions: FloatArray,
    angles: FloatArray,
    ranges: FloatArray | None,
    elevations: FloatArray,
    model: Any,
) -> dict[str, Any]:
    """Rms errors in degrees of the plain array, and of calibrations that left each record out.

    Records at one range share their echoes, so they are left out together.
    """
    count, near = len(records), ranges is not None
    distances = np.broadcast_to(np.inf if ranges is None else ranges, count)
    elevations = np.broadcast_to(elevations, count)
    groups = np.unique(distances, return_inverse=True)[1]
    groups = (groups if groups.any() else np.arange(count)) % _MOST_GROUPS

    def errors(chosen: Array, array: object, near_field: bool) -> list[float]:
        found = [doa.spice_ml(records[k], array, 1, near_field=near_field).angles for k in chosen]
        return list((np.concatenate(found) - angles[chosen] + 180) % 360 - 180)

    def rms(values: list[float]) -> float:
        return math.sqrt(np.mean(np.square(values)))

    summary = {"uncalibrated_rms_deg": rms(errors(np.arange(count), positions, False))}
    left_out: list[float] = []
    for group in np.unique(groups) if count > 1 else ():
        kept = np.flatnonzero(groups != group)
        array = doa.calibrate_array(
            [records[k] for k in kept],
            positions,
            angles[kept],
            distances[kept],
            elevations=elevations[kept],
            model=model,
        )
        left_out += errors(np.flatnonzero(groups == group), array, near)
    return summary | ({"left_out_rms_deg": rms(left_out)} if left_out else {})
