"""The block diagram of any receiver, drawn from its graph."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from subnyq.emulator.parameters.quantities import format_quantity
from subnyq.emulator.sim.components.clock import Clock
from subnyq.emulator.sim.graph import Netlist, Node, Receiver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# In inches. Boxes stand in one row; other wires run in lanes above and below it.
_PITCH, _WIDTH, _HEIGHT, _LANE, _MARGIN = 1.42, 0.9, 0.56, 0.2, 0.2
_FILLS = {"analog": "#fdebd3", "volts": "#fff7cc", "edges": "#eeeeee"}
_DIGITAL, _INK, _FEEDBACK = "#d9eaf7", "#333333", "#0072b2"


def draw_receiver(*receivers: Receiver) -> "Figure":
    """The block diagram of one receiver, or of several under each other.

    Signals run from left to right, and what feeds back runs underneath. Orange parts are
    continuous in time, yellow ones put out clocked voltages, and blue ones are digital.

    Args:
        receivers: The graphs.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: A graph does not pass its checks.

    Example:
        >>> from subnyq.components import ChipSource
        >>> figure = draw_receiver(Receiver().add("lfsr", ChipSource()))
    """
    from subnyq.scenarios.framework.style import drawing

    layouts = [_Layout(receiver.checked(), list(receiver.placed)) for receiver in receivers]
    width = max(len(layout.row) for layout in layouts) * _PITCH - _PITCH + _WIDTH + 2 * _MARGIN
    height = sum(layout.above + layout.below for layout in layouts)
    with drawing(width, height) as figure:
        figure.set_layout_engine(None)
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(-height, 0))
        axes.set_axis_off()
        top = 0.0
        for layout in layouts:
            layout.draw(axes, top - layout.above)
            top -= layout.above + layout.below
    return figure


class _Layout:
    def __init__(self, netlist: Netlist, added: Sequence[str]) -> None:
        self._netlist, self.row = netlist, _in_order(netlist, added)
        column = {node.name: index for index, node in enumerate(self.row)}
        self._straight: list[tuple[int, str, str]] = []
        # By output: its column, and the (column, input) of each reader.
        self._over: dict[tuple[str, str], tuple[int | None, list[tuple[int, str]]]] = {}
        self._under: dict[tuple[str, str], tuple[int | None, list[tuple[int, str]]]] = {}
        for driver, port, reader, pin in netlist.wires():
            start, end = column.get(driver.name), column[reader.name]
            if start == end - 1 and all(taken != start for taken, _, _ in self._straight):
                self._straight.append((end - 1, driver.name, port))
            else:
                lanes = self._over if start is None or start < end else self._under
                lanes.setdefault((driver.name, port), (start, []))[1].append((end, pin))
        self._over = dict(sorted(self._over.items(), key=lambda lane: lane[1][0] is None))
        self.above = _HEIGHT / 2 + _LANE * len(self._over) + _MARGIN + 0.05
        self.below = _HEIGHT / 2 + _LANE * len(self._under) + _MARGIN

    def draw(self, axes: "Axes", y: float) -> None:
        for index, node in enumerate(self.row):
            self._box(axes, _middle(index), y, node)
        for index, name, port in self._straight:
            start, end = _middle(index) + _WIDTH / 2, _middle(index + 1) - _WIDTH / 2
            _arrow(axes, (start, y), (end, y), _INK)
            kind = self._netlist.nodes[name].outputs[port]
            label = str(kind).replace(", ", "\n") if kind.kind != str(kind) or kind.bits else ""
            axes.text((start + end) / 2, y + 0.04, label, ha="center", va="bottom", size=6.5)
        self._lanes(axes, y, 1, _INK)
        self._lanes(axes, y, -1, _FEEDBACK)

    def _lanes(self, axes: "Axes", y: float, side: int, colour: str) -> None:
        lanes = self._over if side > 0 else self._under
        touching: dict[int | None, list[int]] = {}
        for lane, (start, readers) in enumerate(lanes.values()):
            for column in (start, *(end for end, _ in readers)):
                touching.setdefault(column, []).append(lane)

        def x(column: int, lane: int) -> float:
            here = touching[column]
            return _middle(column) + _WIDTH * ((here.index(lane) + 1) / (len(here) + 1) - 0.5)

        edge = y + side * _HEIGHT / 2
        for lane, ((name, port), (start, readers)) in enumerate(lanes.items()):
            level = edge + side * _LANE * (lane + 1)
            ends = [x(end, lane) for end, _ in readers]
            for end in ends:
                _arrow(axes, (end, level), (end, edge), colour)
            if start is None:
                rate = format_quantity(self._netlist.clocks[name].rate, "Hz")
                label, source = f"{name}, {rate}", max(min(ends) - 1.0, _MARGIN)
            else:
                label, source = name if port == "out" else port, x(start, lane)
                axes.plot([source, source], [edge, level], color=colour, lw=0.9)
            left, right = min(source, *ends), max(source, *ends)
            style = "--" if start is None else "-"
            axes.plot([left, right], [level, level], style, color=colour, lw=0.9)
            anchor, align = (right - 0.05, "right") if side < 0 else (left + 0.05, "left")
            anchor -= _WIDTH / 2 if side < 0 else 0
            axes.text(anchor, level + 0.02, label, ha=align, va="bottom", size=7, color=colour)

    def _box(self, axes: "Axes", x: float, y: float, node: Node) -> None:
        from matplotlib.patches import Rectangle

        kind = next((port.kind for port in node.outputs.values()), "")
        corner = (x - _WIDTH / 2, y - _HEIGHT / 2)
        fill = _FILLS.get(kind, _DIGITAL)
        axes.add_patch(Rectangle(corner, _WIDTH, _HEIGHT, facecolor=fill, edgecolor=_INK, lw=0.9))
        notes = [f"latency {node.component.latency}"] if node.component.latency else []
        notes += [f"on {node.domain}"] if len(self._netlist.clocks) > 1 else []
        size = min(9, 105 / len(node.name))
        axes.text(x, y + 0.06 * len(notes), node.name, ha="center", va="center", size=size)
        axes.text(
            x, y - 0.08 + 0.05 * (len(notes) > 1), "\n".join(notes), ha="center", va="top", size=6.5
        )


def _in_order(netlist: Netlist, added: Sequence[str]) -> list[Node]:
    """Each component after what feeds it, working back from the ends. Clocks get no box."""
    seen: set[str] = set()
    row: list[Node] = []

    def visit(node: Node) -> None:
        if node.name not in seen and not isinstance(node.component, Clock):
            seen.add(node.name)
            # The leading input comes last, so that it ends up next to its reader.
            for name, _ in reversed(node.feeds.values()):
                visit(netlist.nodes[name])
            row.append(node)

    read = {driver.name for driver, _, _, _ in netlist.wires()}
    for name in sorted(added, key=lambda name: (name in read, -added.index(name))):
        visit(netlist.nodes[name])
    return row


def _middle(column: int) -> float:
    return _MARGIN + _WIDTH / 2 + column * _PITCH


def _arrow(axes: "Axes", start: tuple[float, float], end: tuple[float, float], colour: str) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops={**style, "mutation_scale": 8})
