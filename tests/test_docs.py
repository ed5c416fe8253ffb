"""Runs the ``sh`` and ``python`` blocks of the manual, page by page, and checks the rest."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cli_tools import subnyq

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "docs" / "tools"))

from includes import PAGES, filled  # noqa: E402
from write_reference import commands  # noqa: E402

COMMANDS = dict(commands())
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
NUMBER = r"-?(?<![\w.])\d+(?:\.\d+)?"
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


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_commands_that_are_only_shown_have_real_flags(page):
    for line in re.findall(r"^\$ (subnyq \w.*)", page.read_text().replace("\\\n", " "), re.M):
        name = max((name for name in COMMANDS if f"{line} ".startswith(f"{name} ")), key=len)
        known = {flag for each in COMMANDS[name].params for flag in each.opts}
        assert set(re.findall(r"(?<= )--[a-z-]+", line.partition("#")[0])) <= known, line


def test_included_regions_agree_with_their_sources():
    stale = [
        page_id(page)
        for page in PAGES
        if "<!-- include" in page.read_text() and page.read_text() != filled(page)
    ]
    assert stale == [], "run python docs/tools/includes.py"


def stands_in(figure, source):
    """Whether a number of `source` rounds to `figure`, which may be a percentage."""
    digits = figure.rstrip("%")
    scales = (1, 100) if figure.endswith("%") else (1,)
    rounded = (round(float(n) * k, len(digits.partition(".")[2])) for n in source for k in scales)
    return float(digits) in rounded


def test_the_figures_of_the_readme_are_those_of_their_sources():
    readme, checked = (ROOT / "README.md").read_text(), 0
    for row in re.findall(r"^\|.*\(docs/.*", readme.partition("## Limits")[0], re.M):
        source = (ROOT / re.search(r"\((docs/[^)#]*)", row)[1]).read_text()
        if scenario := re.match(r"\| \[`(\w+)`", row):
            lines = (ROOT / "docs" / "headlines.md").read_text().splitlines()
            source = " ".join(line for line in lines if scenario[1] in line)
        for figure in re.findall(rf"{NUMBER}%?", row):
            assert stands_in(figure, re.findall(NUMBER, source)), f"{figure} in {row}"
            checked += 1
    assert checked > 20


def test_the_site_lists_every_page_and_every_picture_is_shown():
    listed = re.findall(r"(\S+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.M)
    assert sorted(ROOT / "docs" / name for name in listed) == PAGES[1:]
    text = "".join(page.read_text() for page in PAGES)
    assert [p.name for p in ROOT.glob("docs/images/*") if f"images/{p.name})" not in text] == []
