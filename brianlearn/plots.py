"""Pictures of spikes, episodes and trainings.

Each function draws on an optional Matplotlib ``ax``, or else on a new figure, and returns the axes.
Labels in a script that the default font lacks are drawn in an installed font that has it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, ms, mV
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from brianlearn import axes, checks, lettering
from brianlearn.errors import InputError
from brianlearn.evaluation.result import Evaluation
from brianlearn.evaluation.trace import Trace
from brianlearn.model.model import Model
from brianlearn.spikes.labels import in_order
from brianlearn.spikes.pattern import Spikes
from brianlearn.spikes.recording import Recording
from brianlearn.training.history import History

__all__ = [
    "confusion",
    "learning_curve",
    "mean_rates",
    "outputs",
    "outputs_over_training",
    "potentials",
    "raster",
    "trials",
    "weights",
]

_SPIKE, _TARGET = axes.BLUE, axes.ORANGE
_MOST_MARKS = 60_000
_MOST_IN_LEGEND = 36  # labels, beyond which their colours cannot be told apart
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}


def raster(spikes: Spikes, target: Spikes | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw one pattern's spikes, with a row for each neuron.

    Parameters
    ----------
    spikes : Spikes
        The pattern.
    target : Spikes, optional
        Spikes to mark with crosses.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    checks.instance("spikes", spikes, Spikes)
    ax = _axes(ax)
    _marks(ax, [spikes], [target], [0], 1, "Neuron", spikes.size)
    return ax


def trials(recording: Recording, *, ax: Axes | None = None) -> Axes:
    """Draw a recording's spikes, with a row for each trial, sorted and coloured by label.

    A single trial gets a row for each unit. Of more than 60,000 spikes an even sample is drawn,
    and the title says so.

    Parameters
    ----------
    recording : Recording
        The trials.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    groups, ax = _by_label(recording), _axes(ax)
    total, units = sum(map(len, recording.patterns)), len(recording.units)
    every, single = max(1, -(-total // _MOST_MARKS)), len(recording.patterns) == 1
    rows, done, middles = units if single else len(recording.patterns), 0, []
    height = float(np.clip(300 / (rows * (1 if single else min(units, 4))), 1, 10))
    for patterns, colour in zip(groups.values(), _colours(len(groups)), strict=True):
        times, places = [], []
        for row, pattern in enumerate(patterns, done):
            chosen = slice(row % every, None, every)
            times.append(pattern.times_ms[chosen])
            within = 0.9 * ((pattern.indices[chosen] + 0.5) / units - 0.5)
            places.append(pattern.indices[chosen] if single else row + within)
        style: dict[str, Any] = {"ms": height, "mew": 0.6, "color": colour, "rasterized": True}
        ax.plot(np.concatenate(times), np.concatenate(places), "|", **style)
        middles.append(done + (len(patterns) - 1) / 2)
        done += len(patterns)
    kind = "Unit" if single else "Trials, by label" if recording.labels else "Trial"
    ax.set(xlabel="Time (ms)", ylabel=kind, ylim=(rows - 0.5, -0.5))
    if recording.labels and not single:
        axes.name_ticks(ax.yaxis, middles, list(groups))
    else:
        axes.name_ticks(ax.yaxis, range(rows), recording.units if single else recording.trials)
    if every > 1:
        ax.set_title(f"One in {every:,} of {total:,} spikes", loc="right", fontsize="small")
    return ax


def mean_rates(recording: Recording, *, ax: Axes | None = None) -> Axes:
    """Draw each label's rate in Hz over time, as the mean of its trials and units.

    The time from the first spike to the last is cut into about 60 bins.

    Parameters
    ----------
    recording : Recording
        The trials. Without labels, they make one curve.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    groups, ax = _by_label(recording), _axes(ax)
    ends = [p.times_ms[[0, -1]] for p in recording.patterns if len(p)] or [np.array([0.0, 1])]
    first, last = np.min(ends), np.max(ends)
    # Bins that cut across those of a raster would show a beat.
    sample = np.concatenate([np.zeros(0), *(p.times_ms[:1000] for p in recording.patterns[:200])])
    whole = sample[sample % 1 == 0].astype(int)
    grain = max(1, np.gcd.reduce(whole - whole[:1])) if len(whole) > len(sample) / 2 else 0
    width = max(last - first, 1) / 60
    width = grain * np.ceil(width / grain) if grain else width
    edges = first + width * np.arange((last - first) // width + 2)
    curves = []
    for (label, patterns), colour in zip(groups.items(), _colours(len(groups)), strict=True):
        counts = sum(np.diff(np.searchsorted(pattern.times_ms, edges)) for pattern in patterns)
        rates: Any = 1000 * counts / (width * len(patterns) * len(recording.units))
        full = max(1, len(edges) - 1 - (edges[-1] > last + grain))  # the last bin may be part empty
        curves.append(
            ax.stairs(rates[:full], edges[: full + 1], baseline=None, color=colour, label=label)
        )
    if first < 0 < last:
        ax.axvline(0, color="grey", ls=":", lw=0.8)
    ax.set(xlabel="Time (ms)", ylabel="Mean rate (Hz)", ylim=(0, None))
    if recording.labels and len(groups) <= _MOST_IN_LEGEND:
        # Before 3.10, matplotlib leaves out a name that begins with "_". So names are set later.
        blanks = [" "] * len(curves)
        legend = ax.legend(curves, blanks, ncols=6, frameon=False, fontsize="small", **_ABOVE)
        names = [lettering.shortened(label) for label in groups]
        style = lettering.style(names)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **style)
    return ax


def outputs(evaluation: Evaluation, *, ax: Axes | None = None) -> Axes:
    """Draw each pattern's output spikes in the first pass, with crosses at its target.

    Parameters
    ----------
    evaluation : Evaluation
        The answers. They are sorted by label, or by prediction if they have no labels.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    checks.instance("evaluation", evaluation, Evaluation)
    ax, fired = _axes(ax), evaluation.outputs()
    labels = evaluation.labels or evaluation.predictions
    rank: dict[Any, int] = {label: k for k, label in enumerate(in_order(set(labels) - {None}))}
    order = sorted(range(len(fired)), key=lambda k: rank.get(labels[k], len(rank)))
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
    axes.name_ticks(ax.yaxis, [np.mean(each) for each in places.values()], list(places))
    ax.set_xlim(0, evaluation.coding.duration / ms)
    return ax


def outputs_over_training(
    responses: Sequence[Spikes], target: Spikes | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw how the output spikes change in training, with a row for each episode.

    Parameters
    ----------
    responses : sequence of Spikes
        The output of each episode, which a callback gets from ``episode.output.fired``.
    target : Spikes, optional
        Spikes whose times are marked by dotted lines.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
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
    """Draw some neurons' potentials during an episode, with their spikes and threshold.

    Parameters
    ----------
    trace : Trace
        The episode, from `record`.
    layer : str, default "output"
        The name of a layer or group. For the output, the target's times are marked too.
    neurons : sequence of int, optional
        The neurons to draw, by default the first three.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    checks.instance("trace", trace, Trace)
    layers = {each.name: each for each in trace.layers}
    layers.setdefault("output", trace.output)
    shown, ax = layers[checks.choice("layer", layer, layers)], _axes(ax)
    unit, caption = _unit_of(shown.potential)
    neurons = range(min(3, shown.spikes.size)) if neurons is None else neurons
    for neuron in neurons:
        if checks.whole("neurons", neuron, least=0) >= shown.spikes.size:
            raise InputError(f"neurons: must be below {shown.spikes.size} (got {neuron})")
        (line,) = ax.plot(
            trace.times / ms, shown.potential[:, neuron] / unit, lw=1, label=f"Neuron {neuron}"
        )
        times = shown.spikes.times_ms[shown.spikes.indices == neuron]
        ax.vlines(times, 0.94, 1, line.get_color(), transform=ax.get_xaxis_transform())
    if shown.threshold is not None:
        ax.axhline(shown.threshold / unit, color="grey", ls="--", lw=0.8, label="Threshold")
    if shown is trace.output and len(trace.target):
        _target_lines(ax, trace.target.times_ms[np.isin(trace.target.indices, neurons)])
    ax.set(xlabel="Time (ms)", ylabel=f"Potential{caption}")
    _legend(ax)
    return ax


def learning_curve(
    history: History, measure: str = "performance", *, ax: Axes | None = None
) -> Axes:
    """Draw how a measure changed during a training.

    With timed targets, the curve is the paper's moving average, by episode. For a decoder or a
    predictor it is by epoch, with any validation scores beside it.

    Parameters
    ----------
    history : History
        The training's history.
    measure : {"performance", "accuracy", "loss", "distance", "time_shift"}, default "performance"
        What to draw. ``"accuracy"`` is another name for ``"performance"``, in %. ``"distance"`` and
        ``"time_shift"`` need timed targets, and ``"loss"`` is a decoder's cross-entropy. For a
        predictor, both the performance and the loss are drawn as bits per spike.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    checks.instance("history", history, History)
    checks.choice("measure", measure, ("performance", "accuracy", "loss", "distance", "time_shift"))
    measure = "performance" if measure == "accuracy" else measure
    if history.own_loss and (measure == "loss" or history.predicts):
        if np.isnan(history.loss).all():
            raise InputError("measure: the objective has no loss. Give it an episode_loss method.")
        return _by_epoch(history, True, _axes(ax))
    if history.predicts:
        checks.choice("measure", measure, ("performance", "loss"))
        return _by_epoch(history, True, _axes(ax))
    if measure == "loss" and not history.decodes:
        raise InputError("measure: only a decoder has a loss. For timed targets, use distance.")
    ax = _axes(ax)
    if history.decodes and measure in ("performance", "loss"):
        return _by_epoch(history, measure == "loss", ax)
    if measure == "performance":
        values, label = 100 * history.performance, "Performance (%)"
    elif measure == "distance":
        values, label = history.mean_distance, "van Rossum distance"
    else:
        values, label = history.mean_time_shift / ms, "Time shift (ms)"
    at = np.unique(np.linspace(0, len(values) - 1, min(len(values), 2000)).astype(int))
    ax.plot(at + 1, values[at])
    ax.set(xlabel="Episode", ylabel=label, ylim=(0, 102 if measure == "performance" else None))
    return ax


def _by_epoch(history: History, loss: bool, ax: Axes) -> Axes:
    in_bits = history.predicts and not history.own_loss
    column, factor = ("loss", -1 if in_bits else 1) if loss else ("accuracy", 100)
    for name, table, colour in (
        ("Training", history.epochs(), _SPIKE),
        ("Validation", history.validation(), _TARGET),
    ):
        if len(table):
            marker = "." if len(table) <= 40 else ""
            ax.plot(table["epoch"], factor * table[column], color=colour, marker=marker, label=name)
    if len(ax.lines) > 1:
        _legend(ax)
    ax.set(xlabel="Epoch", xlim=(0, None))
    if loss and history.own_loss:
        ax.set(ylabel="Loss")
    elif history.predicts:
        ax.set(ylabel="Bits per spike")
    elif loss:
        ax.set(ylabel="Loss (cross-entropy)", ylim=(0, None))
    else:
        ax.set(ylabel="Accuracy (%)", ylim=(0, 102))
    return ax


def weights(model: Model, layer: str = "output", *, ax: Axes | None = None) -> Axes:
    """Draw a matrix of weights, in which red is positive, blue negative and grey no synapse.

    Parameters
    ----------
    model : Model
        The network.
    layer : str, default "output"
        The name of a connection, or of a layer or group for the first connection into it.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    checks.instance("model", model, Model)
    links, ax = {link.connection.name: link for link in model.links}, _axes(ax)
    for link in model.links:
        links.setdefault(model.layer_names[link.target], link)
        if link.target == len(model.layers) - 1:
            links.setdefault("output", link)
    link = links[checks.choice("layer", layer, links)]
    unit, caption = _unit_of(link.connection.weights)
    values = np.asarray(link.connection.weights / unit)
    if link.connection.pairs is not None:
        shape, (sources, neurons) = (model.sizes[link.target + 1], link.source_size), link.ends
        table, present = np.zeros(shape), np.zeros(shape, bool)
        np.add.at(table, (neurons, sources), values)
        present[neurons, sources] = True
        values = np.ma.masked_array(table, ~present)
        ax.set_facecolor("0.8")
    reach = np.abs(values).max() or 1
    image = ax.imshow(
        values, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=f"Weight{caption}")
    ax.set(xlabel="Synapse", ylabel=f"{model.layer_names[link.target].capitalize()} neuron")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def confusion(evaluation: Evaluation, *, ax: Axes | None = None) -> Axes:
    """Draw how many patterns of each label got each answer.

    Parameters
    ----------
    evaluation : Evaluation
        The answers. If they have no labels, an `InputError` is raised.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    checks.instance("evaluation", evaluation, Evaluation)
    if evaluation.labels is None:
        raise InputError("A confusion matrix needs labels, and these trials have none.")
    ax = _axes(ax)
    axes.confusion(ax, evaluation.coding.classes, evaluation.labels, evaluation.predictions)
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
    ax.legend(ncols=5, frameon=False, fontsize="small", **_ABOVE)


def _unit_of(values: Any) -> tuple[Any, str]:
    """A unit to draw values in, and its name in brackets."""
    if not isinstance(values, Quantity) or values.is_dimensionless:
        return 1, ""
    unit = mV if values.dim is mV.dim else values.get_best_unit()
    return unit, f" ({unit})"


def _by_label(recording: Recording) -> dict[str, list[Spikes]]:
    checks.instance("recording", recording, Recording)
    labels = recording.labels or [""] * len(recording.patterns)
    groups: dict[str, list[Spikes]] = {label: [] for label in in_order(labels)}
    for label, pattern in zip(labels, recording.patterns, strict=True):
        groups[label].append(pattern)
    return groups


def _colours(count: int) -> Any:
    if count <= 10:
        return colormaps["tab10"](np.arange(count))
    return colormaps["turbo"](np.linspace(0.05, 0.95, count))
