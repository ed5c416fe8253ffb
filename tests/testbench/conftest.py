from pathlib import Path

import pytest

from subnyq.testbench.config.plugins import load_plugins

TOY_PLUGIN = Path(__file__).parents[1] / "toy_plugin.py"


@pytest.fixture
def toy(own_extensions):
    """Loads the `voltmeter` scenario for one test, and gives the plugin's path."""
    load_plugins([str(TOY_PLUGIN)])
    return TOY_PLUGIN


@pytest.fixture
def dice(own_extensions):
    """Loads the `dice` scenario for one test."""
    load_plugins([str(TOY_PLUGIN.with_name("dice_plugin.py"))])
