from pathlib import Path

from subnyq.scenarios.registry import get_scenario, scenario_names
from subnyq.testbench.reference import reference_page


def test_the_committed_page_is_current():
    committed = (Path(__file__).parents[2] / "docs" / "parameters.md").read_text("utf-8")
    assert committed == reference_page(), (
        "run python -m subnyq.testbench.reference docs/parameters.md"
    )


def test_every_parameter_is_there_and_every_nonideality_has_a_model():
    page = reference_page()
    for name in scenario_names():
        for path, declared in get_scenario(name).settings.declarations().items():
            assert f"| `{path}` |" in page
            assert declared.model or not declared.is_nonideality, path
