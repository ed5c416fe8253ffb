"""``subnyq lfsr identify``: the register behind logged chips, or behind a core's."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from subnyq.errors import CheckError, InputError
from subnyq.testbench.cli.options import JsonFlag, expands, setup_flags
from subnyq.testbench.cli.output import print_json, say

if TYPE_CHECKING:
    from subnyq.emulator.core.identify import Identified
    from subnyq.testbench.config.setup import SetupOptions

_CORE_CHIPS = 512


def register(app: Typer) -> None:
    """Add the group and its command."""
    group = Typer(no_args_is_help=True, help="Find the LFSR behind a run of chips.")
    group.command()(identify)
    app.add_typer(group, name="lfsr")


@expands(options=setup_flags)
def identify(
    source: Annotated[
        str,
        Argument(
            metavar="CHIPS",
            help="A file of chips (bits, +1 and -1, or words), or a scenario whose core is run.",
        ),
    ],
    options: "SetupOptions",
    width: Annotated[
        int | None, Option(help="Chips in each word of a file: the number of branches.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Find the polynomial, seed, polarity and bit order, by Berlekamp-Massey."""
    from subnyq._checks import check_integer
    from subnyq.emulator.core.identify import identify as fit
    from subnyq.scenarios.framework.registry import scenario_names
    from subnyq.testbench.io.chip_file import chip_readings

    if source.lower().endswith(".toml") or source in scenario_names():
        if width is not None:
            raise InputError(f"--width ({width}) describes a file of chips; a core has its own")
        found, width = _identify_core(source, options)
    else:
        readings = chip_readings(Path(source), width and check_integer("--width", width, 1, 64))
        fits = ((each, bits) for words, bits in readings if (each := fit(words, bits)))
        found, width = next(fits, (None, 0))
    if found is None:
        raise CheckError(
            f"no LFSR of 2 to 32 bits gives the chips of {source}. A register of n bits needs "
            "2 n + 24 chips without an error, and branches that share one need the right --width"
        )
    lfsr = found.lfsr
    if json:
        register = {"bits": lfsr.degree, "polynomial": lfsr.polynomial, "seed": lfsr.seed}
        layout = {"inverted": found.inverted, "msb_first": found.msb_first, "width": width}
        counts = {"latency": found.latency, "checked_bits": found.checked_bits}
        print_json({**register, "form": lfsr.form, **layout, **counts})
        return
    say(f"{found.checked_bits} chips, {width} to a word, are {found}")
    print(f"[lfsr]\nbits = {lfsr.degree}\npolynomial = {list(lfsr.polynomial)}")
    print(f'seed = 0x{lfsr.seed:X}\nform = "{lfsr.form}"')
    print(f"\n[core.chips]\ninverted = {str(found.inverted).lower()}")
    print(f'order = "{"msb" if found.msb_first else "lsb"}_first"\nlatency = {found.latency}')


def _identify_core(scenario: str, options: "SetupOptions") -> "tuple[Identified | None, int]":
    """What the core's pins put out, whatever its ``[core.chips]`` table says of them so far."""
    from subnyq.emulator.core.identify import identify as fit
    from subnyq.hdl.user.core import UserCore
    from subnyq.hdl.verification.examine import clean_chips
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.trial import Point

    setup = prepare(scenario, **options)
    settings, _, nominal = Point(setup).variant(setup.estimators[0])
    design = setup.scenario.core_design(nominal)
    width = design.drive.width if design.drive else 1
    with setup.cores(settings, check=False)(design) as core:
        found = fit(clean_chips(core, _CORE_CHIPS), width)
    if found and isinstance(core, UserCore):
        told = core.conventions.chips
        found = replace(
            found,
            inverted=found.inverted != (told.one == "+1"),
            msb_first=found.msb_first != (told.order == "msb_first"),
            latency=told.latency + found.latency // told.per_clock,
        )
    return found, width
