"""Draws each scenario's block diagram, and those of the guide to receivers, into docs/images."""

import runpy
from pathlib import Path

import matplotlib as mpl

from subnyq.scenarios.framework.diagram import draw_receiver
from subnyq.scenarios.framework.registry import scenario_names
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

ROOT = Path(__file__).parents[2]


def draw(name: str, scenario: str, values: dict[str, object] | None = None) -> None:
    setup = prepare(scenario, set=values)
    figure = draw_receiver(*Trial(Point(setup)).receivers(setup.estimators[0]))
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(ROOT / "docs" / "images" / f"receiver-{name}.svg", metadata={"Date": None})


if __name__ == "__main__":
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    for scenario in scenario_names():
        draw(scenario, scenario)
    draw("monitor-loop", "monitor", {"agc.loop": True})
    for kind in ("nonuniform", "multicoset", "mwc"):
        draw(kind, "monitor", {"receiver.kind": kind})
    runpy.run_path(str(ROOT / "examples" / "own_receiver.py"))
    draw("own", "monitor", {"receiver.kind": "rc"})
