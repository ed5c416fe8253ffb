"""Runs the ``sh`` and ``python`` blocks of the manual, page by page in an empty folder."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cli_tools import subnyq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
FILE_NAME = re.compile(r"# (\S+\.(?:py|toml|csv))\n")


def page_id(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_commands_and_snippets_run(page, tmp_path, monkeypatch, own_extensions):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for language, text in BLOCK.findall(page.read_text()):
        if named := FILE_NAME.match(text):  # a block that opens with a file's name is that file
            (tmp_path / named[1]).write_text(text)
        elif language == "toml" and "scenario =" in text and "[core" not in text:
            (tmp_path / "shown.toml").write_text(text)
            assert subnyq("list", "shown.toml").status == 0
        elif language == "python":
            script = tmp_path / f"snippet_{len(text)}.py"
            script.write_text(text)
            exec(compile(text, script, "exec"), scope)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_line(shlex.split(line, comments=True))


def run_line(words):
    if words[:1] == ["subnyq"]:
        done = subnyq(*words[1:])
        assert done.status == 0, f"{shlex.join(words)}\n{done.err}"
    elif words:
        module = ["-m"] * (words[0] == "pytest")
        subprocess.run([sys.executable, *module, *words] if module else words, check=True)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text())
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
