"""The fusion centre: bits from the bitstream, and filters rebuilt from serial numbers."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subnyq._checks import check_array, check_integer
from subnyq._numeric import BoolArray, ComplexArray, FloatArray, IntArray
from subnyq.emulator.core.bitstream import Packets
from subnyq.emulator.core.capture import Capture
from subnyq.errors import CheckError, InputError, SubnyqWarning
from subnyq.estimators.frugal import SpectrumResult
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.excerpt import Excerpt
from subnyq.scenarios.framework.scenario import Estimator, accepts, call_with
from subnyq.scenarios.frugal.sensor import core_design, pn_filters
from subnyq.scenarios.frugal.settings import SERIAL_NUMBERS, FrugalSettings
from subnyq.scenarios.frugal.thresholds import threshold_pattern


@dataclass(frozen=True, eq=False)
class Votes:
    """The reports of the last round that arrived, one row each.

    Attributes:
        levels: The common threshold of each round.
    """

    filters: ComplexArray
    bits: BoolArray
    thresholds: FloatArray
    levels: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Fused(Result):
    """An estimate with the reports that it came from."""

    estimate: SpectrumResult
    votes: Votes


def read_bits(packets: Packets, serials: range) -> tuple[IntArray, BoolArray]:
    """The positions in `serials` of the sensors that were heard, and the first bit of each."""
    ours = (packets.source >= serials.start) & (packets.source < serials.stop)
    sources, first = np.unique(packets.source[ours], return_index=True)
    return sources - serials.start, packets.codes[ours, 0][first] != 0


def decode(nominal: FrugalSettings, capture: Capture) -> Votes:
    """The last round. A report that was lost is left out, not guessed."""
    network, known = nominal.network, capture.known
    highest = SERIAL_NUMBERS - network.sensors
    first = check_integer("the capture's first_serial", known.get("first_serial"), 0, highest)
    levels = check_array("the capture's levels", known.get("levels"), ndim=1)
    serials = range(first, first + network.sensors)
    heard, bits = read_bits(capture.packets(core_design(nominal)), serials)
    if not len(heard):
        raise CheckError("no report arrived")
    thresholds = levels[-1] * threshold_pattern(serials, nominal.threshold.spread)
    return Votes(pn_filters(serials, network.filter_length)[heard], bits, thresholds[heard], levels)


def logged_round(nominal: FrugalSettings, sources: Sequence[int]) -> Excerpt:
    """The network whose reports a dump holds, from their source ids."""
    network, mode = nominal.network, nominal.threshold.mode
    if mode != "fixed":
        raise InputError(
            f"a dump holds no thresholds, so threshold.mode must be fixed, not {mode}: give the "
            "threshold that was in force as threshold.level"
        )
    heard, first = set(sources), network.first_serial
    if first is None:
        first = min(min(heard), SERIAL_NUMBERS - network.sensors)
    if strangers := heard - set(range(first, first + network.sensors)):
        raise InputError(
            f"network.first_serial and network.sensors give the serial numbers {first} to "
            f"{first + network.sensors - 1}, but the dump has reports from {max(strangers)}"
        )
    warnings.warn(
        f"using the first report of each of {len(heard)} sensors, of the {len(sources)} logged; "
        "a dump cannot confirm threshold.level or network.filter_length",
        SubnyqWarning,
        stacklevel=2,
    )
    return Excerpt(known={"first_serial": first, "levels": [nominal.threshold.level]})


def chooses_order(nominal: FrugalSettings, estimator: Estimator) -> bool:
    """Whether `estimator` is left to find the order. Those that know of `averages` can."""
    return nominal.fusion.choose_order and accepts(estimator, "averages")


def fuse(nominal: FrugalSettings, votes: Votes, estimator: Estimator) -> Fused:
    """Run `estimator` on `votes`."""
    fusion, network = nominal.fusion, nominal.network
    estimate = call_with(
        estimator,
        votes.filters,
        votes.bits,
        votes.thresholds,
        order=None if chooses_order(nominal, estimator) else fusion.order,
        averages=network.averages if fusion.weigh_bits and not network.exact else None,
        real=nominal.signal.real,
    )
    return Fused(
        estimate=estimate,
        votes=votes,
        converged=estimate.converged,
        iterations=estimate.iterations,
        message=estimate.message,
    )
