"""Users' own components in a scenario's receiver, and the settings that come with them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import create_model

from subnyq.emulator.parameters import Block, Settings
from subnyq.emulator.sim.component import Component
from subnyq.emulator.sim.graph import Receiver
from subnyq.scenarios.framework.scenario import AnyScenario


@dataclass(frozen=True)
class Addition:
    """A component of the class `build` behind the output `after`; `feeds` wire its other inputs."""

    build: Callable[..., Component]
    after: str
    feeds: Mapping[str, str] = field(default_factory=dict)


ADDED: dict[str, dict[str, Addition]] = {}
"""By scenario and name."""


def add_blocks(scenario: AnyScenario, blocks: Mapping[str, Block]) -> None:
    """Give `scenario` more blocks of settings, or replace some."""
    before = scenario.settings
    fields: dict[str, Any] = {name: (type(block), block) for name, block in blocks.items()}
    extended = create_model(type(before).__name__, __base__=type(before), **fields)
    scenario.settings = extended.model_construct(**{**dict(before), **blocks})


def add_choice(scenario: AnyScenario, path: str, choice: str) -> None:
    """Let the parameter `path` of `scenario` take `choice` too."""
    prefix, name = path.split(".")
    block, choices = getattr(scenario.settings, prefix), scenario.settings.declaration(path).choices
    fields: dict[str, Any] = {name: (Literal[(*choices, choice)], type(block).model_fields[name])}
    wider = create_model(
        type(block).__name__, __base__=type(block), __doc__=block.__doc__, **fields
    )
    add_blocks(scenario, {prefix: wider(**dict(block))})


class Fitter:
    """Puts the components that users added to `scenario` into each receiver that it runs."""

    def __init__(self, scenario: str, settings: Settings) -> None:
        self._additions, self._settings = ADDED.get(scenario, {}), settings

    def __bool__(self) -> bool:
        return bool(self._additions)

    def __call__(self, receiver: Receiver) -> None:
        for name, addition in self._additions.items():
            if name in receiver.placed:
                continue
            block = getattr(self._settings, name, None)
            component = addition.build() if block is None else addition.build(block)
            receiver.insert(name, component, after=addition.after, **addition.feeds)
