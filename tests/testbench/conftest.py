from pathlib import Path

import pytest

from subnyq.emulator.blocks import amplifier
from subnyq.scenarios import extensions, registry
from subnyq.testbench import plugins

TOY_PLUGIN = Path(__file__).parents[1] / "toy_plugin.py"


@pytest.fixture
def toy():
    """Loads the `voltmeter` scenario for one test, and gives the plugin's path."""
    tables = (extensions.REGISTERED, registry.ADDED, amplifier.ADDED)
    before = [dict(table) for table in tables]
    plugins.load_plugins([str(TOY_PLUGIN)])
    yield TOY_PLUGIN
    plugins.LOADED.clear()
    for table, contents in zip(tables, before, strict=True):
        table.clear()
        table.update(contents)
