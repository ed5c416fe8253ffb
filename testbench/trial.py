"""The scenarios' trial pipeline, run on a user's setup: their files, recording and RTL."""

from collections.abc import Mapping
from typing import Any

from subnyq.emulator.core.protocol import CoreFactory
from subnyq.emulator.parameters import Settings
from subnyq.scenarios.framework import pipeline
from subnyq.testbench.config.setup import Setup


class Point(pipeline.Point):
    """`setup` with `values`, by dotted path, applied last."""

    def __init__(self, setup: Setup, values: Mapping[str, Any] | None = None) -> None:
        settings = setup.settings(values)
        super().__init__(setup.scenario, settings, seed=setup.seed, recording=setup.recording)
        self.setup = setup

    def cores(self, settings: Settings) -> CoreFactory:
        return self.setup.cores(settings)


class Trial(pipeline.Trial):
    """A trial whose point has a setup."""

    point: Point
