"""Writes docs/findings.md from the output of ``subnyq reproduce --full --json``.

Usage: ``python docs/tools/write_findings.py CLAIMS.json``
"""

import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from parameter_page import table

from subnyq.scenarios.framework.claims import Claim
from subnyq.scenarios.framework.metrics import Interval
from subnyq.testbench.report.tables import interval_cell

_OPENING = """\
# Findings: what reproduces

```console
$ subnyq reproduce --full --seed {seed} --json > claims.json
$ python docs/tools/write_findings.py claims.json    # writes this page
```

That takes about 20 CPU-minutes, and also redraws the publications' figures; without `--full` it
takes three. Each scenario's page lists the misprints.

- **One rule decides.** Brackets are 95% intervals. A claim reproduces if its whole interval meets
  it, does not if none of the interval does, and is otherwise undecided. "Matches" and "as well as"
  have a tolerance, so few trials never pass for agreement. "Almost always" is a rate of 0.97.
  Where a publication gives no number, the criterion is ours. Among so many claims, a few that lie
  near their limit change with the seed.
- **Ran on** is `bitstream` where the estimators got what an emulated receiver with ideal parts
  sent. It is `arrays` where they got the publication's own model, such as a Gaussian matrix or
  exact powers. Such a figure says nothing about hardware."""
_PUBLICATIONS = {
    "wideband": (
        "Block-sparse recovery",
        "Chapters 3 and 4 of a doctoral thesis on block-sparse compressed sensing for wideband\n"
        "spectrum sensing, whose copy names no author. Success is an error under 1%. Unless\n"
        "stated, N = 256, 8 of 32 blocks are occupied, and the matrix is Gaussian. The thesis's\n"
        "run times are not compared.",
    ),
    "holes": ("Zero-block detection", "Chapters 5 and 6 of the same thesis."),
    "frugal": (
        "Frugal sensing",
        "Konar, Sidiropoulos and Mehanna, *Parametric Frugal Sensing of Power Spectra for Moving\n"
        "Average Models*. Powers are exact, as in the paper. A figure for a table is the mean\n"
        "over its four columns.",
    ),
    "doa": (
        "SPICE",
        "Stoica, Babu and Li, *SPICE: A Sparse Covariance-Based Estimation Method for Array\n"
        "Processing*. A trial of Figure 3 has 91 windows.",
    ),
    "hopping": (
        "Frequency hopping",
        "Angelosante, Giannakis and Sidiropoulos, *Estimating Multiple Frequency-Hopping Signal\n"
        "Parameters via Sparse Linear Regression*, with the paper's own weights.",
    ),
    "blocker": (
        "Shaped sequences",
        "Mo and Duarte, *Design of Spectrally Shaped Binary Sequences via Randomized Convex\n"
        "Relaxation*. We use medians, since one exact null makes the paper's mean ratio infinite.",
    ),
}
_HEADINGS = {"no": "Does not reproduce", "undecided": "Undecided", "yes": "Reproduces"}


def _claims(entries: Sequence[dict], scenario: str) -> list[Claim]:
    return [
        Claim(
            **{name: entry[name] for name in Claim.__dataclass_fields__}
            | {"measured": _interval(entry["measured"])}
        )
        for entry in entries
        if entry["scenario"] == scenario
    ]


def _interval(ends: dict[str, float | None]) -> Interval:
    return Interval(**{name: math.nan if end is None else end for name, end in ends.items()})


def _table(heading: str, claims: Sequence[Claim]) -> str:
    rows, last = [], ""
    for claim in claims:
        remark = "As above." if claim.remark and claim.remark == last else claim.remark
        if not claim.published and claim.verdict != "yes":
            remark = f"{'Not met' if claim.verdict == 'no' else 'Undecided'}. {remark}"
        value = interval_cell(claim.measured).text
        rows.append(
            [claim.statement, claim.quantity, value, str(claim.trials), claim.ran_on, remark]
        )
        last = claim.remark
    return table([heading, "Measured", "Value", "Trials", "Ran on", "Remark"], rows)


def findings_page(document: dict) -> str:
    """The page, for the JSON document of a full run."""
    totals, sections = [], []
    for scenario, (title, opening) in _PUBLICATIONS.items():
        claims = _claims(document["claims"], scenario)
        groups = {
            heading: [claim for claim in claims if claim.published and claim.verdict == verdict]
            for verdict, heading in _HEADINGS.items()
        }
        link = f"[{title}](#{title.lower().replace(' ', '-')})"
        totals.append([link, *(str(len(group)) for group in groups.values())])
        groups["Our own additions"] = [claim for claim in claims if not claim.published]
        sections += [f"## {title}", f"{opening} See [`{scenario}`](scenarios/{scenario}.md)."]
        sections += [_table(heading, group) for heading, group in groups.items() if group]
    summary = table(["Publication", *_HEADINGS.values()], totals)
    return "\n\n".join([_OPENING.format(seed=document["seed"]), summary, *sections]) + "\n"


if __name__ == "__main__":
    page = findings_page(json.loads(Path(sys.argv[1]).read_text()))
    (Path(__file__).parents[1] / "findings.md").write_text(page, encoding="utf-8")
