"""The files and build options that a ``[core]`` table names, directly or through file lists."""

import glob
import os
import re
import shlex
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from subnyq.errors import InputError, SubnyqWarning
from subnyq.hdl.conversion.build import Build, with_includes
from subnyq.hdl.conversion.rtl import language_of, with_package
from subnyq.testbench.config.core_table import CoreTable

_LISTS = (".f", ".vf", ".flist", ".lst")
_HARMLESS = re.compile(r"\+libext\+.*|-sv|-sverilog|\+v2k|[-+]timescale[=+].*")
_DATA_NAME = re.compile(
    r'"([^"\n]+\.(?:hex|mem|mif|coe|dat|data|bin|rom|txt|csv|vmem|init))"', re.I
)
_WRITTEN = re.compile(r'(?:\$(?:fopen|writemem.)\s*\(|write_mode\s+is)\s*"([^"]+)"(?!\s*,\s*"r)')


@dataclass
class _Found:
    files: list[Path] = field(default_factory=list)
    include: list[Path] = field(default_factory=list)
    defines: dict[str, str] = field(default_factory=dict)
    lists: list[Path] = field(default_factory=list)


def read_sources(table: CoreTable, folder: Path) -> tuple[tuple[Path, ...], Build]:
    """The HDL files in the order of compilation, and how to build them."""
    found, libraries = _Found(), dict[Path, str]()
    for library, names in [*table.libraries.items(), ("", table.files)]:
        before = len(found.files)
        for file in _expanded(names, folder):
            if file.suffix.lower() in _LISTS:
                _read_list(file, folder, found)
            else:
                found.files.append(file)
        libraries |= dict.fromkeys(found.files[before:], library) if library else {}
    sources = tuple(dict.fromkeys(found.files))
    language = language_of(sources)
    found.include += [_absolute(folder / name) for name in table.include]
    for path in found.include:
        if not path.is_dir():
            raise InputError(f"the include folder {path} does not exist")
    for name, value in table.defines.items():
        if value is not False:
            found.defines[name] = str(int(value) if isinstance(value, bool) else value)
    for key in ("libraries",) if language == "verilog" else ("include", "defines"):
        if getattr(table, key):
            raise InputError(f"[core] {key} does not apply to {language} files")
    build = Build(include=tuple(dict.fromkeys(found.include)))
    texts = [file.read_text(errors="replace") for file in with_includes(sources, build)]
    for name in table.defines:
        if not any(name in text for text in texts):
            message = f"the macro {name} of [core] defines occurs in no source"
            warnings.warn(message, SubnyqWarning, stacklevel=2)
    texts += [f'"{value}"' for value in _text_parameters(table)] + list(found.defines.values())
    return with_package(sources), Build(
        include=build.include,
        defines=found.defines,
        libraries=libraries,
        standard=None if table.standard is None else str(table.standard),
        flags={tool: tuple(words) for tool, words in table.flags.items()},
        data=_data_files(table, folder, sources, texts),
    )


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))


def _expanded(names: Iterable[str], folder: Path) -> Iterator[Path]:
    """`names`, with each pattern's matches in its place: packages first, then by name."""
    for name in names:
        if (folder / name).exists() or not glob.has_magic(name):
            yield _absolute(folder / name)
            continue
        matches = [_absolute(folder / m) for m in glob.glob(name, root_dir=folder, recursive=True)]
        if not (matches := sorted(filter(Path.is_file, matches))):
            raise InputError(f"no file in {_absolute(folder)} matches {name}")
        package = re.compile(rb"(?im)^\s*package\s+(?!body\b)\w")
        yield from sorted(matches, key=lambda file: not package.search(file.read_bytes()))


def _read_list(file: Path, home: Path, found: _Found) -> None:
    """Paths are looked up beside the list, and then beside the scenario file in `home`."""
    if file in found.lists:
        return
    found.lists.append(file)
    try:
        text = re.sub(r"(?s)(?<!\S)/\*.*?\*/", " ", file.read_text(encoding="utf-8-sig"))
        text = re.sub(r"(?m)(?<!\S)(//|#).*|\\$", "", text)
        words = iter(shlex.split(re.sub(r"\$\((\w+)\)", r"${\1}", text)))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file list {file}: {error}") from None

    def located(name: str) -> Path:
        if unset := re.search(r"\$\{?(\w+)", name := os.path.expandvars(name)):
            raise InputError(f"{file} needs the environment variable {unset[1]}")
        is_at_home = not (file.parent / name).exists() and (home / name).exists()
        return _absolute((home if is_at_home else file.parent) / name)

    for word in words:
        if word.startswith(("+incdir+", "-I", "-incdir")):
            joined = word.removeprefix("-incdir").removeprefix("-I")
            names = word.split("+")[2:] if word[0] == "+" else [joined or next(words, "")]
            found.include += map(located, filter(None, names))
        elif word.startswith(("+define+", "-D")):
            macros = word.split("+")[2:] if word[0] == "+" else [word[2:] or next(words, "")]
            for name, has_text, value in (macro.partition("=") for macro in filter(None, macros)):
                found.defines[name] = value if has_text else "1"
        elif word in ("-f", "-F"):
            _read_list(located(next(words, "")), home, found)
        elif word == "-y":
            found.files += sorted(
                path for path in located(next(words, "")).glob("*") if path.suffix in (".v", ".sv")
            )
        elif word.startswith(("-", "+")) and word != "-v" and not _HARMLESS.fullmatch(word):
            raise InputError(f"{file} has the option {word}: give a tool's own in [core] flags")
        elif not word.startswith(("-", "+")):
            found.files.append(located(word))


def _text_parameters(table: CoreTable) -> list[str]:
    given = (value.get("text") for value in table.parameters.values() if isinstance(value, dict))
    return [text for text in given if isinstance(text, str)]


def _data_files(
    table: CoreTable, folder: Path, sources: Iterable[Path], texts: Iterable[str]
) -> dict[str, Path]:
    """By the name that the RTL opens. A file that the sources name in quotes need not be listed."""
    data: dict[str, Path] = {}
    if isinstance(table.data, dict):
        data = {name: _absolute(folder / path) for name, path in table.data.items()}
    else:
        for file in _expanded(table.data, folder):
            data |= dict.fromkeys([os.path.relpath(file, folder), file.name], file)
    for file in data.values():
        if not file.is_file():
            raise InputError(f"the data file {file} does not exist")
    places = list(dict.fromkeys([folder, *(file.parent for file in sources)]))
    for text in texts:
        for name in sorted({*_DATA_NAME.findall(text)} - {*_WRITTEN.findall(text), *data}):
            if beside := [place / name for place in places if (place / name).is_file()]:
                data[name] = _absolute(beside[0])
    return data
