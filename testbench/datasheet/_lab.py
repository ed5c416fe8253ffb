"""The measurements. Each trial puts test signals on the antenna and goes through the bitstream."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from subnyq.emulator.parameters.levels import THERMAL_DBM_PER_HZ, thermal_noise_dbm
from subnyq.emulator.signals.rngs import Rngs
from subnyq.errors import CheckError
from subnyq.estimators.multiband import Survey
from subnyq.scenarios.framework.metrics import Interval, Share, summarise
from subnyq.scenarios.framework.pipeline import Point, Trial
from subnyq.scenarios.monitor import scoring, targets
from subnyq.scenarios.monitor.settings import MonitorEmitters, MonitorSettings
from subnyq.scenarios.monitor.targets import Target
from subnyq.testbench.config.setup import Setup
from subnyq.testbench.datasheet import _conditions as terms
from subnyq.testbench.datasheet._conditions import Conditions
from subnyq.testbench.datasheet._search import refined, threshold

_BAND_EDGE = 0.05  # of the band, where no test signal is centred
_MOST_EXCESS = 4.0  # of a listed power over the test signal's; beyond it a spur was found
_UNDER_NOISE_DB, _OVER_NOISE_DB = 35.0, 85.0  # the levels that are searched


@dataclass
class Reading:
    """Figures by name, and the messages of the trials behind them with how often each came."""

    figures: dict[str, Interval] = field(default_factory=dict)
    remarks: Counter[str] = field(default_factory=Counter)


class Lab:
    """One receiver with one estimator. Trial k has the same signals and noise for every one."""

    def __init__(
        self,
        setup: Setup,
        values: Mapping[str, Any],
        estimator: str,
        conditions: Conditions,
        trials: int,
    ) -> None:
        self._setup, self._estimator, self._terms, self._trials = (
            setup,
            estimator,
            conditions,
            trials,
        )
        self._settings = bench_settings(setup, values, conditions)
        self._bands = bands = self._settings.detector.bands
        self._width = self._settings.band / bands
        self._noise_dbm = thermal_noise_dbm(self._width)
        shares = (np.arange(bands) + 0.5) / bands
        self._centres = (shares - (0 if self._settings.signal.real else 0.5)) * self._settings.band
        self._inner = np.flatnonzero(np.abs(shares - 0.5) < 0.5 - _BAND_EDGE)
        self._remarks = Counter[str]()

    def read(self, measurement: str, offset: float = 0.0) -> Reading:
        """Make one of `MEASUREMENTS`; the dynamic range at `offset` Hz."""
        method = getattr(self, f"_{measurement}")
        return Reading(method(offset) if offset else method(), self._remarks)

    def _sensitivity(self) -> dict[str, Interval]:
        looks, pfa = list[tuple[float, float]](), self._settings.detector.pfa

        def found(level: float, trial: int) -> bool:
            band = int(self._rng(trial).choice(self._inner))
            seen = self._look(trial, probe=self._signal(level, self._centres[band]))
            looks.append((level, float(np.fmin.reduce(seen[0].p_values[:, band])) if seen else 1.0))
            return looks[-1][1] < pfa

        low, high = self._noise_dbm - _UNDER_NOISE_DB, self._noise_dbm + _OVER_NOISE_DB
        rough = threshold(found, low, high, pd=self._terms.pd, trials=2 * self._trials)
        return {"sensitivity_dbm": refined(rough, looks, self._terms.pd, pfa)}

    def _dynamic_range(self, offset: float) -> dict[str, Interval]:
        blocker, half = self._terms.blocker, self._width / 2
        lowest, highest = self._centres[0] - half, self._centres[-1] + half
        pairs = [
            (centre, centre + way * offset)
            for centre in self._centres[self._inner]
            for way in (-1, 1)
            if lowest + half <= centre + way * offset <= highest - half
        ]

        def found(level: float, trial: int) -> bool:
            weak, strong = pairs[self._rng(trial).integers(len(pairs))]
            return self._lists(
                trial, probe=self._signal(level, weak), blocker=self._signal(blocker, strong)
            )

        least = min(self._noise_dbm - _UNDER_NOISE_DB, blocker - 20)
        return {
            "dynamic_range_db": _below(blocker, threshold(found, least, blocker, **self._search))
        }

    def _occupancy(self) -> dict[str, Interval]:
        level = self._noise_dbm + terms.FILL_OVER_NOISE_DB

        def found(fewer: float, trial: int) -> bool:
            rng = self._rng(trial)
            band = int(rng.choice(self._inner))
            others = [b for b in rng.permutation(self._bands) if abs(b - band) > 1][
                : -int(fewer) or 0
            ]
            fill = {f"fill{b}": self._signal(level, self._centres[b]) for b in others}
            probe = self._signal(level - terms.PROBE_UNDER_FILL_DB, self._centres[band])
            return self._lists(trial, probe=probe, **fill)

        count = _below(1, threshold(found, 3 - self._bands, 0, whole=True, **self._search))
        most = self._bands - 2  # all but the probe's two neighbours
        shares = (min(max(n, 0), most) / self._bands for n in (count.value, count.low, count.high))
        return {"occupancy": Interval(*shares)}

    def _pulse(self) -> dict[str, Interval]:
        pulse = {
            "kind": "tone",
            "level": self._noise_dbm + terms.PULSE_OVER_NOISE_DB,
            "bandwidth": self._width,
            "start": "random",
            "duration": self._terms.pulse_for(self._settings),
        }
        caught = [self._lists(trial, probe=pulse) for trial in range(self._trials)]
        return {"pulse_pd": summarise("rate", caught)}

    def _noise(self) -> dict[str, Interval]:
        floors, alarms = [], []
        for trial in range(max(self._trials // 3, 2)):
            if seen := self._look(trial):
                floors.append(scoring.noise_floor_db(self._settings, seen[0]) - THERMAL_DBM_PER_HZ)
                alarms.append(targets.false_alarms((), seen[0], self._settings.signal.real))
        return {
            "noise_figure_db": summarise("mean", floors),
            "pfa": summarise("rate", alarms or [Share(0, 0)]),
        }

    @property
    def _search(self) -> dict[str, Any]:
        return {"pd": self._terms.pd, "trials": self._trials}

    def _rng(self, trial: int) -> np.random.Generator:
        return Rngs(self._setup.seed, trial).rng("datasheet")

    def _signal(self, level: float, frequency: float) -> dict[str, Any]:
        width = self._width * (1 - 1e-9)  # so that rounding keeps it within the outermost bands
        return {"kind": "qpsk", "level": level, "frequency": frequency, "bandwidth": width}

    def _lists(self, trial: int, **emitters: Mapping[str, Any]) -> bool:
        """Whether the emitter list holds the first of `emitters`."""
        if not (seen := self._look(trial, **emitters)):
            return False
        survey, wanted = seen
        entries = targets.matches(wanted, survey)[0]
        return any(entry.power <= _MOST_EXCESS * (wanted[0].power or math.inf) for entry in entries)

    def _look(
        self, trial: int, **emitters: Mapping[str, Any]
    ) -> tuple[Survey, list[Target]] | None:
        """What the back end reports, and what was there. None if it failed, which is a miss."""
        settings = self._settings.with_values(
            {f"emitter.{name}.{key}": v for name in emitters for key, v in emitters[name].items()},
            check=False,
        )
        point = Point(self._setup.scenario, settings, seed=self._setup.seed)
        run = Trial(point, trial, cores=self._setup.cores(settings))
        try:
            findings = run.back_end().result(self._estimator)
        except CheckError as error:
            self._remarks[f"counted as a miss: {error}"] += 1
            return None
        if findings.message:
            self._remarks[findings.message] += 1
        return findings.survey, targets.targets(settings, run.truth)


def bench_settings(
    setup: Setup, values: Mapping[str, Any], conditions: Conditions
) -> MonitorSettings:
    """The receiver with a terminated antenna, and a record of one decision."""
    settings = setup.settings(values, check=False)
    assert isinstance(settings, MonitorSettings)
    samples = conditions.samples(settings)
    return settings.model_copy(update={"emitter": MonitorEmitters(defaults="drop")}).with_values(
        {
            "signal.samples": samples,
            "signal.temperature": 290,
            "signal.snr_db": None,
            "detector.decision": samples,
        }
    )


def _below(top: float, interval: Interval) -> Interval:
    return replace(
        interval, value=top - interval.value, low=top - interval.high, high=top - interval.low
    )
