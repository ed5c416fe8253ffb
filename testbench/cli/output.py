"""What commands print: results on standard output, everything else on standard error."""

import os
import re
import shutil
import sys
import tempfile
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subnyq.errors import CheckError, InputError

if TYPE_CHECKING:
    from subnyq.testbench.report.tables import Table
    from subnyq.testbench.study.results import Results

_WIDTH = 100
_HANGING = " " * len("note: ")
_LONG_ESTIMATE = 220  # characters
_GAP = 3  # between two columns
_LONGEST_LIST = 12
_MOST_LINES = 40


def say(message: str) -> None:
    """Tell the user something that is not a result."""
    # A path stays on one line, where a terminal can open it.
    print(message if message.startswith("wrote ") else _wrapped(message), file=sys.stderr)


def print_text(*lines: str) -> None:
    """Print results that are sentences."""
    print(_wrapped("\n".join(lines)))


def _width() -> int:
    """The columns that output may fill: 100, or fewer on a narrow terminal."""
    return max(min(shutil.get_terminal_size((_WIDTH, 0)).columns, _WIDTH), 20)


def _wrapped(text: str) -> str:
    """`text` with its long lines broken between words, but not within a `command`."""
    wrapper = textwrap.TextWrapper(
        _width(), subsequent_indent=_HANGING, break_long_words=False, break_on_hyphens=False
    )
    glued = re.sub(r"`[^`\n]*`", lambda command: command[0].replace(" ", "\0"), text)
    return "\n".join(map(wrapper.fill, glued.split("\n"))).replace("\0", " ")


def print_json(document: object) -> None:
    """Print one strict JSON document."""
    from subnyq.testbench.study.results import strict_json

    print(strict_json(document))


def print_table(table: "Table") -> None:
    """Print `table`. Its cells are never read as markup, and never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    console = Console(highlight=False, width=_width())
    console.print(Text(table.title, style="bold"))
    table = _turned(table, console.width)
    for columns in _column_groups(table, console.width):
        shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for column in columns:
            names = column == 0 and not any(" " in row[0].text for row in table.rows)
            whole = names and all(len(row[0].text) < console.width / 2 for row in table.rows)
            shown.add_column(Text(table.header[column]), overflow="fold", no_wrap=whole)
        for row in table.rows:
            shown.add_row(*(Text(row[column].text) for column in columns))
        with console.capture() as drawn:
            console.print(shown)
        print(*(line.rstrip() for line in drawn.get().splitlines()), "", sep="\n")
    for note in table.notes:
        print_text(note, "")


def _turned(table: "Table", width: int) -> "Table":
    """A table of few rows that is too wide, with its columns as rows if that fits."""
    from subnyq.testbench.report.tables import Cell

    if len(_column_groups(table, width)) == 1 or len(table.rows) >= len(table.header):
        return table
    first, *rest = zip(map(Cell, table.header), *table.rows, strict=True)
    turned = replace(table, header=[cell.text for cell in first], rows=rest, keys=1)
    return turned if len(_column_groups(turned, width)) == 1 else table


def _column_groups(table: "Table", width: int) -> list[list[int]]:
    """The columns in groups that fit `width`, each led by the table's keys."""
    widths = [
        max([len(name), *(len(row[column].text) for row in table.rows)]) + _GAP
        for column, name in enumerate(table.header)
    ]
    keys = list(range(table.keys))
    groups = [keys.copy()]
    for column in range(table.keys, len(widths)):
        too_wide = sum(widths[c] for c in (*groups[-1], column)) - _GAP > width
        if keys and too_wide and groups[-1] != keys:
            groups.append(keys.copy())
        groups[-1].append(column)
    return groups


def check_folder(folder: Path | None) -> None:
    """Refuse an ``--out`` folder that cannot be written, before any long work. It is not made."""
    if folder is None:
        return
    path = folder.expanduser().absolute()
    nearest = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise InputError(f"cannot write in {folder}: {nearest} is not a folder")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def print_results(results: "Results", as_json: bool, *tables: "Table") -> None:
    """Print `results` as JSON, or as `tables`, which are by default all its rows.

    Raises:
        InputError, CheckError: Every trial failed, because of its input or otherwise.
    """
    from subnyq.testbench.report.tables import rows_table, troubles

    nothing_worked = all(row.failed == row.trials for row in results.rows)
    reason = next((text for row in results.rows for text in row.messages), "")
    if nothing_worked and all(row.refused == row.trials for row in results.rows):
        raise InputError(reason)
    if as_json:
        print_json(results.document())
    else:
        for table in tables or [rows_table(results)]:
            print_table(table)
        print_text(*results.conditions())
    for sentence in troubles(results):
        say(f"note: {sentence}")
    if nothing_worked:
        raise CheckError(f"every trial failed: {reason}")


def print_estimates(results: "Results") -> None:
    """Print what each estimator found."""
    for row in results.rows:
        first = next(
            other for other in results.rows if other is row or other.estimate == row.estimate
        )
        if row.estimate and first is not row and len(str(row.estimate)) > _LONG_ESTIMATE:
            print(f"{row.estimator}: the same as {first.estimator}")
        elif row.estimate:
            print_estimate(row.estimator, row.estimate)


def print_estimate(title: str, estimate: Mapping[str, Any]) -> None:
    """Print JSON values under `title`, with long lists cut short."""
    print(f"{title}:")
    for key, value in estimate.items():
        print_text(f"  {key}: {_brief(value)}")


def print_counts(results: "Results") -> None:
    """Print the events in the hardware and the decoder."""
    if counts := results.rows[0].counts:
        print_text(", ".join(f"{name.replace('_', ' ')} {n}" for name, n in counts.items()))
    if (used := results.rows[0].range_used) is not None:
        print(f"the largest input of an ADC is {used:.1%} of its range")


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_brief(item)}" for key, item in value.items())
    if not isinstance(value, list | tuple):
        return f"{value:.7g}" if isinstance(value, float) else str(value)
    if value and isinstance(value[0], list) and len(value[0]) > _LONGEST_LIST:
        return f"{len(value)} x {len(value[0])} values; see --json"
    if value and isinstance(value[0], Mapping):
        more = [f"and {len(value) - _MOST_LINES} more; see --json"] * (len(value) > _MOST_LINES)
        return "".join(f"\n    {line}" for line in [*map(_brief, value[:_MOST_LINES]), *more])
    more = [f"and {len(value) - _LONGEST_LIST} more; see --json"] * (len(value) > _LONGEST_LIST)
    return f"[{', '.join([*map(_brief, value[:_LONGEST_LIST]), *more])}]"
