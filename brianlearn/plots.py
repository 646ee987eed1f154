"""Pictures of spikes, episodes and trainings. Each takes an optional `ax`, and returns it.

Labels are drawn as plain text, so a `$` in one is not read as mathematics.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import ms, mV
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from brianlearn import checks
from brianlearn.errors import InputError
from brianlearn.model.model import Model
from brianlearn.spikes.pattern import Spikes
from brianlearn.training.evaluation import Evaluation
from brianlearn.training.history import History
from brianlearn.training.trace import Trace

__all__ = [
    "confusion",
    "learning_curve",
    "outputs",
    "outputs_over_training",
    "potentials",
    "raster",
    "weights",
]

_SPIKE, _TARGET = "#0072B2", "#D55E00"
_MOST_NAMES = 25


def raster(spikes: Spikes, target: Spikes | None = None, *, ax: Axes | None = None) -> Axes:
    """A pattern's spikes, with crosses at the `target`'s."""
    checks.instance("spikes", spikes, Spikes)
    ax = _axes(ax)
    _marks(ax, [spikes], [target], [0], 1, "Neuron", spikes.size)
    return ax


def outputs(evaluation: Evaluation, *, ax: Axes | None = None) -> Axes:
    """Each pattern's output spikes against its target, sorted by label."""
    checks.instance("evaluation", evaluation, Evaluation)
    ax, fired = _axes(ax), evaluation.outputs()
    labels = evaluation.labels or evaluation.predictions
    rank: dict[Any, int] = {label: k for k, label in enumerate(evaluation.coding.classes)}
    order = sorted(
        range(len(fired)), key=lambda k: (rank.get(labels[k], len(rank)), str(labels[k]))
    )
    targets: Any = evaluation.coding.targets or {}
    wanted = [targets.get(labels[k]) for k in order]
    size = fired[0].size
    rows = np.arange(len(order)) - 0.4 + 0.4 / size
    _marks(
        ax, [fired[k] for k in order], wanted, rows, 0.8 / size, "Patterns, by label", len(order)
    )
    places: dict[Any, list[int]] = {}
    for row, k in enumerate(order):
        places.setdefault(labels[k], []).append(row)
    _name_ticks(ax.yaxis, [np.mean(each) for each in places.values()], list(places))
    ax.set_xlim(0, evaluation.coding.duration / ms)
    return ax


def outputs_over_training(
    responses: Sequence[Spikes], target: Spikes | None = None, *, ax: Axes | None = None
) -> Axes:
    """One row for each episode's output, which a callback gets from `episode.output.fired`."""
    ax = _axes(ax)
    _marks(ax, responses, [], np.arange(len(responses)), 0, "Episode", len(responses))
    if target is not None:
        _target_lines(ax, target.times_ms)
        _legend(ax)
    return ax


