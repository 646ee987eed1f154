"""Circles and arrows, for the diagrams."""

from collections.abc import Mapping
from itertools import pairwise, product
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Circle

from laboratory.drawing import COLOURS

Place = tuple[float, float]


def neuron(axes: Axes, place: Place, colour: str, text: str = "", radius: float = 0.28) -> None:
    """A circle, with a symbol in it."""
    axes.add_patch(Circle(place, radius, fc=colour, ec="black", lw=0.8, zorder=3))
    axes.text(*place, text, ha="center", va="center", zorder=4)


def arrow(axes: Axes, start: Place, end: Place, colour: str = "grey", **style: Any) -> None:
    """An arrow that stops short of the circles at its ends."""
    look = {"arrowstyle": "-|>", "color": colour, "lw": 0.7, "shrinkA": 8, "shrinkB": 8} | style
    axes.annotate("", end, start, arrowprops=look, zorder=2)


def draw_network(axes: Axes, layers: Mapping[str, int], **style: Any) -> list[list[Place]]:
    """Fully connected layers from left to right, each named below. Returns the neurons' places."""
    places = [
        [(3.0 * column, (size - 1) / 2 - row) for row in range(size)]
        for column, size in enumerate(layers.values())
    ]
    bottom = -max(layers.values()) / 2 - 0.3
    for name, layer, colour in zip(layers, places, ["white", COLOURS[5], COLOURS[4]], strict=False):
        axes.text(layer[0][0], bottom, name, ha="center", va="center")
        for place in layer:
            neuron(axes, place, colour)
    for before, after in pairwise(places):
        for start, end in product(before, after):
            arrow(axes, start, end, **style)
    axes.set(xlim=(-1, 3 * len(layers) - 2), ylim=(bottom - 0.3, -bottom - 0.3), aspect="equal")
    axes.set_axis_off()
    return places
