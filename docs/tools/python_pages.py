"""The Python reference, written from the docstrings of the names that a user needs."""

import dataclasses
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cached_property

from parameter_page import table

# For each page its modules, and for each module the names in the order in which they are shown.
REFERENCE = {
    "Studies": {
        "subnyq": """run sweep sensitivity budget datasheet lineup cosim analog Options Conditions
            Run Results Budget Sensitivity Row Interval Analog""",
    },
    "Extensions": {
        "subnyq": """register_estimator register_nonideality register_component register_receiver
            register_scenario""",
        "subnyq.cocotb": "run cosim",
    },
    "Components": {
        "subnyq.components": """Receiver Bench Record Event draw_receiver Input Preselector
            Amplifier Filter Vga Summer Delay Sampler Mixer Integrator Adc Comparator Dac ChipSource
            DigitalCore Link Fifo CoreDesign Lfsr LfsrDrive GainControl decode_packets Component
            Samples PortType PortProbe Block parameter nonideality""",
    },
    "Files": {
        "subnyq.recordings": """open_recording Recording inspect_recording write_samples Detection
            read_positions""",
        "subnyq.converters": """measure_converter ConverterMeasurement measure_two_tones
            fit_converter ConverterFit fitted_part""",
    },
    "Estimators": {
        "subnyq.estimators.multiband": "multiband Survey Demodulator Sampler Periodic",
        "subnyq.estimators.recovery": "block_sbl vamp l2l1 Recovery",
        "subnyq.estimators.doa": """spice_ml music Directions ula steering Covariance
            calibrate_array cramer_rao_bound""",
        "subnyq.estimators.hopping": "slr_polish find_dwells",
        "subnyq.estimators.holes": "ep sensing_graph",
        "subnyq.estimators.frugal": "probit",
        "subnyq.estimators.sequences": "tabu",
    },
}
_ERRORS = ("SubnyqError", "InputError", "CheckError", "ToolError", "SubnyqWarning")
# Of these classes, only these members are for users. Other components show none.
_MEMBERS = {
    "Bench": "record",
    "Block": "check",
    "Budget": "limits yields feasible together evidence plot",
    "Component": "step start outputs check retune close",
    "Conditions": "",
    "CoreDesign": "packet_bytes cycles_per_chip ports",
    "Demodulator": "",
    "GainControl": "step_db split",
    "Lfsr": "maximal bits words state_after",
    "Periodic": "multicoset nyquist",
    "PortProbe": "finish",
    "Receiver": "add insert add_clock",
    "Results": "row frame plot pareto conditions caveats document",
    "Row": "document",
    "Sampler": "",
    "Samples": "time strobe slopes during carrying",
    "Event": "",
}
_OPENING = """\
# Python interface

These are the names that a user needs. They and their arguments keep working in later releases, as
does every other name that a module lists in `__all__`; `help(NAME)` describes those. Anything else
may change.

The tests run every example. Each assumes `import numpy as np`, `import subnyq`, and the names of
the module under which it stands. `docs/tools/write_reference.py` writes these pages."""
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.M)
_HEADINGS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}


def documented(pages: Iterable[str] = REFERENCE) -> Iterator[tuple[str, str, object]]:
    """Each name of the reference: its module, the name and the thing."""
    for page in pages:
        for module, names in REFERENCE[page].items():
            for name in names.split():
                yield module, name, getattr(importlib.import_module(module), name)


def sections(thing: object) -> dict[str, str]:
    """The sections of a Google-style docstring, with the text around them under ``""``."""
    opening, *rest = _SECTION.split(inspect.cleandoc(thing.__doc__ or "") + "\n")
    found = {"": opening.strip()}
    for title, text in zip(rest[::2], rest[1::2], strict=True):
        body, *after = re.split(r"^(?=\S)", text, maxsplit=1, flags=re.M)
        found[title] = textwrap.dedent(body).strip()
        found[""] = "\n\n".join([found[""], *after]).strip()
    return found


def entries(section: str) -> dict[str, str]:
    """``name: text`` lines as a dict."""
    lines = re.sub(r"\n +", " ", section).splitlines()
    return dict(line.split(": ", 1) for line in lines if line)


