"""What a figure needs to stand alone in a design review: a title, conditions and axes in words."""

import re
import textwrap
from collections.abc import Sequence

from matplotlib.figure import Figure

from subnyq.emulator.parameters.declaration import Declaration
from subnyq.scenarios.framework.metrics import Metric
from subnyq.scenarios.framework.style import plain
from subnyq.testbench.study.row_set import RowSet

SCALED_UNITS = ("s", "Hz", "V", "m")
"""Units that an axis shows on its ticks, with a prefix."""

# A metric's name means the same in every scenario that has it.
_WORDS = {
    "ber": "Bit error rate",
    "band_pd": "Share of occupied bands detected",
    "calculated_db": "Calculated rejection (dB)",
    "contradicted": "Share of bits contradicted",
    "desense_db": "Desensitisation (dB)",
    "designed_db": "Designed rejection (dB)",
    "evm_db": "Error vector magnitude (dB)",
    "false_hops": "False hops in a record",
    "hops_found": "Share of hops found",
    "inlier_rmse_deg": "Rms angle error without outliers (degrees)",
    "level_error_db": "Rms error of the level (dB)",
    "measurable_db": "Measurable rejection (dB)",
    "missed_acquisition": "Share of records with a wrong hop",
    "nmse": "Normalised squared error (ratio)",
    "nmse_aligned_db": "Error after gain and delay (dB)",
    "nmse_db": "Recovery error (dB)",
    "ones": "Share of bits that are 1",
    "outliers": "Share of outliers",
    "pd": "Probability of detection",
    "peak_error": "Error of the peak (cycles a sample)",
    "peak_match": "Share of frames with the right peak",
    "pfa": "Probability of false alarm",
    "pwzd": "Share of declared holes that are occupied",
    "pzd": "Share of holes found",
    "rejection_db": "Blocker rejection (dB)",
    "residual_db": "Unexplained power (dB)",
    "rmse_deg": "Rms angle error (degrees)",
    "sinad_db": "SINAD (dB)",
    "success": "Share of trials recovered",
    "timing_error": "Rms hop timing error (samples)",
    "tone_miss": "Share of tones missed",
    "tones_found": "Share of tones found",
    "wrong_bits": "Share of wrong bits",
}
_CAPTION_POINTS = 7.5
_CHARACTERS_AN_INCH = 16
_LONGEST_WORDS = 48


def metric_words(metric: Metric) -> str:
    """`metric` in words with its unit. One such as ``pd_strong`` is ``pd`` of a named emitter."""
    suffix = "_db" * metric.in_decibels
    family, _, member = metric.name.removesuffix(suffix).partition("_")
    family += suffix
    if metric.label or metric.name in _WORDS:
        return metric.label or _WORDS[metric.name]
    return f"{_WORDS[family]}, {member}" if family in _WORDS else _first_clause(metric.help)


def metric_label(metric: Metric) -> str:
    """For an axis: the words, and under them the name that a requirement uses."""
    return plain(f"{metric_words(metric)}\n{metric.name}".strip())


def parameter_label(path: str, declaration: Declaration) -> str:
    """For an axis: the words and the unit, and under them the path."""
    unit = f" ({declaration.unit})" * bool(declaration.unit)
    return plain(f"{_first_clause(declaration.help)}{unit}\n{path}")


def _first_clause(text: str) -> str:
    clause = re.split(r"[.;:](?: |$)", text)[0]
    if len(clause) > _LONGEST_WORDS:
        clause = clause.split(", ")[0]
    return textwrap.fill(clause, _LONGEST_WORDS)


def caption(figure: Figure, results: RowSet, title: str, key: str = "") -> None:
    """Give `figure` a title unless it has one, and put `key` and the conditions under it."""
    captioned(figure, f"{results.setup.name}: {title}", [key, " ".join(results.conditions())])


def captioned(figure: Figure, title: str, paragraphs: Sequence[str]) -> None:
    """Give `figure` a title unless it has one, and make room for `paragraphs` under it."""
    width, height = figure.get_size_inches()
    if not figure.get_suptitle():
        text = textwrap.fill(title, int(width * 10.5))
        figure.suptitle(plain(text), fontsize=11)
    lines = [
        line for p in paragraphs for line in textwrap.wrap(p, int(width * _CHARACTERS_AN_INCH))
    ]
    text = "\n".join(filter(None, [figure.get_supxlabel(), *map(plain, lines)]))
    figure.supxlabel(text, fontsize=_CAPTION_POINTS)
    figure.set_size_inches(width, height + 0.3 + 0.13 * len(lines))
