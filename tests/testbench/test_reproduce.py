"""``subnyq reproduce``, and the verdicts that all scenarios share."""

import os

import numpy as np
import pytest
from cli_tools import subnyq

from subnyq.scenarios.framework.claims import (
    Experiment,
    all_of,
    difference,
    exceeds,
    ranking,
    stays_under,
    within,
)
from subnyq.scenarios.framework.metrics import Interval, Share, summarise
from subnyq.scenarios.framework.registry import get_scenario


@pytest.mark.parametrize(
    ("lead", "verdict"),
    [
        ([1, 2, 3, 2], "yes"),
        ([-1, -2, -3, -2], "no"),
        ([3, -1, 2, -1], "undecided"),
        ([0, 0, 0, 0], "undecided"),
        ([5], "undecided"),
    ],
)
def test_a_ranking_needs_its_whole_interval_on_one_side(lead, verdict):
    assert ranking("", "", np.array(lead, float)).verdict == verdict


def test_bounds_are_judged_by_the_interval():
    measured = Interval(2, 1, 3)
    assert [exceeds(measured, bound) for bound in (0, 1.5, 4)] == [True, None, False]
    assert [stays_under(measured, bound) for bound in (0, 2.5, 4)] == [False, None, True]


def test_no_significant_difference_is_not_as_good():
    few, many = (summarise("rate", np.ones(trials)) for trials in (6, 200))
    assert within(difference(few, few), 0, 0.1) is None
    assert within(difference(many, many), 0, 0.1) is True
    assert within(difference(many, summarise("rate", np.zeros(6))), 0, 0.1) is False
    assert [all_of(True, None), all_of(None, False), all_of(True, True)] == [None, False, True]


def test_the_difference_of_two_rates_is_newcombes():
    """Example (a) of his 1998 comparison of eleven methods: 56/70 less 48/80, by method 10."""
    first, second = (summarise("rate", [Share(*counts)]) for counts in ((56, 70), (48, 80)))
    found = difference(first, second)
    assert (found.low, found.high) == pytest.approx((0.0524, 0.3339), abs=1e-4)


def test_any_number_of_workers_gives_the_same_page(tmp_path):
    command = ["reproduce", "wideband", "--only=models", "--only=roc", "--trials=2", "--json"]
    one, two = (subnyq(*command, "--workers", n, "--out", tmp_path / str(n)).json for n in (1, 2))
    assert one == two
    assert [claim["published"] for claim in one["claims"]] == [True] * 3 + [False] * 2
    assert [claim["ran_on"] for claim in one["claims"]] == ["arrays"] * 3 + ["bitstream"] * 2
    page = (tmp_path / "2" / "reproduce.html").read_text()
    assert page.count("data:image/png") == 2
    assert "undecided" in page
    assert "Ours: ir1 detects more" in page


def test_a_worker_that_dies_gives_a_clear_error(tmp_path, monkeypatch):
    fatal = Experiment("fatal", "Ends its process", lambda effort, figure: os._exit(1))
    monkeypatch.setattr(type(get_scenario("doa")), "experiments", lambda self: [fatal])
    done = subnyq("reproduce", "doa", "--out", tmp_path)
    assert done.status == 1
    assert "a worker process died" in done.err
