"""The look of the figures, and the few kinds of panel that they are made of."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

#: Okabe and Ito's palette. Series also differ in their marker, for print in grey.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "os^DvPX"
STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.edgecolor": "0.85",  # a frame keeps its star from passing for a result
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "savefig.dpi": 200,
}
LABELS = {
    "convergence": "Episodes to convergence",
    "distance": "van Rossum distance",
    "hidden": "Hidden neurons",
    "jitter_ms": "Input jitter (ms)",
    "patterns": "Input patterns",
    "performance": "Performance (%)",
    "ratio": "Hidden neurons per output",
    "spikes": "Target spikes",
    "time_shift_ms": "Time shift (ms)",
}


def panels(rows: int, columns: int, width: float = 3.4, height: float = 2.5) -> tuple[Figure, Any]:
    """A figure and its grid of axes; the sizes are one panel's, in inches."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def against(
    axes: Axes, runs: pd.DataFrame, x: str, y: str, by: str | None = None, label: str = "{}"
) -> None:
    """The mean of `y` over runs against `x`, with one line for each value of `by`.

    As in the paper, bars are standard deviations, but standard errors for convergence.
    """
    groups = runs.groupby(by, sort=False) if by else [(None, runs)]
    for index, (value, group) in enumerate(groups):
        points = group.groupby(x)[y]
        spread = points.sem() if y == "convergence" else points.std()
        name = label.format(value) if by else None
        mean = points.mean()
        axes.errorbar(mean.index, mean, spread, marker=MARKERS[index], capsize=2, label=name)
    axes.set(xlabel=LABELS.get(x, x), ylabel=LABELS.get(y, y))
    if y == "performance":
        axes.set_ylim(-3, 103)
    if y == "convergence":
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def band(axes: Axes, curve: pd.DataFrame, y: str, label: str | None = None) -> None:
    """A learning curve, shaded by one standard deviation over runs."""
    mean, spread = curve[y], curve[f"{y}_sd"]
    (line,) = axes.plot(curve["episode"], mean, label=label)
    axes.fill_between(
        curve["episode"], mean - spread, mean + spread, color=line.get_color(), alpha=0.2, lw=0
    )
    axes.set(xlabel="Episode", ylabel=LABELS[y])
    axes.set(ylim=(-3, 103) if y == "performance" else (0, None))


def stated(axes: Axes, x: Any, y: Any, spread: Any = None, where: Any = "best") -> None:
    """Mark values that the paper states, and add the legend."""
    style: dict[str, Any] = {"fmt": "*", "color": "black", "mfc": "white", "ms": 9, "zorder": 5}
    axes.errorbar(x, y, spread, capsize=3, label="Paper", **style)
    axes.legend(loc=where)


def raster(
    axes: Axes, times: Any, rows: Any, ylabel: str, targets: Sequence[float] = (), **style: Any
) -> None:
    """Dots at spike times, and crosses above them at the targets."""
    usual: dict[str, Any] = {"s": 2, "color": "black", "lw": 0, "rasterized": True}
    axes.scatter(times, rows, **usual | style)
    above = axes.get_xaxis_transform()
    for time in targets:
        axes.plot(time, 1, "x", color=COLOURS[1], ms=6, transform=above, clip_on=False)
    axes.set(xlabel="Time (ms)", ylabel=ylabel, xlim=(0, 500))


def signal(axes: Axes, trace: pd.DataFrame, column: str, ylabel: str, title: str) -> None:
    """One signal over an episode."""
    axes.plot(trace["time_ms"], trace[column])
    axes.set(xlabel="Time (ms)", ylabel=ylabel, title=title, xlim=(0, 500))


def potential(axes: Axes, trace: pd.DataFrame, layer: str, title: str) -> None:
    """A potential with its spikes and threshold, and at the output its targets."""
    signal(axes, trace, f"{layer}_mv", "Potential (mV)", title)
    axes.axhline(15, color="grey", lw=0.8, ls="--", label="Threshold")
    top = axes.get_xaxis_transform()
    axes.vlines(
        trace["time_ms"][trace[f"{layer}_spike"] > 0], 0.9, 1, "black", lw=0.8, transform=top
    )
    axes.margins(y=0.2)
    if layer == "output":
        mark_targets(axes, trace)


def mark_targets(axes: Axes, trace: pd.DataFrame) -> None:
    """Dotted lines at the target spikes."""
    times, height = trace["time_ms"][trace["target"] > 0], axes.get_xaxis_transform()
    axes.vlines(times, 0, 1, COLOURS[1], ":", lw=1, transform=height, label="Target")


def dots(runs: pd.DataFrame, x: str, xlabel: str, rows: list[str]) -> Figure:
    """Each run as a dot and their mean with its standard deviation, in a row for each group."""
    groups = runs.groupby(rows, sort=False)[x]
    figure = Figure(figsize=(6.8, 0.9 + 0.3 * len(groups)), layout="constrained")
    axes = figure.subplots()
    for row, (_, values) in enumerate(groups):
        axes.plot(values, [row - 0.2] * len(values), ".", color="grey", ms=3)
        axes.errorbar(
            values.mean(), row + 0.1, xerr=values.std(), fmt="o", color=COLOURS[0], capsize=2
        )
    axes.set_yticks(range(len(groups)), [": ".join(map(str, name)) for name, _ in groups])
    axes.set(xlabel=xlabel, ylim=(len(groups) - 0.4, -0.6))
    return figure
