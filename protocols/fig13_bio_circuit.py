"""Figure 13: a diagram of bio-backprop. Nothing is computed."""

from typing import Any

from laboratory.drawing import COLOURS
from laboratory.harness import Protocol, Tables
from laboratory.network_diagram import arrow, draw_network, neuron
from matplotlib.figure import Figure


def draw(tables: Tables) -> Figure:
    figure = Figure(figsize=(8.5, 5), layout="constrained")
    axes = figure.subplots()
    gap: dict[str, Any] = {"shrinkA": 15, "shrinkB": 15}
    outputs = draw_network(axes, {"Input": 4, "Hidden": 3, "Output": 2}, **gap)[-1]
    total = (8.0, 3.0)
    error: dict[str, Any] = {"colour": COLOURS[1], "lw": 1.3, "ls": "--"} | gap
    for (x, y), side in zip(outputs, (1, -1), strict=True):
        comparator, reference = (x + 2 + 0.7 * (side < 0), y), (x + 4.6, y)
        neuron(axes, comparator, "white", "−")
        neuron(axes, reference, COLOURS[2])
        arrow(axes, (x, y), comparator, "black", **gap)
        arrow(axes, reference, comparator, "black", **gap)
        own: dict[str, Any] = {"connectionstyle": f"arc3,rad={0.5 * side}", "shrinkB": 0}
        arrow(axes, comparator, (x - 1.2, y + 0.3 * side), **(error | own))
        arrow(axes, comparator, total, **error)
        axes.text(
            x + 0.3,
            y + 1.45 * side,
            rf"$\tilde\delta_{1 + (side < 0)}$",
            color=COLOURS[1],
            size=12,
            va="center",
        )
    neuron(axes, total, "white", "+")
    error.update(connectionstyle="arc3,rad=0.25", shrinkB=0)
    arrow(axes, total, (1.5, 1.35), **error)
    axes.text(
        4.6,
        3.45,
        r"$\sum_o \tilde\delta_o$ reaches every hidden synapse",
        color=COLOURS[1],
        ha="center",
        size=10,
    )
    axes.text(8.35, -2.3, "Comparator", ha="center", va="center")
    axes.text(10.6, -2.3, "Reference", ha="center", va="center")
    note = r"Solid: spikes.  Dashed: errors, target minus output spikes, decaying over 50 ms."
    axes.text(5.3, -3, note, ha="center")
    axes.set(xlim=(-0.7, 11.4), ylim=(-3.2, 3.9))
    return figure


PROTOCOL = Protocol(__file__, lambda lab: {}, draw, runs=1)
if __name__ == "__main__":
    PROTOCOL.main()
