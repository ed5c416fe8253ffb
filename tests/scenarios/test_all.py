"""What every scenario promises. A new scenario joins these tests by itself."""

import json

import pytest

from subnyq.scenarios.framework.registry import get_scenario, scenario_names
from subnyq.scenarios.framework.style import image_bytes
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.io.capture_file import read_capture, write_capture
from subnyq.testbench.study import offline
from subnyq.testbench.study.costs import hardware_costs
from subnyq.testbench.study.results import strict_json
from subnyq.testbench.study.sensitivity import sensitivity_cases
from subnyq.testbench.trial import Point, Trial

pytestmark = pytest.mark.parametrize("name", scenario_names())
RARE_EVENT_TRIALS = 8


def bitstreams(setup, values, trial):
    return Trial(Point(setup, values), trial).capture(setup.estimators[0]).streams


def test_no_nonideality_is_dead(name):
    setup = prepare(name)
    cases = [case for case in sensitivity_cases(setup, 1) if case.level == "severe"]
    declared = setup.scenario.settings.declarations().values()
    assert len(cases) == sum(d.is_nonideality for d in declared) >= 10
    ideal = {}

    def changes(case, trial):
        key = json.dumps([case.reference, trial])
        if key not in ideal:
            ideal[key] = bitstreams(setup, case.reference, trial)
        return bitstreams(setup, case.values, trial) != ideal[key]

    dead = [c.params for c in cases if not any(changes(c, k) for k in range(RARE_EVENT_TRIALS))]
    assert dead == []


def test_every_estimator_runs_from_the_bitstream_and_repeats_exactly(name):
    setup = prepare(name, estimators="all", set=get_scenario(name).small)
    first, again = (Trial(Point(setup)).run(setup.estimators) for _ in range(2))
    assert [(o.estimator, o.message) for o in first if o.status == "failed"] == []
    assert [o.scores for o in first] == [o.scores for o in again]
    assert {metric for o in first for metric in o.scores} <= {
        m.name for m in setup.scenario.metrics
    }


@pytest.mark.parametrize("preset", ["paper", "realistic"])
def test_presets_run(name, preset):
    setup = prepare(name, preset=preset)
    (outcome,) = Trial(Point(setup)).run(setup.estimators[-1:])
    assert outcome.scores, outcome.message
    assert min(hardware_costs(setup, {}).values()) > 0


def test_a_capture_alone_gives_the_same_estimate_and_a_picture(name, tmp_path):
    setup = prepare(
        name, preset="realistic", seed=3, estimators=get_scenario(name).default_estimators[-1]
    )
    trial = Trial(Point(setup))
    write_capture(tmp_path / "c", *offline.acquire(trial))
    capture, origin = read_capture(tmp_path / "c")
    assert not any(path.startswith("clock.jitter") for path in capture.design)
    blind, scored = (offline.estimate(capture, known, setup.estimators) for known in (None, origin))
    (outcome,) = trial.run(setup.estimators)
    expected = setup.scenario.describe(trial.point.settings, trial.results[outcome.estimator])
    assert strict_json(blind.rows[0].estimate) == strict_json(expected)
    assert {m: i.value for m, i in scored.rows[0].metrics.items()} == pytest.approx(
        {m: value for m, (value, weight) in outcome.scores.items() if weight}
    )
    for results in (blind, scored):
        assert len(image_bytes(results.plot(), "png")) > 10_000
