"""Runs the commands that the manual shows, and writes their output and pictures into its pages.

Usage: ``python docs/tools/record.py [PAGE.md ...]``; by default every page that has a mark.

The mark ``<!-- recorded -->`` stands before a ``console`` block. Its ``$`` lines are run, and what
they print replaces the other lines. In the mark, ``exit 1`` expects the last command to fail,
``from WORD`` cuts what is printed before the line that starts so, and ``FILE as NAME.png`` keeps a
picture in docs/images. A page's commands share a folder, which starts with a copy of examples/.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from pictures import keep

ROOT = Path(__file__).parents[2]
MARK = "<!-- recorded"
_BLOCK = re.compile(rf"^{MARK}(.*?)-->\n```console\n((?s:.*?))^```", re.M)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.M)
_PROGRESS = re.compile(r"^(.*\d (s|min|h) (left|so far)|compiling kernels).*\n", re.M)


class Terminal:
    """A shell's working folder, with this Python's programs on the path."""

    def __init__(self, folder: Path) -> None:
        self.home = self.folder = folder
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._environment = os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1", "COLUMNS": "100"}

    def run(self, command: str, status: int) -> str:
        """What `command` prints, without the lines of progress."""
        done = subprocess.run(
            command, shell=True, cwd=self.folder, env=self._environment, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip
        if done.returncode != status:
            sys.exit(f"{command}\nexited with {done.returncode}, not {status}:\n{done.stdout}")
        if entered := re.search(r"\bcd (\S+)$", command):
            self.folder /= entered[1]
        printed = done.stdout.replace(f"{self.folder}/", "").replace(f"{self.home}/", "")
        return _PROGRESS.sub("", printed)


def record(page: Path) -> None:
    """Rewrite the marked blocks of `page`."""

    def replay(block: re.Match) -> str:
        mark, text = block.groups()
        commands = _COMMAND.findall(text)
        statuses = [0] * (len(commands) - 1) + [int("exit 1" in mark)]
        shown = ""
        for command, status in zip(commands, statuses, strict=True):
            printed = terminal.run(command, status)
            if word := re.search(r"from (\w+)", mark):
                printed = "..." + printed[printed.index(f"\n{word[1]}") :]
            shown += f"$ {command}\n{printed}"
        for made, name in re.findall(r"(\S+) as (\S+\.png)", mark):
            keep(terminal.folder / made, name)
        return f"{MARK}{mark}-->\n```console\n{shown.rstrip()}\n```"

    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        terminal = Terminal(Path(folder).resolve())
        page.write_text(_BLOCK.sub(replay, page.read_text()))


if __name__ == "__main__":
    every = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    for each in map(Path, sys.argv[1:]) if sys.argv[1:] else every:
        if f"\n{MARK}" in each.read_text():
            print(each)
            record(each)
