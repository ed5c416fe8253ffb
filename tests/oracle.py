"""A plain SimPy model of the integrating front end: one event for each chip of each branch.

It is the reference for the compiled path and the baseline of its benchmark. It shares only the
settings and the named generators with the emulator. Its input is a sum of cosines, integrated
in closed form, so it has no grid and no interpolation.
"""

import math

import numpy as np
import simpy


def register_bits(lfsr, count):
    """The output of a Fibonacci register that is shifted one bit at a time."""
    top, *taps = lfsr.polynomial
    state, mask, bits = lfsr.seed, sum(1 << tap for tap in taps), []
    for _ in range(count):
        bits.append(state & 1)
        state = state >> 1 | ((state & mask).bit_count() & 1) << top - 1
    return bits


def edge_times(clock, rngs, count):
    """The instants, in nominal periods, at which chips 0 to `count` - 1 start."""
    jitters = rngs.rng("clock.jitter").normal(0, clock.jitter * clock.rate, count)
    steps = rngs.rng("clock.phase_noise").normal(0, clock.phase_noise * clock.rate, count)
    period, duty, walk, times = 1 / (1 + 1e-6 * clock.rate_offset), clock.duty_cycle_error, 0, []
    for k, (jitter, step) in enumerate(zip(jitters.tolist(), steps.tolist(), strict=True)):
        times.append(k * period - 0.5 + (duty if k % 2 else -duty) + jitter + walk)
        walk += step
    return times


def event_per_chip(settings, rngs, tones, *, branches, window, windows):
    """Codes of shape (windows, branches) for `tones` of (volts, cycles a chip, radians)."""
    clock, mixer, stage, adc = settings.clock, settings.mixer, settings.integrator, settings.adc
    edges = edge_times(clock, rngs, windows * window + 1)
    bits = register_bits(settings.lfsr.register(), windows * window * branches)
    resets = rngs.rng("integrator.ktc_noise").normal(0, stage.ktc_noise, (windows, branches))
    ramp, dead = mixer.rise_time * clock.rate, stage.dead_time * clock.rate
    terms = [(a * float(np.sinc(f * ramp)) / (math.tau * f), math.tau * f, p) for a, f, p in tones]
    levels = (1 + mixer.feedthrough, mixer.level_imbalance - 1 + mixer.feedthrough)
    leakages = (mixer.chip_leakage, -mixer.chip_leakage)
    kept, limit, ticks = 1 - stage.leak, stage.saturation, 1e15 / clock.rate
    codes, top = np.zeros((windows, branches), int), 2 ** (adc.bits - 1)
    environment = simpy.Environment(initial_time=round(-8 * ticks))

    def integral(time):
        total = 0.0
        for amplitude, radians, phase in terms:
            total += amplitude * math.sin(radians * time + phase)
        return total

    def branch(b):
        def built_in(path, rms):
            return float(rngs.fixed(path).normal(0, rms, branches)[b])

        skew = built_in("clock.skew", clock.skew * clock.rate)
        gain = (1 + built_in("mixer.gain_mismatch", mixer.gain_mismatch)) * math.sqrt(kept / window)
        drift = built_in("integrator.offset", stage.offset) / window
        adc_gain = 1 + built_in("adc.gain_error", adc.gain_error)
        adc_offset = built_in("adc.offset", adc.offset)
        volts, now = 0.0, environment.now
        for w in range(windows):
            volts = stage.incomplete_reset * volts + float(resets[w, b])
            before = integral(edges[w * window] + skew + dead)
            for k in range(w * window, (w + 1) * window):
                end = edges[k + 1] + skew
                wait = round(end * ticks) - now
                yield environment.timeout(wait)
                now += wait
                after, bit = integral(end), bits[k * branches + b]
                charge = levels[bit] * (after - before) + leakages[bit]
                volts, before = kept * volts + gain * charge + drift, after
                if abs(volts) > limit:
                    volts = math.copysign(limit, volts)
            code = math.floor((adc_gain * volts + adc_offset) / adc.full_scale * top)
            codes[w, b] = min(max(code, -top), top - 1)

    for b in range(branches):
        environment.process(branch(b))
    environment.run()
    return codes
