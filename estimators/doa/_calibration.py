"""An array's response, from many recordings of sources in known places."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from subnyq._checks import check_array, check_choice
from subnyq._numeric import ComplexArray, FloatArray
from subnyq.errors import InputError
from subnyq.estimators.doa._covariance import Covariance, measure
from subnyq.estimators.doa._geometry import CalibratedArray, Geometry, curvatures

Model = Literal["auto", "phases", "gains", "coupling"]

_FOLDS = 5
_WORTH = 0.5  # a richer model must halve the misfit of the records that it has not seen
_SHRINKAGE = 3e-3  # towards no coupling, which decides in directions that no record covers
_ROUNDS = 60
_FAINTEST = 0.03  # of the mean gain


def calibrate_array(
    records: object,
    array: object,
    angles: object,
    ranges: object = None,
    *,
    elevations: object = 0.0,
    wavelength: float = 1.0,
    model: Model = "auto",
) -> CalibratedArray:
    """Measure an array from records that each hold one source in a known place.

    Every record counts alike, whatever its level. Echoes differ from place to place, so they
    average out while the elements' own errors stay.

    Args:
        records: For each source its snapshots, elements by time, or its `Covariance`. Records may
            differ in length. Time by elements is read too, where the shape leaves no doubt.
        array: Nominal element positions, as for `periodogram`.
        angles: Of each record's source, in degrees.
        ranges: Of each source from the array's centre, in wavelengths; None for plane waves.
        elevations: In degrees, one for all or one each.
        wavelength: In the unit of the positions. It does not apply to `ranges`.
        model: ``phases``, ``gains`` (with phases) or ``coupling`` (a full matrix). ``auto`` takes
            a richer one only if it halves the misfit of records that were left out of its fit.

    Returns:
        What every narrowband estimator takes as its `array`.

    Raises:
        InputError: If the counts do not agree, a record is silent or an element is dead.

    Example:
        >>> from subnyq.estimators import doa
        >>> errors = np.exp(1j * np.radians([[0], [40], [70], [130]]))
        >>> records = [errors * doa.steering(doa.ula(4), angle) for angle in (-20, 0, 30)]
        >>> array = doa.calibrate_array(records, doa.ula(4), [-20, 0, 30])
        >>> doa.spice_ml(errors * doa.steering(doa.ula(4), 12), array, 1).angles.round(2)
        array([12.])
    """
    check_choice("model", model, ("auto", *_FITS))
    geometry = Geometry.of(array, wavelength)
    R = np.array(list(_covariances(records, geometry.elements)))
    directions = geometry.directions(angles, elevations)
    if len(directions) != len(R):
        raise InputError(
            f"angles must have a value for each of the {len(R)} records, not {len(directions)}"
        )
    lead, distance = geometry.near_paths(directions, curvatures(ranges, len(R)))
    A = (np.exp(2j * np.pi * lead) / distance).T
    strongest = np.linalg.eigvalsh(R)[:, -1]

    def misfit(response: ComplexArray, chosen: slice) -> FloatArray:
        b = A[chosen] @ response.T
        b /= np.linalg.norm(b, axis=1, keepdims=True)
        return np.asarray(
            1 - np.einsum("ki,kij,kj->k", b.conj(), R[chosen], b).real / strongest[chosen]
        )

    def held_out(name: str) -> float:
        folds, index = min(_FOLDS, len(R)), np.arange(len(R))
        if folds == 1:
            return float(misfit(_FITS[name](R, A), slice(None))[0])
        kept = [index % folds != fold for fold in range(folds)]
        parts = [misfit(_FITS[name](R[k], A[k]), slice(f, None, folds)) for f, k in enumerate(kept)]
        return float(np.concatenate(parts).mean())

    names = [name for name in _FITS if model in ("auto", name)]
    if model == "auto" and len(R) < 2 * geometry.elements:
        names.remove("coupling")
    misfits = {name: max(held_out(name), 1e-12) for name in names}
    best = names[0]
    for name in names[1:]:
        best = name if misfits[name] < _WORTH * misfits[best] else best
    levels = np.sqrt(np.einsum("kii->i", R).real / len(R))
    if levels.min() < _FAINTEST:
        raise InputError(
            f"every element must hear the sources, but element {levels.argmin()} has "
            f"{levels.min():.2g} of the mean level; leave it out of the records and the array"
        )
    response = _FITS[best](R, A)
    response *= (
        np.exp(-1j * np.angle(response.trace())) * np.sqrt(len(A.T)) / np.linalg.norm(response)
    )
    return CalibratedArray(
        positions=geometry.coordinates,
        response=response,
        wavelength=wavelength,
        model=best,
        misfit=misfits[best],
    )


def _covariances(records: object, elements: int) -> Iterable[ComplexArray]:
    if not isinstance(records, Iterable) or not (records := list(records)):
        raise InputError(f"records must be a list of one or more records, not {records!r:.60}")
    for index, record in enumerate(records):
        if not isinstance(record, Covariance):
            record = check_array(f"records[{index}]", record, ndim=(1, 2))
            if len(record) != elements:
                record = record.T
            if len(record) != elements:
                raise InputError(
                    f"records[{index}] must have a row for each of the {elements} elements, "
                    f"not shape {record.T.shape}"
                )
        measured = measure(record, elements)
        if not measured.scale:
            raise InputError(f"records[{index}] must hold a source, but it is silent")
        yield measured.covariance


def _gains(R: ComplexArray, A: ComplexArray) -> ComplexArray:
    """The gains that gather the most power when each record is steered to its source."""
    return np.diag(np.linalg.eigh(np.einsum("ki,kij,kj->ij", A.conj(), R, A))[1][:, -1])


def _phases(R: ComplexArray, A: ComplexArray) -> ComplexArray:
    return np.diag(np.exp(1j * np.angle(_gains(R, A).diagonal())))


def _coupling(R: ComplexArray, A: ComplexArray) -> ComplexArray:
    """Least squares in turn for each record's amplitude and for the matrix."""
    waves = np.linalg.eigh(R)[1][:, :, -1]
    response = _gains(R, A)
    ridge = _SHRINKAGE * len(R)
    inverse = np.linalg.inv(A.T @ A.conj() + ridge * np.eye(A.shape[1]))
    for _ in range(_ROUNDS):
        targets = waves * np.sum(waves.conj() * (A @ response.T), axis=1, keepdims=True)
        response = (targets.T @ A.conj() + ridge * np.diag(response.diagonal())) @ inverse
        response /= np.linalg.norm(response)
    return response


_FITS: dict[str, Callable[[ComplexArray, ComplexArray], ComplexArray]] = {
    "phases": _phases,
    "gains": _gains,
    "coupling": _coupling,
}
