"""The parameter reference, written from the declarations."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence

from subnyq.emulator.blocks.adc import AdcSettings
from subnyq.emulator.blocks.amplifier import AmplifierSettings
from subnyq.emulator.blocks.clock import ClockSettings
from subnyq.emulator.blocks.comparator import ComparatorSettings
from subnyq.emulator.blocks.dac import DacSettings
from subnyq.emulator.blocks.filter import FilterSettings
from subnyq.emulator.blocks.integrator import IntegratorSettings
from subnyq.emulator.blocks.link import LinkSettings
from subnyq.emulator.blocks.mixer import MixerSettings
from subnyq.emulator.blocks.preselector import PreselectorSettings
from subnyq.emulator.blocks.register import LfsrSettings
from subnyq.emulator.blocks.vga import VgaSettings
from subnyq.emulator.parameters import Block, EventSettings, Settings
from subnyq.emulator.parameters.declaration import LEVELS, Declaration
from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.testbench.converter.emulated import ConverterSettings

_SHARED: dict[str, type[Block]] = {
    "clock": ClockSettings,
    "lfsr": LfsrSettings,
    "preselector": PreselectorSettings,
    "amplifier": AmplifierSettings,
    "mixer": MixerSettings,
    "integrator": IntegratorSettings,
    "comparator": ComparatorSettings,
    "adc": AdcSettings,
    "link": LinkSettings,
    "filter": FilterSettings,
    "vga": VgaSettings,
    "dac": DacSettings,
    "event.NAME": EventSettings,
}
_OPENING = """\
# Parameters

`docs/tools/write_reference.py` writes this page from the declarations.

Set a value with `--set PATH=VALUE`: a number, a quantity such as `2ps`, or, for a nonideality,
`off`, `typical` or `severe`. The levels are starting points for a clock near 1 GHz and a signal of
1 V rms, not the figures of any one part. *Given* lists values without which a nonideality means
nothing; `subnyq sensitivity` sets them on both sides of its comparison.
[Timing and conventions](timing.md) defines time, levels and codes."""


def parameter_page() -> str:
    """The page, in Markdown."""
    parts = [_OPENING, "## Shared blocks"]
    for prefix, block in _SHARED.items():
        parts += _block(f"`{prefix}`", block, _paths(prefix, block))
    for name in scenario_names():
        scenario = get_scenario(name)
        parts += [f"## Scenario `{name}`", f"{scenario.summary}.", *_own(name, scenario.settings)]
    parts += ["## `subnyq characterize`", *_own("characterize", ConverterSettings())]
    return "\n\n".join(parts) + "\n"


def _paths(prefix: str, block: type[Block]) -> dict[str, Declaration]:
    return {f"{prefix}.{name}": declared for name, declared in block.declarations().items()}


def _own(name: str, settings: Settings) -> Iterator[str]:
    """What `settings` add to the shared blocks, leave out of them and change in them."""
    declared, blocks = settings.declarations(), {p: type(block) for p, block in settings}
    used = [p for p in blocks if p in _SHARED and issubclass(blocks[p], _SHARED[p])]
    shared = {path: d for prefix in used for path, d in _paths(prefix, _SHARED[prefix]).items()}
    yield f"Shared blocks: {_listed(used)}."
    if unused := [path for path in shared if path not in declared]:
        yield f"Not offered: {_listed(unused)}."
    revised = [
        [f"`{path}`", "; ".join(changes)]
        for path, usual in shared.items()
        if path in declared and (changes := _changes(usual, declared[path]))
    ]
    if revised:
        yield table(["Shared parameter", "Differs here"], revised)
    for prefix, block in blocks.items():
        paths = [path for path in _paths(prefix, block) if path in declared and path not in shared]
        if paths:
            yield from _block(f"`{prefix}` of `{name}`", block, {p: declared[p] for p in paths})


def _changes(usual: Declaration, here: Declaration) -> list[str]:
    def described(declared: Declaration) -> list[str]:
        levels = [f"{level} {declared.shown(level)}" for level in ("default", *LEVELS)]
        given = f"given {_given(declared) or 'nothing'}"
        return [*levels, f"range {declared.rule}", given, declared.help, declared.model]

    return [new for old, new in zip(described(usual), described(here), strict=True) if new != old]


def _block(title: str, block: type[Block], declared: Mapping[str, Declaration]) -> Iterator[str]:
    yield f"### {title}"
    yield _text(inspect.cleandoc(block.__doc__ or "").split("\n\n")[0])
    plain = [
        [f"`{path}`", d.shown("default"), d.rule, d.help]
        for path, d in declared.items()
        if not d.is_nonideality
    ]
    if plain:
        yield table(["Parameter", "Default", "Range", "Meaning"], plain)
    errors = [
        [f"`{path}`", *map(d.shown, LEVELS), d.rule, _explained(d)]
        for path, d in declared.items()
        if d.is_nonideality
    ]
    if errors:
        header = ["Nonideality", "Off", "Typical", "Severe", "Range", "Meaning, model and limits"]
        yield table(header, errors)


def _explained(declared: Declaration) -> str:
    sentences = [declared.help, declared.model]
    if declared.default != declared.off:
        sentences.append(f"Default: {declared.shown('default')}.")
    if declared.given:
        sentences.append(f"Given {_given(declared)}.")
    return " ".join(filter(None, sentences))


def _given(declared: Declaration) -> str:
    return _listed(f"{path}={format_quantity(value)}" for path, value in declared.given.items())


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _text(text: str) -> str:
    pieces = " ".join(text.split()).replace("|", r"\|").split("`")
    pieces[::2] = [piece.replace("*", r"\*") for piece in pieces[::2]]  # not inside code
    return "`".join(pieces)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(_text, line))} |" for line in lines)