def potentials(
    trace: Trace,
    layer: str = "output",
    neurons: Sequence[int] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The potentials of some of a layer's neurons (the first three), with spikes and threshold."""
    checks.instance("trace", trace, Trace)
    layers = {each.name: each for each in trace.layers}
    shown, ax = layers[checks.choice("layer", layer, layers)], _axes(ax)
    neurons = range(min(3, shown.spikes.size)) if neurons is None else neurons
    for neuron in neurons:
        if checks.whole("neurons", neuron, least=0) >= shown.spikes.size:
            raise InputError(f"neurons: must be below {shown.spikes.size} (got {neuron})")
        (line,) = ax.plot(
            trace.times / ms, shown.potential[:, neuron] / mV, lw=1, label=f"Neuron {neuron}"
        )
        times = shown.spikes.times_ms[shown.spikes.indices == neuron]
        ax.vlines(times, 0.94, 1, line.get_color(), transform=ax.get_xaxis_transform())
    ax.axhline(shown.threshold / mV, color="grey", ls="--", lw=0.8, label="Threshold")
    if shown is trace.output:
        _target_lines(ax, trace.target.times_ms[np.isin(trace.target.indices, neurons)])
    ax.set(xlabel="Time (ms)", ylabel="Potential (mV)")
    _legend(ax)
    return ax


def learning_curve(
    history: History, measure: str = "performance", *, ax: Axes | None = None
) -> Axes:
    """The moving average of `performance`, `distance` or `time_shift`."""
    checks.instance("history", history, History)
    ax = _axes(ax)
    if (
        checks.choice("measure", measure, ("performance", "distance", "time_shift"))
        == "performance"
    ):
        values, label = 100 * history.performance, "Performance (%)"
    elif measure == "distance":
        values, label = history.mean_distance, "van Rossum distance"
    else:
        values, label = history.mean_time_shift / ms, "Time shift (ms)"
    at = np.unique(np.linspace(0, len(values) - 1, min(len(values), 2000)).astype(int))
    ax.plot(at + 1, values[at])
    ax.set(xlabel="Episode", ylabel=label, ylim=(0, 102 if measure == "performance" else None))
    return ax


def weights(model: Model, layer: str = "output", *, ax: Axes | None = None) -> Axes:
    """A layer's weights: red excites and blue inhibits."""
    checks.instance("model", model, Model)
    names, ax = model.layer_names, _axes(ax)
    values = model.layers[names.index(checks.choice("layer", layer, names))].weights
    reach = np.abs(values).max() or 1
    image = ax.imshow(
        values, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="Weight")
    ax.set(xlabel="Synapse", ylabel=f"{layer.title()} neuron")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def confusion(evaluation: Evaluation, *, ax: Axes | None = None) -> Axes:
    """How many patterns of each label got each answer."""
    checks.instance("evaluation", evaluation, Evaluation)
    if evaluation.labels is None:
        raise InputError("A confusion matrix needs labels, and these trials have none.")
    ax, classes = _axes(ax), list(evaluation.coding.classes)
    rows = list(dict.fromkeys([*classes, *evaluation.labels]))
    columns = [*classes, *[None] * (None in evaluation.predictions)]
    counts = np.zeros((len(rows), len(columns)), int)
    for label, answer in zip(evaluation.labels, evaluation.predictions, strict=True):
        counts[rows.index(label), columns.index(answer)] += 1
    ax.imshow(counts, "Blues", aspect="auto")
    for row, column in zip(*np.nonzero(counts), strict=True) if len(rows) <= _MOST_NAMES else ():
        colour = "white" if counts[row, column] > counts.max() / 2 else "black"
        ax.text(column, row, counts[row, column], ha="center", va="center", color=colour)
    _name_ticks(ax.xaxis, range(len(columns)), columns, rotation=45, ha="right")
    _name_ticks(ax.yaxis, range(len(rows)), rows)
    ax.set(xlabel="Answer", ylabel="Label")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # which chooses a back end, so only when it must

    return pyplot.subplots(layout="constrained")[1]


def _marks(
    ax: Axes,
    fired: Sequence[Spikes],
    wanted: Sequence[Spikes | None],
    rows: Any,
    spread: float,
    ylabel: str,
    count: int,
) -> None:
    """Pattern k at height rows[k], with its neurons `spread` apart."""
    height = float(np.clip(150 / max(1, count), 1.5, 10))
    crosses: dict[str, Any] = {"marker": "x", "color": _TARGET, "ms": min(7, height + 2)}
    ticks: dict[str, Any] = {"marker": "|", "color": _SPIKE, "ms": height}
    for patterns, label, style in ((wanted, "Target", crosses), (fired, "Spike", ticks)):
        shown = [
            (p.times_ms, row + spread * p.indices)
            for p, row in zip(patterns, rows, strict=False)
            if p is not None
        ]
        if shown:
            ax.plot(*map(np.concatenate, zip(*shown, strict=True)), ls="", label=label, **style)
    ax.set(xlabel="Time (ms)", ylabel=ylabel, ylim=(-0.5, max(1, count) - 0.5))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if any(target is not None for target in wanted):
        _legend(ax)


def _target_lines(ax: Axes, times: Any) -> None:
    ax.vlines(
        times,
        0,
        1,
        _TARGET,
        ":",
        lw=1,
        transform=ax.get_xaxis_transform(),
        label="Target",
        zorder=1,
    )


def _legend(ax: Axes) -> None:
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
    )


def _name_ticks(axis: Any, places: Sequence[Any], names: Sequence[Any], **style: Any) -> None:
    every = -(-len(names) // _MOST_NAMES)
    texts = ["no answer" if name is None else str(name) for name in names[::every]]
    texts = [text if len(text) <= 24 else text[:23] + "…" for text in texts]
    axis.set_ticks(places[::every], texts, parse_math=False, usetex=False, **style)
