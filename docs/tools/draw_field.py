"""Draws one trial of doa and of hopping for their pages, into docs/images."""

from pathlib import Path

from subnyq.scenarios.framework.style import drawing
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.trial import Point, Trial

IMAGES = Path(__file__).parents[1] / "images"
LONG_DWELLS = {
    "signal.samples": 20_000,
    "signal.dwell": 3000,
    "signal.fsk_deviation": 0.2,
    "signal.fsk_symbol": 40,
    "signal.ramp": 40,
    "signal.activity": 0.8,
    "search.method": "dwells",
}


def draw(name: str, scenario: str, values: dict[str, object]) -> None:
    setup = prepare(scenario, preset="field", set=values)
    trial = Trial(Point(setup))
    trial.run(setup.estimators)
    with drawing() as figure:
        trial.scenario.draw(figure, trial.point.settings, trial.truth, trial.results)
        figure.savefig(IMAGES / f"{name}.png", dpi=65)


if __name__ == "__main__":
    draw("doa-field", "doa", {})
    draw("hopping-dwells", "hopping", LONG_DWELLS)
