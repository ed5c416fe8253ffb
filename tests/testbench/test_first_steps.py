"""What a newcomer meets first: the help, the width of the output, and `subnyq init`."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest
import typer
from cli_tools import subnyq

from subnyq.scenarios.framework.registry import scenario_names
from subnyq.testbench.cli import build_app
from subnyq.testbench.cli.contents import EXAMPLES
from subnyq.testbench.cli.output import print_table, say
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.report.tables import Cell, Table

COMMANDS = {
    f"{name} {below}".strip(): command
    for name, top in typer.main.get_command(build_app()).commands.items()
    for below, command in getattr(top, "commands", {"": top}).items()
}


def test_the_help_starts_with_start_here():
    assert re.findall(r"╭─ (.*?) ─", subnyq("--help").out)[0] == "Start here"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_ends_with_an_example_that_parses(name):
    assert " ".join(subnyq(*name.split(), "--help").out.split()).endswith(EXAMPLES[name])
    arguments = shlex.split(EXAMPLES[name])[1 + len(name.split()) :]
    given = COMMANDS[name].make_context(name, arguments).params
    if given.get("scenario") in scenario_names():
        paths = [text.partition("=")[0] for text in (*given.get("set", ()), *given.get("vary", ()))]
        declared = prepare(given["scenario"]).scenario.settings.declarations()
        assert [path for path in paths if path not in declared] == []


@pytest.mark.parametrize("rows", [1, 3, 30])
def test_a_wide_table_fits_100_columns_and_loses_no_cell(rows, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    cells = [[Cell(f"-{r}.5 [-{c}.25, -50.125]") for c in range(12)] for r in range(rows)]
    print_table(Table("Wide", [f"metric_{c}" for c in range(12)], cells, 1, ["word " * 50]))
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 100
    assert all(cell.text in out for row in cells for cell in row)


@pytest.mark.parametrize("command", ["list", "list monitor", "lineup monitor", "diagram monitor"])
def test_listings_fit_100_columns(command):
    done = subnyq(*command.split())
    assert done.status == 0
    assert max(map(len, done.screen.splitlines())) <= 100


def test_a_note_wraps_but_keeps_a_command_whole(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    say("note: " + "word " * 17 + "`subnyq hdl export --parallel 8` helps")
    assert capsys.readouterr().err.splitlines()[1] == "      `subnyq hdl export --parallel 8` helps"


@pytest.mark.parametrize("name", scenario_names())
def test_init_writes_a_file_whose_commented_values_are_valid(name, tmp_path):
    assert subnyq("init", tmp_path, "--scenario", name).status == 0
    file = tmp_path / "receiver.toml"
    setup = prepare(file)
    required = re.search(r'results, "(\w+)', (tmp_path / "test_receiver.py").read_text())[1]
    assert required in [metric.name for metric in setup.metrics()]
    text = file.read_text().partition("# Your own")[0]
    file.write_text(re.sub(r"^# (?!parts)(\w+ = )", r"\1", text, flags=re.M))
    assert tomllib.loads(file.read_text())["preset"] == "realistic"
    assert prepare(file).settings().clock.jitter > 0


def test_a_new_project_passes_its_tests(tmp_path):
    assert subnyq("init", tmp_path).status == 0
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True)
    assert b"2 passed" in done.stdout


def test_init_replaces_nothing(tmp_path):
    (tmp_path / "test_receiver.py").write_text("mine")
    done = subnyq("init", tmp_path)
    assert (done.status, "would replace" in done.err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