def _markdown(text: str) -> str:
    def as_table(found: re.Match) -> str:
        starts = [word.start() for word in re.finditer("=+", found[1])]
        spans = list(zip(starts, [*starts[1:], None], strict=True))
        header, *rows = (
            [line[a:b] for a, b in spans] for line in (found[2] + found[3]).splitlines()
        )
        return table(header, rows)

    text = re.sub(r"^(=+ [= ]+\n)(.*\n)\1((?:.*\n)+?)=+ [= ]+$", as_table, text, flags=re.M)
    return text.replace("``", "`")


def _summary(thing: object) -> str:
    return _markdown(sections(thing)[""].split("\n\n")[0])


def _call(name: str, thing: object) -> str:
    """The signature without its annotations."""
    shown = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(thing).parameters.values()
        if each.name != "self"
    ]
    text = re.sub(r"=<.*?>(?=[,)])", "=...", str(inspect.Signature(shown)))
    return name + text


def _members(name: str, owner: type) -> Iterator[list[str]]:
    is_component = any(base.__name__ == "Component" for base in owner.__mro__)
    every = [] if is_component else [member for member in vars(owner) if member[0] != "_"]
    for member in _MEMBERS[name].split() if name in _MEMBERS else every:
        value = getattr(owner, member, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield [f"`{_call(member, value)}`", _first_paragraph(value)]
        elif isinstance(value, property | cached_property):
            yield [f"`{member}`", _first_paragraph(value)]


def _first_paragraph(member: object) -> str:
    return _markdown((inspect.getdoc(member) or "").split("\n\n")[0])


def _anchor(name: str, thing: object) -> str:
    return "class-" * inspect.isclass(thing) + name.lower()


def _entry(name: str, thing: object) -> Iterator[str]:
    found = sections(thing)
    yield f"### {'class ' * inspect.isclass(thing)}`{name}`"
    is_record = dataclasses.is_dataclass(thing) and "Args" not in found
    if not is_record and not (inspect.isclass(thing) and issubclass(thing, dict)):
        call = textwrap.fill(_call(name, thing), 88, subsequent_indent="    ")
        yield f"```py\n{call}\n```"
    yield _markdown(found[""])
    if name == "Options":  # a TypedDict forgets its base
        shared = inspect.getmodule(thing).SetupOptions
        found["Attributes"] = f"{sections(shared)['Attributes']}\n{found['Attributes']}"
    for title in ("Args", "Attributes", "Returns", "Raises"):
        if title == "Returns" and title in found:
            yield f"**Returns:** {_markdown(found[title])}"
        elif title in found:
            rows = [[f"`{key}`", _markdown(text)] for key, text in entries(found[title]).items()]
            yield table([_HEADINGS[title], "When" if title == "Raises" else "Meaning"], rows)
    if inspect.isclass(thing) and (members := list(_members(name, thing))):
        yield table(["Member", "Gives"], members)
    if "Example" in found:
        yield f"```pycon\n{found['Example']}\n```"


def _others(module: object, names: list[str]) -> Iterator[str]:
    if rest := [f"`{n}`" for n in getattr(module, "ESTIMATORS", ()) if n not in names]:
        yield f"Called in the same way: {', '.join(rest)}."
    if blocks := [f"`{n}`" for n in module.__all__ if n.endswith("Settings")]:
        yield (
            f"The settings are {', '.join(blocks)}. Each is a [`Block`](#class-block) whose "
            "fields are in the [parameter reference](../parameters.md#shared-blocks)."
        )


def topic_page(title: str) -> str:
    """One page of docs/python/."""
    parts = [f"# {title}", "See the [index](../python.md) for what the examples assume."]
    for path, names in REFERENCE[title].items():
        module = importlib.import_module(path)
        parts.append(f"## Module `{path}`")
        if path != "subnyq":
            parts += [_summary(module), *_others(module, names.split())]
        for name in names.split():
            parts += _entry(name, getattr(module, name))
    return "\n\n".join(parts) + "\n"


def index_page() -> str:
    """docs/python.md."""
    parts = [_OPENING]
    for title in REFERENCE:
        page = f"python/{title.lower()}.md"
        rows = [
            [f"[`{name}`]({page}#{_anchor(name, thing)})", f"`{path}`", _summary(thing)]
            for path, name, thing in documented([title])
        ]
        parts += [f"## {title}", table(["Name", "Module", "What it is"], rows)]
    errors = importlib.import_module("subnyq")
    rows = [[f"`subnyq.{name}`", _summary(getattr(errors, name))] for name in _ERRORS]
    return "\n\n".join([*parts, "## Errors", table(["Name", "Meaning"], rows)]) + "\n"
