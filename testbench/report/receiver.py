"""The section of a report that shows the receiver."""

import warnings

from subnyq.scenarios.framework.diagram import draw_receiver
from subnyq.testbench.report.page import Section
from subnyq.testbench.study.results import Results
from subnyq.testbench.trial import Point, Trial


def receiver_sections(results: Results) -> list[Section]:
    """The block diagram at the study's first point; nothing if no receiver can be built there."""
    setup, case = results.setup, results.plan.cases[0]
    point = case.params if results.plan.kind == "sweep" else {}
    try:
        with warnings.catch_warnings(action="ignore"):  # the study has given them already
            graphs = Trial(Point(setup, point)).receivers(results.plan.estimators[0])
    except Exception:  # a stored study may lack its recording, and its results still count
        return []
    text = [f"At {results.params_text(point)}."] if point else []
    figures = {"receiver": draw_receiver(*graphs)} if graphs else {}
    return [Section(title="Receiver", text=text, figures=figures)] if graphs else []
