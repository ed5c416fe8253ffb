"""A scenario whose answers are known in closed form, written as a user's plugin.

It measures a constant through the real loop. Trials take under a millisecond of work.
"""

import os
import time
from dataclasses import dataclass

import numpy as np

import subnyq
from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.core.design import CoreDesign
from subnyq.emulator.parameters import Block, Settings, Stimulus, parameter
from subnyq.emulator.signals.waveform import repeating
from subnyq.emulator.sim.front_ends import amplified, sampling_front_end
from subnyq.estimators.result import Result
from subnyq.scenarios.framework.metrics import Metric
from subnyq.scenarios.framework.scenario import Acquisition, Scenario

SAMPLES = 16


class Level(Stimulus):
    peak: float = parameter(1.0, "The constant is uniform within this.", unit="V", low=0)


class Harness(Block):
    log: str = parameter("", "File that gets the process id for each trial that is run.")
    pause: float = parameter(0.0, "Sleep in each trial, so that a test can break in.", unit="s")


class VoltmeterSettings(Settings):
    signal: Level = Level()
    harness: Harness = Harness()
    clock: ClockSettings = ClockSettings()
    amplifier: AmplifierSettings = AmplifierSettings()
    adc: AdcSettings = AdcSettings()
    link: LinkSettings = LinkSettings()


@dataclass(frozen=True, kw_only=True)
class Reading(Result):
    volts: float


def mean(volts):
    return Reading(volts=volts.mean(), converged=True, iterations=0)


def first(volts):
    return Reading(volts=volts[0], converged=True, iterations=0)


def moody(volts):
    if volts[0] > 0.5:
        raise ZeroDivisionError("too high")
    return Reading(volts=volts[0], converged=bool(volts[0] > 0), iterations=1, message="too low")


@subnyq.register_scenario
class Voltmeter(Scenario):
    name = "voltmeter"
    summary = "Measures a constant"
    settings = VoltmeterSettings()
    estimators = {"mean": mean, "first": first, "moody": moody}
    default_estimators = ("mean", "first")
    metrics = (
        Metric("error", "Reading less truth.", "rms"),
        Metric("bias", "Its mean."),
        Metric("high", "Share of positive readings.", "rate", "higher"),
    )

    def core_design(self, settings):
        return CoreDesign(name="toy", adc_bits=settings.adc.bits, channels=1, packet_codes=4)

    def stimulus(self, settings, rngs, recording):
        return settings.signal.peak * rngs.rng("signal").uniform(-1, 1)

    def acquire(self, settings, truth, bench):
        if settings.harness.log:
            with open(settings.harness.log, "a") as log:
                log.write(f"{os.getpid()}\n")
        time.sleep(settings.harness.pause)
        interpolator = amplified(settings, bench, repeating(np.array([[truth]])))
        with bench.cores(self.core_design(settings)) as core:
            front_end = sampling_front_end(settings, bench, interpolator)
            data = bench.run(
                core, front_end, windows=SAMPLES, clock=settings.clock, link=settings.link
            )
        return Acquisition({"main": data})

    def decode(self, nominal, capture):
        codes, arrived = capture.packets(self.core_design(nominal)).gather(SAMPLES)
        return nominal.adc.volts(codes[arrived])

    def estimate(self, nominal, observation, name, progress):
        return self.estimators[name](observation)

    def score(self, settings, truth, result):
        return {
            "error": abs(result.volts - truth),
            "bias": result.volts - truth,
            "high": result.volts > 0,
        }

    def describe(self, nominal, result):
        return {"volts": result.volts}

    def draw(self, figure, settings, truth, results):
        figure.subplots().plot([result.volts for result in results.values()])


@subnyq.register_nonideality("pedestal", "A constant.", typical=0.01, severe=0.25, unit="V")
def pedestal(signal, time, value, rng):
    return signal + value


for awkward in ("<script>document.title='hacked'</script>", "=1+1", "$\\frac$ [/bold]"):
    subnyq.register_estimator("voltmeter", awkward)(mean)
