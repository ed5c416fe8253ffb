"""``subnyq diagram``: a scenario's receiver as a picture and as a list of ports."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer

from subnyq.testbench.cli.options import JsonFlag, ScenarioArgument, expands, setup_flags
from subnyq.testbench.cli.output import check_folder, print_json, say

if TYPE_CHECKING:
    from subnyq.emulator.sim.graph import Netlist
    from subnyq.testbench.config.setup import SetupOptions


def register(app: Typer) -> None:
    """Add the command."""
    app.command()(diagram)


@expands(options=setup_flags)
def diagram(
    scenario: ScenarioArgument,
    options: "SetupOptions",
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """List the components of a scenario's receiver with their ports, and draw its block diagram."""
    from subnyq._checks import check_choice
    from subnyq.scenarios.framework.diagram import draw_receiver
    from subnyq.testbench import io
    from subnyq.testbench.config.setup import prepare
    from subnyq.testbench.trial import Point, Trial

    setup = prepare(scenario, **options)
    if out:
        check_choice("ending of --out", out.suffix.lower(), (".png", ".svg", ".pdf"))
        io.refuse_overwrite(out, setup.inputs)
        check_folder(out.parent)
    graphs = Trial(Point(setup)).receivers(setup.estimators[0])
    ports = [row for graph in graphs for row in _ports(graph.checked())]
    if json:
        print_json({"scenario": setup.name, "ports": ports})
    for row in () if json else ports:
        feeds = f"-> {', '.join(row['feeds'])}" if row["feeds"] else ""
        print(f"{row['port']:18} {row['kind']:7} {row['width']:17} {feeds}".rstrip())
    if out:
        from subnyq.scenarios.framework.style import image_bytes

        io.write_atomically(out, image_bytes(draw_receiver(*graphs), out.suffix[1:].lower()))
        say(f"wrote {out}")


def _ports(netlist: "Netlist") -> Iterator[dict[str, Any]]:
    for name, node in netlist.nodes.items():
        for output, port in node.outputs.items():
            wires = (wire for wire in netlist.wires() if wire[:2] == (node, output))
            yield {
                "port": f"{name}.{output}",
                "kind": port.kind,
                "width": "" if str(port) == port.kind else str(port),
                "feeds": [f"{reader.name}.{pin}" for _, _, reader, pin in wires],
            }
