"""A scenario with no hardware, whose scores follow known laws. It tests the statistics alone.

Every law takes the loose value x and two uniform draws, as numbers or as arrays.
"""

import os
import time

import numpy as np
from scipy.special import bdtrik, ndtri

import subnyq
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.parameters import Block, Settings, nonideality, parameter
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.metrics import Metric, Share
from subnyq.scenarios.framework.scenario import Acquisition, Scenario

EVENTS = 50
LAWS = {
    "smooth_db": ("mean", lambda x, u, v: 20 * np.log10(x) + 2 * ndtri(u)),
    "collapsing_db": ("mean", lambda x, u, v: ndtri(u) - 60 * (v >= x)),
    "outlying": ("rms", lambda x, u, v: np.abs(ndtri(u)) * (0.6 + 35 * (v < x))),
    "lognormal": ("positive", lambda x, u, v: x * np.exp(1.5 * ndtri(u) - 1.125)),
    "pareto": ("positive", lambda x, u, v: x * 0.6 * (1 - u) ** -0.4),
    "misses": ("rate", lambda x, u, v: np.ceil(bdtrik(u, EVENTS, 3 * x * v**2)) / EVENTS),
    "middle": ("median", lambda x, u, v: x * np.exp(ndtri(u))),
}
DONE = Result(converged=True, iterations=0)


class Part(Block):
    error: float = nonideality("How loose the part is.", off=0, typical=0.01, severe=0.3, high=0.3)


class Law(Block):
    name: str = parameter("smooth_db", "The metric that is scored, or all.")
    pause: float = parameter(0.0, "Sleep in each trial.", unit="s")
    log: str = parameter("", "File that gets the process id of every thousandth trial.")


class DiceSettings(Settings):
    part: Part = Part(error=0.01)
    law: Law = Law()


@subnyq.register_scenario
class Dice(Scenario):
    name = "dice"
    summary = "Scores that follow known laws"
    settings = DiceSettings()
    estimators = {"throw": lambda: DONE}
    default_estimators = ("throw",)
    metrics = tuple(Metric(name, f"The {name} law.", kind) for name, (kind, _) in LAWS.items())

    def core_design(self, settings):
        return CoreDesign(name="dice", adc_bits=8, channels=1, packet_codes=1)

    def stimulus(self, settings, rngs, recording):
        if settings.law.log and rngs.trial % 1000 == 0:
            with open(settings.law.log, "a") as log:
                log.write(f"{os.getpid()}\n")
        if settings.law.pause:
            time.sleep(settings.law.pause)
        return rngs.rng("dice").random(2)

    def acquire(self, settings, truth, bench):
        return Acquisition({})

    def decode(self, nominal, capture):
        return None

    def estimate(self, nominal, observation, name, progress):
        return DONE

    def score(self, settings, truth, result):
        scores = {}
        for name in LAWS if settings.law.name == "all" else [settings.law.name]:
            kind, law = LAWS[name]
            value = float(law(settings.part.error, *truth))
            scores[name] = Share(round(value * EVENTS), EVENTS) if kind == "rate" else value
        return scores

    def describe(self, nominal, result):
        return {}

    def draw(self, figure, settings, truth, results):
        figure.subplots()
