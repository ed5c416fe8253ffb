"""The scenes that the benchmarks of `monitor` share."""

from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.monitor import SCENARIO

SEED = 7001
THREE_QPSK = {**{f"emitter.{name}.kind": "qpsk" for name in "abc"}, "signal.snr_db": 60}


def trial(values, index=0):
    """One trial through the bitstream, at default settings but for `values`."""
    return Trial(Point(SCENARIO, SCENARIO.settings.with_values(values), seed=SEED), index)


def scored(values, index, estimator="multiband"):
    """That trial's scores as (value, weight), and its survey."""
    one = trial(values, index)
    (outcome,) = one.run([estimator])
    if not outcome.scores:
        raise SystemExit(f"{estimator} failed: {outcome.message}")
    return outcome.scores, one.results[estimator].survey
