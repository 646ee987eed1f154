"""What the plots and the whole figures share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from brianlearn import lettering
from brianlearn.spikes.labels import in_order
from brianlearn.storage import atomic

#: Okabe and Ito's, which most colour-blind readers can tell apart.
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"
#: For a figure that is printed at its own size.
PRINT: Any = {"font.size": 8, "axes.titlesize": 9, "xtick.labelsize": 7, "ytick.labelsize": 7}
_MOST_NAMES = 25
_MOST_NUMBERED = 12  # classes, beyond which a colour bar stands in for the cells' numbers


def sized(figure: Figure | None, width: float, height: float) -> Figure:
    """The figure, or a new one of pyplot's, with this size in inches."""
    if figure is None:
        from matplotlib import pyplot  # which chooses a back end, so only when it must

        figure = pyplot.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def save(figure: Figure, path: Path, dpi: int = 130) -> None:
    """Whole or not at all. A PDF's text can be edited, as journals ask."""
    with atomic(path) as file, rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=dpi)


def name_ticks(axis: Any, places: Sequence[Any], names: Sequence[Any], **style: Any) -> None:
    """Users' names as the ticks, or an even sample of them."""
    every = -(-len(names) // _MOST_NAMES)
    texts = ["no answer" if name is None else str(name) for name in names[::every]]
    texts = list(map(lettering.shortened, texts))
    axis.set_ticks(places[::every], texts, **lettering.style(texts), **style)


def confusion(
    ax: Axes, classes: Sequence[Any], labels: Sequence[Any], answers: Sequence[Any], **style: Any
) -> None:
    """How many of each label got each answer. The `style` is that of the numbers."""
    classes = in_order(classes)
    rows = list(dict.fromkeys([*classes, *in_order(labels)]))
    columns = [*classes, *[None] * (None in answers)]
    counts = np.zeros((len(rows), len(columns)), int)
    for label, answer in zip(labels, answers, strict=True):
        counts[rows.index(label), columns.index(answer)] += 1
    image, few = ax.imshow(counts, "Blues", aspect="auto", vmin=0), len(rows) <= _MOST_NUMBERED
    if not few:
        ax.figure.colorbar(image, ax=ax, label="Trials", ticks=MaxNLocator(5, integer=True))
    for row, column in zip(*np.nonzero(counts), strict=True) if few else ():
        colour = "white" if counts[row, column] > counts.max() / 2 else "black"
        ax.text(column, row, counts[row, column], ha="center", va="center", color=colour, **style)
    slant = {"rotation": 45, "ha": "right"} if few else {"rotation": 90}
    name_ticks(ax.xaxis, range(len(columns)), columns, **slant)
    name_ticks(ax.yaxis, range(len(rows)), rows)
    ax.set(xlabel="Answer", ylabel="Label")
