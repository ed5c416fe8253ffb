"""Runs the command line in this process."""

import contextlib
import io
import json
import re
from dataclasses import dataclass

from subnyq.testbench.cli import main


@dataclass
class Finished:
    """`out` and `err` have their wrapped sentences joined again; `screen` has both as printed."""

    status: int
    out: str
    err: str
    screen: str = ""

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=_refuse)


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


def subnyq(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    printed = out.getvalue(), err.getvalue()
    joined = (re.sub(r"\n {6}(?=\S)", " ", text) for text in printed)
    return Finished(status, *joined, screen="".join(printed))
