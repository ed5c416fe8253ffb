"""How HDL sources are compiled: include folders, macros, libraries, flags and data files."""

import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from subnyq._checks import check_choice
from subnyq.errors import InputError

STANDARDS = {"verilog": ("2005", "2012"), "vhdl": ("2008", "1993")}
"""For each language, in the order in which they are tried."""

_READ = (".v", ".sv", ".vh", ".svh", ".inc", ".h", ".f", ".vc", ".vlt", ".cmd", ".cf")


@dataclass(frozen=True)
class Bits:
    """A parameter of a stated width: a sized Verilog number, or a VHDL vector or bit.

    Example:
        >>> str(Bits(5, width=4))
        '0101'
    """

    value: int
    width: int
    is_vector: bool = True

    def __str__(self) -> str:
        return format(self.value & (1 << self.width) - 1, f"0{self.width}b")


Value = int | float | str | Bits


def literal(value: Value, language: str) -> str:
    """`value` as source text of `language`."""
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, float):
        return f"{value:.17e}"
    if language == "vhdl":
        quote = ('"' if value.is_vector else "'") if isinstance(value, Bits) else ""
        return f"{quote}{value}{quote}".lower()
    if isinstance(value, Bits):
        return f"{value.width}'b{value}"
    fits_integer = -(1 << 31) <= value < 1 << 31
    return str(int(value)) if fits_integer else f"{int(value).bit_length()}'d{value}"


@dataclass(frozen=True, kw_only=True)
class Build:
    """Options for compiling a module. All of them count towards its fingerprint.

    Attributes:
        include: Folders for Verilog's include directives, besides those of the sources.
        defines: Verilog macros, with the text of each.
        libraries: The VHDL library of each source that is not in ``work``.
        standard: ``2005`` or ``2012`` for Verilog, ``1993`` or ``2008`` for VHDL. By default the
            first under which the sources compile.
        flags: Further words for the compiler of ``icarus``, ``verilator`` or ``ghdl``.
        data: Files that the RTL reads as it runs, by the relative name that it opens.

    Example:
        >>> Build(include=[Path("include")], defines={"FIFO_AW": "6"}).verilog_options()[0]
        '-DFIFO_AW=6'
    """

    include: Sequence[Path] = ()
    defines: Mapping[str, str] = field(default_factory=dict)
    libraries: Mapping[Path, str] = field(default_factory=dict)
    standard: str | None = None
    flags: Mapping[str, Sequence[str]] = field(default_factory=dict)
    data: Mapping[str, Path] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_identifiers(*self.defines, *self.libraries.values())
        for tool in self.flags:
            check_choice("simulator to take flags", tool, ("icarus", "verilator", "ghdl"))
        for name, text in self.defines.items():
            if "\n" in text:
                raise InputError(f"macro {name} must be one line, not {text!r:.60}")

    def moved(self, place: Callable[[Path], Path]) -> "Build":
        """The same options, with each file and folder at ``place(path)``."""
        return replace(
            self,
            include=tuple(place(Path(folder)) for folder in self.include),
            libraries={place(Path(file)): name for file, name in self.libraries.items()},
            data={name: place(Path(file)) for name, file in self.data.items()},
        )

    def verilog_options(self) -> list[str]:
        """The macros, as both Icarus and Verilator take them."""
        return [f"-D{name}={text}" for name, text in self.defines.items()]

    def run_folder(self, folder: Path) -> Path:
        """Where in `folder` the RTL runs: so deep that names which start with ``..`` stay in it."""
        depth = max((Path(name).parts.count("..") for name in self.data), default=0)
        return folder.joinpath(*["run"] * depth)

    def place_data(self, folder: Path) -> Path:
        """Copy the data files into `folder`, and return the `run_folder` that finds them."""
        here = self.run_folder(folder)
        here.mkdir(parents=True, exist_ok=True)
        for name, file in self.data.items():
            if not os.path.isabs(name):
                (here / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, here / name)
        return here


def include_folders(sources: Sequence[Path], build: Build) -> list[Path]:
    """Where include directives are looked up: the stated folders, then beside the sources."""
    return list(dict.fromkeys([*build.include, *(file.parent for file in sources)]))


def with_includes(sources: Sequence[Path], build: Build) -> list[Path]:
    """`sources`, then the files that they include."""
    files, folders = list(sources), include_folders(sources, build)
    for file in files:
        text = file.read_text(errors="replace")
        names = re.findall(r'`include\s*"([^"]+)"', text)
        if re.search(r"`include\s*`", text):  # a macro names the file, so any header may count
            names += [path.name for folder in folders for path in sorted(folder.glob("*.*vh"))]
        for name in names:
            found = {Path(os.path.normpath(folder / name)) for folder in [*folders, file.parent]}
            stated = [Path(os.path.normpath(folder / name)) for folder in build.include]
            for path in (*stated, *sorted(found)):  # the first wins, so the order counts
                if path.is_file() and path not in files:
                    files.append(path)
    return files


def fingerprint(sources: Sequence[Path], build: Build) -> str:
    """A digest of `sources`, of the files that they include or read, and of the options."""
    digest = hashlib.sha256()
    for file in [*with_includes(sources, build), *build.data.values(), *_named_by_flags(build)]:
        try:
            text = file.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None
        digest.update(b"%s %d %s" % (file.name.encode(), len(text), text))
    if build != Build():  # so that stores from before there were options still match
        digest.update(repr(build.moved(lambda path: Path(path.name))).encode())
        digest.update(repr([build.libraries.get(file) for file in sources]).encode())
    return digest.hexdigest()


def _named_by_flags(build: Build) -> Iterator[Path]:
    """What a tool reads on its own, as after ``-I/path`` or ``-y /path``."""
    for words in build.flags.values():
        for word in words:
            for path in map(Path, re.findall(r"/[^+]*", word)):
                files = sorted(path.glob("*")) if path.is_dir() else [path]
                yield from (f for f in files if f.suffix.lower() in _READ and f.is_file())


def check_identifiers(*names: str) -> None:
    """Refuse a name that could be more than a name in generated HDL."""
    for name in names:
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise InputError(f"an HDL name must be a plain identifier, not {name!r}")
