import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def own_extensions():
    """Whatever a test registers or loads as a plugin is gone after it."""
    from subnyq.emulator.blocks import amplifier
    from subnyq.scenarios.framework import additions, extensions, registry
    from subnyq.scenarios.monitor.kinds import KINDS
    from subnyq.testbench.config import plugins

    tables = [extensions.REGISTERED, registry.ADDED, amplifier.ADDED]
    tables += [registry.get_scenario(name).estimators for name in registry.scenario_names()]
    tables += [additions.ADDED, KINDS]
    tables += [vars(registry.get_scenario(name)) for name in registry.scenario_names()]
    before = [dict(table) for table in tables]
    yield
    plugins.LOADED.clear()
    for table, contents in zip(tables, before, strict=True):
        table.clear()
        table.update(contents)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SUBNYQ_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; SUBNYQ_TEST_DATA names their folder")
    return folder


@pytest.fixture(scope="session")
def shared_rtl(shared_data):
    """The folder of designs that were written without subnyq, beside the recordings."""
    if not (shared_data.parent / "rtl").is_dir():
        pytest.skip("the outside designs are absent; they belong in rtl/ beside the recordings")
    return shared_data.parent / "rtl"
