"""The pytest plugin. pytest loads it into every project, so it imports nothing heavy."""

import hashlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from subnyq.testbench.regression.fixture import RegressionBench

_MARKERS = (
    "subnyq_cores(*names): run the test once on each of these targets",
    "subnyq_corners(*levels, **named): run the test at each level or named dict of values",
)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("subnyq")
    group.addoption(
        "--subnyq-core",
        action="append",
        metavar="NAME",
        help="target for tests marked subnyq_cores, in place of their own list; repeatable",
    )
    group.addoption("--subnyq-seed", type=int, help="seed for runs that set none; 0 by default")
    group.addoption(
        "--subnyq-update-baselines", action="store_true", help="write baselines, do not check them"
    )
    group.addoption(
        "--subnyq-artifacts",
        default="subnyq-artifacts",
        metavar="DIR",
        help="where a failure keeps its capture, VCD and plot",
    )


def pytest_configure(config: pytest.Config) -> None:
    for marker in _MARKERS:
        config.addinivalue_line("markers", marker)


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    closest = metafunc.definition.get_closest_marker
    if "subnyq_core" in metafunc.fixturenames and (cores := closest("subnyq_cores")):
        names = metafunc.config.getoption("subnyq_core") or cores.args
        metafunc.parametrize("subnyq_core", names, indirect=True)
    if "subnyq_corner" in metafunc.fixturenames and (corners := closest("subnyq_corners")):
        named = {level: level for level in corners.args} | dict(corners.kwargs)
        metafunc.parametrize("subnyq_corner", list(named.items()), ids=list(named), indirect=True)


@pytest.fixture
def subnyq_core(request: pytest.FixtureRequest) -> str | None:
    """This test's target, from the ``subnyq_cores`` marker; None leaves it to the scenario."""
    return getattr(request, "param", None)


@pytest.fixture
def subnyq_corner(request: pytest.FixtureRequest) -> tuple[str, Any] | None:
    """The name and the level or values of this test's corner, from ``subnyq_corners``."""
    return getattr(request, "param", None)


@pytest.fixture
def subnyq_bench(
    request: pytest.FixtureRequest, subnyq_core: str | None, subnyq_corner: tuple[str, Any] | None
) -> "RegressionBench":
    """Runs scenarios on this test's core and corner, and checks them."""
    from subnyq.testbench.regression.fixture import RegressionBench

    option, node = request.config.getoption, request.node
    # The digest keeps tests of one name apart, whichever xdist worker runs them.
    own_folder = f"{_file_name(node.name)}-{hashlib.sha256(node.nodeid.encode()).hexdigest()[:6]}"
    # Every core must give the same numbers, so the cores of a test share one baseline.
    varied = getattr(getattr(node, "callspec", None), "id", "")
    own = earlier = varied
    if subnyq_core:
        core = re.escape(subnyq_core)
        own = re.sub(rf"^{core}(-|$)|-{core}(?=-|$)", "", varied, count=1)
        earlier = re.sub(rf"(^|-){core}(?=-|$)", "", varied, count=1).strip("-")
    classes = getattr(request.cls, "__qualname__", "")
    exact = "-".join(filter(None, [request.path.stem, classes, node.originalname, own]))
    parts = [request.path.stem, classes.rpartition(".")[2], node.originalname, earlier]
    return RegressionBench(
        core=subnyq_core,
        corner=subnyq_corner[1] if subnyq_corner else None,
        seed=option("subnyq_seed"),
        folder=request.path.parent,
        artifacts=Path(request.config.rootpath, option("subnyq_artifacts"), own_folder),
        baseline_name=_distinct_name(exact),
        earlier_baseline_name=_file_name("-".join(filter(None, parts))),
        update_baselines=option("subnyq_update_baselines"),
        properties=node.user_properties,
    )


def _file_name(text: str) -> str:
    return re.sub(r"[^\w.-]+", "-", text).strip("-")[:150]


def _distinct_name(text: str) -> str:
    """`text` as a file name, with a digest of it wherever that loses anything."""
    name = _file_name(text)
    return name if name == text else f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
