"""How many faults in the example's Verilog a default ``subnyq cosim`` catches.

Each mutant is one small edit, made wherever a pattern fits. One that passes is then run beside the
original, without subnyq's model or stress, to see whether it behaves differently at all.
Needs Icarus Verilog and Verilator.
"""

import os
import re
import shutil
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq.emulator.core.design import Port
from subnyq.errors import InputError, SubnyqError
from subnyq.hdl.backends import start_simulator
from subnyq.hdl.conversion.rtl import Rtl
from subnyq.hdl.verification.lockstep import MismatchError
from subnyq.testbench.config.setup import prepare
from subnyq.testbench.regression.cosimulation import compare_with_model

PROJECT = Path(__file__).parents[1] / "examples" / "project"
SOURCES = {file.name: file.read_text() for file in sorted(PROJECT.glob("hdl/*.v"))}
EDITS = [
    (r" \+ ", " - "),
    (r" - ", " + "),
    (r" \* ", " + "),
    (r" / ", " % "),
    (r" == ", " != "),
    (r" == ", " >= "),
    (r" < ", " <= "),
    (r" && ", " || "),
    (r" \^ ", " | "),
    (r" >> ", " << "),
    (r"!(?=\w)", ""),
    (r"\$signed", ""),
    (r"posedge", "negedge"),
    (r"(?<![\w'])\d+(?![\w'])", lambda number: str(int(number[0]) + 1)),
    (r"(?<![\w'])[1-9]\d*(?![\w'])", lambda number: str(int(number[0]) - 1)),
    (r"(?<='h)\w+", lambda digits: f"{int(digits[0], 16) ^ 2:X}"),
    (r"(?<=if \()[^()]+(?=\))", "1"),
    (r"(?<=if \()[^()]+(?=\))", "0"),
    (r"\w+ && ", ""),
    (r" && \w+", ""),
    (r"[\w\[\]]+ <= [^;]+;", ";"),
    (r"\w+, (?=[\w, ]*\} <= 0)|, \w+(?=\} <= 0)", ""),
]
MITER = """module miter (input clk, rst, enable, offer, ready, input [15:0] id, input [9:0] code,
                         output reg [{last}:0] differs);
    // The example asks that the link take a packet before the next is complete.
    wire valid = offer && !original.packets.full[original.packets.write_bank];
{instances}
    always @(posedge clk) differs <= rst ? 0 : {{{comparisons}}};
endmodule
"""
INSTANCE = """    wire [7:0] chips{k}, data{k}; wire dump{k}, sends{k};
    aic_top{k} #(.ADC_BITS(10)) {name} (clk, !rst, enable, 1'b0, id, chips{k}, dump{k}, valid, code,
        sends{k}, ready, data{k});
    wire [17:0] seen{k} = {{chips{k}, dump{k}, sends{k}, sends{k} ? data{k} : 8'd0}};"""


class Mutant(NamedTuple):
    file: str
    line: int
    text: str

    def sources(self):
        lines = SOURCES[self.file].split("\n")
        lines[self.line] = self.text
        return {**SOURCES, self.file: "\n".join(lines)}

    def __str__(self):
        return f"{self.file}:{self.line + 1}: {self.text.strip()}"


def mutants():
    """Every edit at every place, but in comments and in the modules' headers."""
    found = {}
    for file, source in SOURCES.items():
        lines = [line.partition("//")[0] for line in source.split("\n")]
        for number in range(lines.index(");") + 1, len(lines)):
            line = lines[number]
            for pattern, new in EDITS:
                for match in re.finditer(pattern, line):
                    edit = new(match) if callable(new) else new
                    found[
                        Mutant(file, number, line[: match.start()] + edit + line[match.end() :])
                    ] = 0
    return list(found)


def verdict(sources, folder):
    """How cosim ends. Its only change from the defaults is a shorter wait for a hung simulator."""
    for name, text in sources.items():
        (folder / "hdl" / name).write_text(text)
    try:
        compare_with_model(prepare(folder / "receiver.toml", {"timeout": 10.0}))
    except MismatchError as error:
        return f"caught in the {error.phase}"
    except InputError:
        return "does not compile"
    except SubnyqError:
        return "caught as it hangs or ends"
    return "passed"


def differing(survivors, folder):
    """Which of up to 64 `survivors` ever show other outputs than the original, in any cycle.

    The inputs are random, with frequent resets at first and then none until the sequence number
    has wrapped.
    """
    texts, instances = [], []
    for k, sources in [("", SOURCES), *enumerate(mutant.sources() for mutant in survivors)]:
        names = r"\b(aic_top|chip_generator|packetizer)\b"
        texts += [re.sub(names, rf"\g<1>{k}", text) for text in sources.values()]
        instances.append(INSTANCE.format(k=k, name="original" if k == "" else f"mutant{k}"))
    comparisons = ", ".join(f"seen{k} != seen" for k in reversed(range(len(survivors))))
    miter = MITER.format(
        last=len(survivors) - 1, instances="\n".join(instances), comparisons=comparisons
    )
    (folder / "miter.v").write_text("\n".join([*texts, miter]))
    widths = {"rst": 1, "enable": 1, "offer": 1, "ready": 1, "id": 16, "code": 10}
    ports = [Port(name, "input", width, "") for name, width in widths.items()]
    ports.append(Port("differs", "output", len(survivors), ""))
    rng, seen, cycles = np.random.default_rng(0), 0, 50_000
    with start_simulator("verilator", Rtl([folder / "miter.v"], "miter", ports)) as simulator:
        for block in range(70):
            shares = [0.002, *rng.uniform(0.05, 1, 3)] if block < 10 else [0, 0.5, 0.9, 0.98]
            inputs = {
                n: rng.random(cycles) < share for n, share in zip(widths, shares, strict=False)
            }
            inputs["rst"][0] |= block == 0
            inputs |= {
                "id": np.full(cycles, rng.integers(1 << 16)),
                "code": rng.integers(0, 1024, cycles),
            }
            differs = simulator.step({n: v.astype(np.uint64) for n, v in inputs.items()})["differs"]
            seen |= int(np.bitwise_or.reduce(differs[block == 0 :]))
    return [mutant for k, mutant in enumerate(survivors) if seen >> k & 1]


def main():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(PROJECT, Path(scratch) / "project")
        os.environ["SUBNYQ_CACHE"] = str(Path(scratch) / "cache")
        assert verdict(SOURCES, folder) == "passed"
        verdicts = {mutant: verdict(mutant.sources(), folder) for mutant in mutants()}
        passed = [mutant for mutant, found in verdicts.items() if found == "passed"]
        groups = [passed[first : first + 64] for first in range(0, len(passed), 64)]
        missed = [mutant for group in groups for mutant in differing(group, folder)]
    counts = Counter(verdicts.values())
    caught = sum(count for found, count in counts.items() if found.startswith("caught"))
    print(f"{len(verdicts)} mutants: {', '.join(f'{n} {v}' for v, n in counts.most_common())}")
    share = caught / (caught + len(missed))
    print(f"caught {caught} of the {caught + len(missed)} that change behaviour: {share:.1%}")
    for mutant in passed:
        print(f"{'SURVIVOR' if mutant in missed else 'the same'}  {mutant}")


if __name__ == "__main__":
    main()
